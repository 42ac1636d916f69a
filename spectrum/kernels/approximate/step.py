"""Feeding and one implicit step on one sheet, and their reverse. Each does what its namesake in
`kernels.step` or `kernels.reverse` does."""

from spectrum.kernels.approximate.feeding import hunt, sum_over_prey
from spectrum.kernels.approximate.sheets import SheetFisheries, Sheets, across, bins, hand_out, uniform
from spectrum.kernels.compile import inlined
from spectrum.kernels.layout import Biology, Floats, RateDerivatives, Work
from spectrum.kernels.simd import CELLS, Vector, cells, fma, zero_unless_above
from spectrum.kernels.step import NEGLIGIBLE


@inlined
def set_fishing(web: Sheets, sheet: int, bio: Biology, fisheries: SheetFisheries, work: Work) -> None:
    """fixed mortality = background + Σ effort x catchability x selectivity. `fisheries.values` must hold the
    effort."""
    before = bio.background_mortality
    for layer in range(fisheries.selection.shape[0]):
        selection, amount = fisheries.selection[layer], across(web, fisheries.values[layer], sheet)
        for k in bins(web, sheet):
            work.fixed_mortality[cells(k)] = fma(amount, selection[cells(k)], before[cells(k)])
        before = work.fixed_mortality


@inlined
def _intake(bio: Biology, k: int, search: Vector, alpha: Vector, food: Floats) -> tuple[Vector, Vector]:
    """Hunger, which is 1 - the feeding level, and the surplus energy."""
    at = cells(k)
    encounter = fma(search, food[at], bio.external_encounter[at])
    hunger = 1.0 / fma(encounter, bio.per_max_intake[at], 1.0)
    surplus = alpha * hunger * encounter - bio.metabolism[at]
    return hunger, zero_unless_above(surplus, surplus, 0.0)


@inlined
def feed(
    web: Sheets, sheet: int, bio: Biology, work: Work, state: Floats, food: Floats, eggs: Floats
) -> None:
    """What follows from eating the gathered prey: food, surplus energy, eggs, and the sheet's hunting."""
    sum_over_prey(web, sheet, state, food, False)
    gamma_scale, alpha = across(web, bio.gamma_scale, sheet), across(web, bio.assimilation, sheet)
    laid = uniform(web, 0.0)
    for k in bins(web, sheet):
        at = cells(k)
        search = gamma_scale * bio.search[at]
        hunger, surplus = _intake(bio, k, search, alpha, food)
        work.surplus[at] = surplus
        work.pressure[at] = hunger * (search * state[at] * bio.per_weight[at])
        laid = fma(bio.egg_share[at] * state[at], surplus, laid)
    hand_out(web, laid, eggs, sheet)
    hunt(web, sheet, work.pressure, True)


@inlined
def recall_surplus(web: Sheets, sheet: int, bio: Biology, work: Work, food: Floats) -> None:
    """Cheaper to redo than to tape. Leaves hunger in `work.pressure`."""
    gamma_scale, alpha = across(web, bio.gamma_scale, sheet), across(web, bio.assimilation, sheet)
    for k in bins(web, sheet):
        hunger, surplus = _intake(bio, k, gamma_scale * bio.search[cells(k)], alpha, food)
        work.pressure[cells(k)] = hunger
        work.surplus[cells(k)] = surplus


@inlined
def transport(
    web: Sheets,
    sheet: int,
    bio: Biology,
    work: Work,
    inertia: float,
    dt: float,
    state: Floats,
    retained: Floats,
    out: Floats,
) -> None:
    """Grow and kill, from the first bin upwards, with `work.recruits` entering."""
    source, carry = across(web, work.recruits, sheet), uniform(web, dt * web.egg_weight)
    for k in bins(web, sheet):
        at = cells(k)
        crossed = dt * bio.growth_share[at] * work.surplus[at]
        kept = 1.0 / fma(dt, work.fixed_mortality[at] + work.predation[at], inertia + crossed)
        source = fma(source, carry, inertia * state[at])
        carry = bio.bin_ratio * crossed * kept
        retained[at] = kept
        out[at] = zero_unless_above(kept * source, kept * source, NEGLIGIBLE)


@inlined
def reverse_transport(
    web: Sheets, sheet: int, bio: Biology, work: Work, dt: float, retained: Floats, out: Floats, bar: Floats
) -> None:
    """Turn `bar` from out_bar into that by each bin's source. Sets mortality_bar and crossing_bar, and
    leaves the derivative by the recruits in `work.recruits`."""
    above, span, rise = uniform(web, 0.0), bins(web, sheet), dt * bio.bin_ratio
    for k in range(span.stop - CELLS, span.start - CELLS, -CELLS):
        at = cells(k)
        promoted = rise * out[at] * above
        carry = rise * bio.growth_share[at] * work.surplus[at] * retained[at]
        above = fma(above, carry, bar[at] * retained[at])
        mortality_bar = -dt * out[at] * above
        bar[at] = above
        work.mortality_bar[at] = mortality_bar
        work.crossing_bar[at] = promoted + mortality_bar
    hand_out(web, dt * web.egg_weight * above, work.recruits, sheet)


@inlined
def needs_intake_rates(bars: RateDerivatives) -> bool:
    """Whether `reverse_intake` has any derivative by the rates to add to. It is much faster without."""
    by_food = bars.log_search.size + bars.log_external_encounter.size + bars.log_max_intake.size
    return by_food + bars.log_metabolism.size + bars.log_growth_share.size > 0


@inlined
def reverse_intake(
    web: Sheets,
    sheet: int,
    bio: Biology,
    work: Work,
    state: Floats,
    food: Floats,
    layers: Floats,
    bar: Floats,
    bars: RateDerivatives,
    with_rates: bool,
) -> None:
    """From pressure_bar, crossing_bar and `work.eggs`, the derivative by the eggs that `layers` lay, set
    food_bar, and `bar` to that by the state through its hunting. `with_rates` adds to those by the rates."""
    gamma_scale, alpha = across(web, bio.gamma_scale, sheet), across(web, bio.assimilation, sheet)
    eggs_bar = across(web, work.eggs, sheet)
    for k in bins(web, sheet):
        at = cells(k)
        hunger, surplus, search = work.pressure[at], work.surplus[at], gamma_scale * bio.search[at]
        by_eggs = eggs_bar * layers[at] * bio.egg_share[at]
        by_growth = work.crossing_bar[at] * bio.growth_share[at]
        surplus_bar = zero_unless_above(by_eggs + by_growth, surplus, 0.0)
        hunting = work.pressure_bar[at] * hunger * search * bio.per_weight[at]
        log_pressure_bar = hunting * state[at]
        encounter_bar = hunger * (alpha * hunger * surplus_bar - log_pressure_bar * bio.per_max_intake[at])
        work.food_bar[at] = encounter_bar * search
        bar[at] = hunting
        if not with_rates:
            continue
        if bars.log_search.size:
            bars.log_search[at] += fma(encounter_bar * search, food[at], log_pressure_bar)
        if bars.log_external_encounter.size:
            bars.log_external_encounter[at] += encounter_bar * bio.external_encounter[at]
        if bars.log_max_intake.size:
            assimilated = surplus + bio.metabolism[at]  # wherever surplus_bar is not 0
            bars.log_max_intake[at] += (1.0 - hunger) * fma(assimilated, surplus_bar, log_pressure_bar)
        if bars.log_metabolism.size:
            bars.log_metabolism[at] = bars.log_metabolism[at] - surplus_bar * bio.metabolism[at]
        if bars.log_growth_share.size:
            bars.log_growth_share[at] += by_growth * surplus
            bars.log_egg_share[at] += by_eggs * surplus


@inlined
def reverse_fishing(
    web: Sheets,
    sheet: int,
    bio: Biology,
    fisheries: SheetFisheries,
    mortality_bar: Floats,
    year_sum: Floats,
    dt: float,
    bars: RateDerivatives,
) -> None:
    """Pass the derivatives by the fixed mortality and the catches on to the effort, selection and background.

    `fisheries.values` must hold the effort. `more_values` comes as the derivative by the catches, and leaves
    as that by the effort.
    """
    span = bins(web, sheet)
    for layer in range(fisheries.selection.shape[0]):
        selection = fisheries.selection[layer]
        catch_bar = dt * across(web, fisheries.more_values[layer], sheet)
        even = odd = uniform(web, 0.0)
        for k in range(span.start, span.stop, 2 * CELLS):
            at, up = cells(k), cells(k + CELLS)
            even = fma(fma(catch_bar, year_sum[at], mortality_bar[at]), selection[at], even)
            odd = fma(fma(catch_bar, year_sum[up], mortality_bar[up]), selection[up], odd)
        hand_out(web, even + odd, fisheries.more_values[layer], sheet)
        if bars.selection.size:
            effort, selection_bar = across(web, fisheries.values[layer], sheet), bars.selection[layer]
            for k in span:
                at = cells(k)
                selection_bar[at] += effort * fma(catch_bar, year_sum[at], mortality_bar[at])
    if bars.log_background_mortality.size:
        for k in span:
            at = cells(k)
            bars.log_background_mortality[at] += bio.background_mortality[at] * mortality_bar[at]
