"""Whole years in which the fish feed once, and their reverse pass.

Feeding is most of a step's cost, yet growth and predation change slowly. So each year's rates are taken at a
forecast of its middle, which is one long step under the last year's rates and this year's fishing. A steady
state stays steady. The forecast stands for the whole year, so it spreads the recruits evenly whatever their
season.

The tape of `middles` has a row for each year, after one for the middle of the year before the run. The
resource, which follows its predators within weeks, is kept only there.
"""

from spectrum.kernels.approximate.feeding import (
    gather_prey,
    gather_resource,
    hunt,
    sum_over_grazers,
    sum_over_predators,
    sum_over_prey,
)
from spectrum.kernels.approximate.fixed_rates import Steps, run_year
from spectrum.kernels.approximate.reverse_fixed_rates import reverse_year
from spectrum.kernels.approximate.sheets import (
    SheetFisheries,
    Sheets,
    across,
    bins,
    from_layers,
    hand_out,
    to_layers,
    weighted_sum,
)
from spectrum.kernels.approximate.step import (
    feed,
    needs_intake_rates,
    recall_surplus,
    reverse_fishing,
    reverse_intake,
    reverse_transport,
    set_fishing,
    transport,
)
from spectrum.kernels.compile import entry_point, inlined
from spectrum.kernels.indexing import copy, fill, tape_row
from spectrum.kernels.layout import Biology, Floats, Forcing, RateDerivatives, Records, Tape, Work
from spectrum.kernels.recruitment import recruits_of, reverse_recruits
from spectrum.kernels.resource import renew_resource, reverse_resource
from spectrum.kernels.simd import CELLS, cells, fma


@inlined
def _set_recruits(bio: Biology, eggs: Floats, factor: Floats, recruits: Floats) -> None:
    for i in range(eggs.size):
        recruits[i] = factor[i] * recruits_of(bio, i, eggs[i])


@inlined
def _reverse_recruits(
    bio: Biology,
    eggs: Floats,
    factor: Floats,
    recruits_bar: Floats,
    eggs_bar: Floats,
    factor_bar: Floats,
    bars: RateDerivatives,
) -> None:
    for i in range(eggs.size):
        factor_bar[i] += recruits_bar[i] * recruits_of(bio, i, eggs[i])
        eggs_bar[i] += reverse_recruits(bio, i, eggs[i], recruits_bar[i] * factor[i], bars)


@inlined
def _catch(web: Sheets, sheet: int, fisheries: SheetFisheries, year_sum: Floats, dt: float) -> None:
    """From the effort in `fisheries.values` to the catches in `more_values`."""
    for layer in range(fisheries.selection.shape[0]):
        exposed = weighted_sum(web, sheet, year_sum, fisheries.selection[layer])
        catch = dt * across(web, fisheries.values[layer], sheet) * exposed
        hand_out(web, catch, fisheries.more_values[layer], sheet)


@entry_point
def run_years(
    web: Sheets,
    bio: Biology,
    fisheries: SheetFisheries,
    work: Work,
    on: Steps,
    starts: Tape,
    middles: Tape,
    forcing: Forcing,
    records: Records,
) -> None:
    """As `kernels.step.run_years`."""
    steps = forcing.season.size
    lead = (steps - 1) / (2 * steps)  # the mean start of the year's steps
    for year in range(-1, forcing.effort.shape[0]):  # year -1 only feeds, at the middle before the run
        last, this = tape_row(middles, year), tape_row(middles, year + 1)
        start, middle, retained = starts.state[last], middles.state[this], middles.retained[last]
        if year >= 0:
            to_layers(fisheries, forcing.effort[year], fisheries.values)
            _set_recruits(bio, middles.eggs[last], forcing.recruit_factor[year], work.recruits)
            before, mortality = middles.state[last], middles.food[last]
            renew_resource(web.resource_end, bio, work.predation, 1.0, before, mortality, retained, middle)
        gather_resource(web, middle)
        for sheet in range(web.start.size):
            if year >= 0:
                set_fishing(web, sheet, bio, fisheries, work)
                transport(web, sheet, bio, work, 1.0, lead, start, retained, middle)
            gather_prey(web, sheet, middle)
        for sheet in range(web.start.size):
            feed(web, sheet, bio, work, middle, middles.food[this], middles.eggs[this])
        sum_over_grazers(web, work.predation)
        if year >= 0:
            _set_recruits(bio, middles.eggs[this], forcing.recruit_factor[year], work.recruits)
            copy(work.recruits, records.recruits[year])
        kept, end = starts.retained[last], starts.state[this]
        for sheet in range(web.start.size):
            sum_over_predators(web, sheet, work.pressure, work.predation)
            if year >= 0:
                run_year(web, sheet, bio, work, on, forcing, records, year, start, kept, end)
                _catch(web, sheet, fisheries, work.year_sum, 1.0 / steps)
        if year >= 0:
            from_layers(fisheries, fisheries.more_values, records.catch[year])
    final, middle = starts.state[-1], middles.state[-1]
    copy(middle[: web.resource_end], final)


@inlined
def _reverse_feed(
    web: Sheets, bio: Biology, work: Work, state: Floats, food: Floats, bars: RateDerivatives
) -> None:
    """From the gathered mortality_bar, set the fish of `work.middle_bar` to the derivative by the state that
    fed, as hunters, and add to its resource."""
    bar = work.middle_bar
    gather_resource(web, work.mortality_bar)
    for sheet in range(web.start.size):
        sum_over_prey(web, sheet, work.mortality_bar, work.pressure_bar, True)
        if needs_intake_rates(bars):
            reverse_intake(web, sheet, bio, work, state, food, state, bar, bars, True)
        else:
            reverse_intake(web, sheet, bio, work, state, food, state, bar, bars, False)
        hunt(web, sheet, work.food_bar, False)
    sum_over_grazers(web, work.predation)
    for j in range(0, web.resource_end, CELLS):
        bar[cells(j)] += work.predation[cells(j)]


@inlined
def _add_as_prey_and_parents(web: Sheets, sheet: int, bio: Biology, work: Work) -> None:
    """The rest of one sheet's `work.middle_bar`, after `_reverse_feed`."""
    sum_over_predators(web, sheet, work.food_bar, work.predation)
    eggs_bar = across(web, work.eggs, sheet)
    for k in bins(web, sheet):
        at = cells(k)
        work.middle_bar[at] += fma(eggs_bar * bio.egg_share[at], work.surplus[at], work.predation[at])


@entry_point
def reverse_years(
    web: Sheets,
    bio: Biology,
    fisheries: SheetFisheries,
    work: Work,
    on: Steps,
    starts: Tape,
    middles: Tape,
    forcing: Forcing,
    records_bar: Records,
    bar: Floats,
    effort_bar: Floats,
    recruit_factor_bar: Floats,
    bars: RateDerivatives,
) -> None:
    """As `kernels.reverse.reverse_years`, for a run whose first state also stood for the middle before it."""
    steps, years, middle_bar = forcing.season.size, forcing.effort.shape[0], work.middle_bar
    lead = (steps - 1) / (2 * steps)
    for scratch in (middle_bar, work.mortality_bar, work.crossing_bar):
        fill(scratch, 0.0)
    fill(work.eggs, 0.0)
    copy(bar[: web.resource_end], middle_bar)
    fill(bar[: web.resource_end], 0.0)
    for sheet in range(web.start.size):
        recall_surplus(web, sheet, bio, work, middles.food[years])
    for year in range(years - 1, -2, -1):
        # The derivatives by this year's rates and eggs already hold what the next year's forecast owes them.
        middle, eggs = middles.state[year + 1], middles.eggs[year + 1]
        if year >= 0:
            factor, factor_bar = forcing.recruit_factor[year], recruit_factor_bar[year]
            to_layers(fisheries, forcing.effort[year], fisheries.values)
            to_layers(fisheries, records_bar.catch[year], fisheries.more_values)
            _set_recruits(bio, eggs, factor, work.recruits)
        for sheet in range(web.start.size):
            if year >= 0:
                start, kept = starts.state[year], starts.retained[year]
                reverse_year(
                    web, sheet, bio, fisheries, work, on, forcing, records_bar, year, start, kept, bar
                )
            gather_prey(web, sheet, work.mortality_bar)
        if year >= 0:
            for i in range(web.species):
                work.recruits[i] += records_bar.recruits[year, i]
            _reverse_recruits(bio, eggs, factor, work.recruits, work.eggs, factor_bar, bars)
        _reverse_feed(web, bio, work, middle, middles.food[year + 1], bars)
        food, retained = middles.food[year], middles.retained[year]
        for sheet in range(web.start.size):
            _add_as_prey_and_parents(web, sheet, bio, work)
            if year >= 0:
                recall_surplus(web, sheet, bio, work, food)
                reverse_transport(web, sheet, bio, work, lead, retained, middle, middle_bar)
                for k in bins(web, sheet):
                    bar[cells(k)] += middle_bar[cells(k)]
                    work.fixed_mortality_bar[cells(k)] += work.mortality_bar[cells(k)]
                reverse_fishing(
                    web, sheet, bio, fisheries, work.fixed_mortality_bar, work.year_sum, 1.0 / steps, bars
                )
        if year >= 0:
            from_layers(fisheries, fisheries.more_values, effort_bar[year])
            before = middles.state[year]
            reverse_resource(
                web.resource_end, bio, work.mortality_bar, 1.0, before, food, retained, middle_bar
            )
            fill(work.eggs, 0.0)
            _reverse_recruits(bio, middles.eggs[year], factor, work.recruits, work.eggs, factor_bar, bars)
    for k in range(0, bar.size, CELLS):
        bar[cells(k)] += middle_bar[cells(k)]
