"""Whole years in which the fish feed once, and their reverse pass.

Feeding is most of a step's cost, yet growth and predation change slowly. So each year's rates are taken at a
forecast of its middle, which is one long step under the last year's rates and this year's fishing. A steady
state stays steady. The forecast stands for the whole year, so it spreads the recruits evenly whatever their
season.

The tape of `middles` has a row for each year, after one for the middle of the year before the run. The
resource, which follows its predators within weeks, is kept only there.
"""

from spectrum.kernels.approximate.feeding import sum_over_predators, sum_over_prey
from spectrum.kernels.approximate.fixed_rates import Steps, reverse_year, run_year
from spectrum.kernels.approximate.sheets import SheetFisheries, Sheets, across, bins, hand_out, to_layers
from spectrum.kernels.approximate.step import (
    feed,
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
from spectrum.kernels.simd import LANES, fma, lanes, splat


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
def _record_catches(
    web: Sheets, fisheries: SheetFisheries, year_sum: Floats, effort: Floats, dt: float, catch: Floats
) -> None:
    for layer in range(fisheries.selection.shape[0]):
        selection = fisheries.selection[layer]
        for sheet in range(web.start.size):
            exposed = splat(0.0)
            for k in bins(web, sheet):
                exposed = fma(selection[lanes(k)], year_sum[lanes(k)], exposed)
            hand_out(exposed, web.one_vector, fisheries.more_values[layer], sheet)
    for row in range(effort.size):
        catch[row] = dt * effort[row] * fisheries.more_values[fisheries.layer[row], fisheries.target[row]]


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
            set_fishing(web, bio, fisheries, work, forcing.effort[year])
            _set_recruits(bio, middles.eggs[last], forcing.recruit_factor[year], work.recruits)
            transport(web, bio, work, 1.0, lead, start, retained, middle)
            renew_resource(
                web.resource_end,
                bio,
                work.predation,
                1.0,
                middles.state[last],
                middles.food[last],
                retained,
                middle,
            )
        feed(web, bio, work, middle, middles.food[this], middles.eggs[this])
        if year >= 0:
            _set_recruits(bio, middles.eggs[this], forcing.recruit_factor[year], work.recruits)
            copy(work.recruits, records.recruits[year])
            run_year(
                web, bio, work, on, forcing, records, year, start, starts.retained[last], starts.state[this]
            )
            _record_catches(
                web, fisheries, work.year_sum, forcing.effort[year], 1.0 / steps, records.catch[year]
            )
    final, middle = starts.state[-1], middles.state[-1]
    copy(middle[: web.resource_end], final)


@inlined
def _reverse_feed(
    web: Sheets, bio: Biology, work: Work, state: Floats, food: Floats, bars: RateDerivatives
) -> None:
    """Set the fish of `work.middle_bar` to the derivative by the state that fed, and add to its resource."""
    bar = work.middle_bar
    sum_over_prey(web, work.mortality_bar, work.pressure_bar, True)
    reverse_intake(web, bio, work, state, food, state, bar, bars, True)
    sum_over_predators(web, work.food_bar, work.predation, False)
    for j in range(0, web.resource_end, LANES):
        bar[lanes(j)] += work.predation[lanes(j)]
    for sheet in range(web.start.size):
        eggs_bar = across(work.eggs, sheet)
        for k in bins(web, sheet):
            at = lanes(k)
            bar[at] += fma(eggs_bar * bio.egg_share[at], work.surplus[at], work.predation[at])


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
    for scratch in (middle_bar, work.mortality_bar, work.crossing_bar, work.eggs):
        fill(scratch, 0.0)
    copy(bar[: web.resource_end], middle_bar)
    fill(bar[: web.resource_end], 0.0)
    recall_surplus(web, bio, work, middles.food[years])
    for year in range(years - 1, -2, -1):
        # The derivatives by this year's rates and eggs already hold what the next year's forecast owes them.
        middle, eggs = middles.state[year + 1], middles.eggs[year + 1]
        if year >= 0:
            factor, factor_bar = forcing.recruit_factor[year], recruit_factor_bar[year]
            to_layers(fisheries, forcing.effort[year], fisheries.values)
            to_layers(fisheries, records_bar.catch[year], fisheries.more_values)
            _set_recruits(bio, eggs, factor, work.recruits)
            reverse_year(
                web,
                bio,
                fisheries,
                work,
                on,
                forcing,
                records_bar,
                year,
                starts.state[year],
                starts.retained[year],
                bar,
            )
            for i in range(web.species):
                work.recruits[i] += records_bar.recruits[year, i]
            _reverse_recruits(bio, eggs, factor, work.recruits, work.eggs, factor_bar, bars)
        _reverse_feed(web, bio, work, middle, middles.food[year + 1], bars)
        if year < 0:
            break
        food, retained = middles.food[year], middles.retained[year]
        recall_surplus(web, bio, work, food)
        reverse_transport(web, bio, work, lead, retained, middle, middle_bar)
        reverse_resource(
            web.resource_end, bio, work.mortality_bar, 1.0, middles.state[year], food, retained, middle_bar
        )
        fill(work.eggs, 0.0)
        _reverse_recruits(
            bio,
            middles.eggs[year],
            forcing.recruit_factor[year],
            work.recruits,
            work.eggs,
            recruit_factor_bar[year],
            bars,
        )
        for k in range(web.start[0], bar.size, LANES):
            bar[lanes(k)] += middle_bar[lanes(k)]
            work.fixed_mortality_bar[lanes(k)] += work.mortality_bar[lanes(k)]
        reverse_fishing(
            web, bio, fisheries, work.fixed_mortality_bar, work.year_sum, 1.0 / steps, effort_bar[year], bars
        )
    for k in range(0, bar.size, LANES):
        bar[lanes(k)] += middle_bar[lanes(k)]
