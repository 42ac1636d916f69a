"""Feeding and one implicit step on sheets, and their reverse. Each does what its namesake in `kernels.step`
or `kernels.reverse` does."""

from spectrum.kernels.approximate.feeding import sum_over_predators, sum_over_prey
from spectrum.kernels.approximate.sheets import SheetFisheries, Sheets, across, bins, hand_out, to_layers
from spectrum.kernels.compile import inlined, kernel
from spectrum.kernels.layout import Biology, Floats, RateDerivatives, Work
from spectrum.kernels.simd import LANES, Vector, fma, lanes, splat, zero_unless_above
from spectrum.kernels.step import NEGLIGIBLE


@kernel
def set_fishing(web: Sheets, bio: Biology, fisheries: SheetFisheries, work: Work, effort: Floats) -> None:
    """fixed mortality = background + Σ effort x catchability x selectivity."""
    to_layers(fisheries, effort, fisheries.values)
    before = bio.background_mortality
    for layer in range(fisheries.selection.shape[0]):
        selection = fisheries.selection[layer]
        for sheet in range(web.start.size):
            amount = across(fisheries.values[layer], sheet)
            for k in bins(web, sheet):
                work.fixed_mortality[lanes(k)] = fma(amount, selection[lanes(k)], before[lanes(k)])
        before = work.fixed_mortality


@inlined
def _intake(bio: Biology, k: int, search: Vector, alpha: Vector, food: Floats) -> tuple[Vector, Vector]:
    """Hunger, which is 1 - the feeding level, and the surplus energy."""
    at = lanes(k)
    encounter = fma(search, food[at], bio.external_encounter[at])
    hunger = 1.0 / fma(encounter, bio.per_max_intake[at], 1.0)
    surplus = alpha * hunger * encounter - bio.metabolism[at]
    return hunger, zero_unless_above(surplus, surplus, 0.0)


@kernel
def feed(web: Sheets, bio: Biology, work: Work, state: Floats, food: Floats, eggs: Floats) -> None:
    """Everything that follows from eating: food, surplus energy, eggs, and predation on every prey."""
    sum_over_prey(web, state, food, False)
    for sheet in range(web.start.size):
        gamma_scale, alpha = across(bio.gamma_scale, sheet), across(bio.assimilation, sheet)
        laid = splat(0.0)
        for k in bins(web, sheet):
            at = lanes(k)
            search = gamma_scale * bio.search[at]
            hunger, surplus = _intake(bio, k, search, alpha, food)
            work.surplus[at] = surplus
            work.pressure[at] = hunger * search * state[at] * bio.per_weight[at]
            laid = fma(bio.egg_share[at] * state[at], surplus, laid)
        hand_out(laid, web.one_vector, eggs, sheet)
    sum_over_predators(web, work.pressure, work.predation, True)


@kernel
def recall_surplus(web: Sheets, bio: Biology, work: Work, food: Floats) -> None:
    """Cheaper to redo than to tape. Leaves hunger in `work.pressure`."""
    for sheet in range(web.start.size):
        gamma_scale, alpha = across(bio.gamma_scale, sheet), across(bio.assimilation, sheet)
        for k in bins(web, sheet):
            hunger, surplus = _intake(bio, k, gamma_scale * bio.search[lanes(k)], alpha, food)
            work.pressure[lanes(k)] = hunger
            work.surplus[lanes(k)] = surplus


@kernel
def transport(
    web: Sheets,
    bio: Biology,
    work: Work,
    inertia: float,
    dt: float,
    state: Floats,
    retained: Floats,
    out: Floats,
) -> None:
    """Grow and kill, from the first bin upwards, with `work.recruits` entering."""
    for sheet in range(web.start.size):
        source, carry = across(work.recruits, sheet), splat(dt * web.egg_weight)
        for k in bins(web, sheet):
            at = lanes(k)
            crossed = dt * bio.growth_share[at] * work.surplus[at]
            kept = 1.0 / fma(dt, work.fixed_mortality[at] + work.predation[at], inertia + crossed)
            source = fma(source, carry, inertia * state[at])
            carry = bio.bin_ratio * crossed * kept
            retained[at] = kept
            out[at] = zero_unless_above(kept * source, kept * source, NEGLIGIBLE)


@kernel
def reverse_transport(
    web: Sheets, bio: Biology, work: Work, dt: float, retained: Floats, out: Floats, bar: Floats
) -> None:
    """Turn `bar` from out_bar into that by each bin's source. Sets mortality_bar and crossing_bar, and
    leaves the derivative by the recruits in `work.recruits`."""
    for sheet in range(web.start.size):
        above, span = splat(0.0), bins(web, sheet)
        for k in range(span.stop - LANES, span.start - LANES, -LANES):
            at = lanes(k)
            promoted = dt * bio.bin_ratio * out[at] * above
            carry = bio.bin_ratio * dt * bio.growth_share[at] * work.surplus[at] * retained[at]
            above = fma(above, carry, bar[at] * retained[at])
            mortality_bar = -dt * out[at] * above
            bar[at] = above
            work.mortality_bar[at] = mortality_bar
            work.crossing_bar[at] = promoted + mortality_bar
        hand_out(dt * web.egg_weight * above, web.one_vector, work.recruits, sheet)


@kernel
def reverse_intake(
    web: Sheets,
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
    for sheet in range(web.start.size):
        gamma_scale, alpha = across(bio.gamma_scale, sheet), across(bio.assimilation, sheet)
        eggs_bar = across(work.eggs, sheet)
        for k in bins(web, sheet):
            at = lanes(k)
            hunger, surplus, search = work.pressure[at], work.surplus[at], gamma_scale * bio.search[at]
            by_eggs = eggs_bar * layers[at] * bio.egg_share[at]
            by_growth = work.crossing_bar[at] * bio.growth_share[at]
            surplus_bar = zero_unless_above(by_eggs + by_growth, surplus, 0.0)
            hunting = work.pressure_bar[at] * hunger * search * bio.per_weight[at]
            log_pressure_bar = hunting * state[at]
            encounter_bar = hunger * (
                alpha * hunger * surplus_bar - log_pressure_bar * bio.per_max_intake[at]
            )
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


@kernel
def reverse_fishing(
    web: Sheets,
    bio: Biology,
    fisheries: SheetFisheries,
    mortality_bar: Floats,
    year_sum: Floats,
    dt: float,
    effort_bar: Floats,
    bars: RateDerivatives,
) -> None:
    """Pass the derivatives by the fixed mortality and the catches on to the effort, selection and background.

    `fisheries.values` must hold the effort, and `more_values` the derivative by the catches.
    """
    for layer in range(fisheries.selection.shape[0]):
        selection = fisheries.selection[layer]
        for sheet in range(web.start.size):
            effort = across(fisheries.values[layer], sheet)
            catch_bar = dt * across(fisheries.more_values[layer], sheet)
            exposed = splat(0.0)
            for k in bins(web, sheet):
                at = lanes(k)
                fishing_bar = fma(catch_bar, year_sum[at], mortality_bar[at])
                exposed = fma(fishing_bar, selection[at], exposed)
                if bars.selection.size:
                    bars.selection[lanes(layer * selection.size + k)] += effort * fishing_bar
            hand_out(exposed, web.one_vector, fisheries.more_values[layer], sheet)
    for row in range(effort_bar.size):
        effort_bar[row] = fisheries.more_values[fisheries.layer[row], fisheries.target[row]]
    if bars.log_background_mortality.size:
        for k in range(web.start[0], mortality_bar.size, LANES):
            at = lanes(k)
            bars.log_background_mortality[at] += bio.background_mortality[at] * mortality_bar[at]
