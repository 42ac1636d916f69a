"""A cheap approximation of whole years, in which the fish feed once a year, and its reverse pass.

Feeding is most of a step's cost, yet growth and predation change slowly. So each year's rates are taken at a
forecast of its middle, which is one long step under the last year's rates and this year's fishing. Growth,
death and recruitment then take their usual short steps. A steady state stays steady. The forecast stands
for the whole year, so it spreads the recruits evenly whatever their season.

The tape of `middles` has a row for each year, after one for the middle of the year before the run. The
resource, which follows its predators within weeks, is kept only there.
"""

from spectrum.kernels.compile import entry_point
from spectrum.kernels.fixed_rates import Sheets, reverse_year, run_year
from spectrum.kernels.indexing import add_to_fish, copy, fill, first_bin, life, tape_row
from spectrum.kernels.layout import (
    Biology,
    Feeding,
    Fisheries,
    Floats,
    Forcing,
    RateDerivatives,
    Records,
    Tape,
    Work,
)
from spectrum.kernels.records import (
    close_year,
    open_year,
    record_growth,
    reverse_close_year,
    reverse_open_year,
)
from spectrum.kernels.recruitment import recruits_of, reverse_recruits
from spectrum.kernels.resource import renew_resource, reverse_resource
from spectrum.kernels.reverse import add_feeding_derivatives, recall_surplus, reverse_feed, reverse_transport
from spectrum.kernels.simd import LANES, lanes, splat
from spectrum.kernels.step import feed, set_fishing, transport


@entry_point
def run_years(
    web: Feeding,
    bio: Biology,
    fisheries: Fisheries,
    work: Work,
    sheets: Sheets,
    starts: Tape,
    middles: Tape,
    forcing: Forcing,
    records: Records,
) -> None:
    """As `step.run_years`."""
    steps = forcing.season.size
    lead = (steps - 1) / (2 * steps)  # the mean start of the year's steps
    feed(web, bio, work, middles.state[0], middles.food[0], middles.eggs[0])
    for year in range(forcing.effort.shape[0]):
        last, this = tape_row(middles, year), tape_row(middles, year + 1)
        start, middle, retained = starts.state[last], middles.state[this], middles.retained[last]
        open_year(web, bio, start, records, year)
        set_fishing(web, bio, fisheries, work, forcing.effort[year])
        for i in range(web.species):
            work.recruits[i] = forcing.recruit_factor[year, i] * recruits_of(bio, i, middles.eggs[last, i])
        transport(web, bio, work, 1.0, lead, start, retained, middle)
        renew_resource(
            web, bio, work.predation, 1.0, middles.state[last], middles.food[last], retained, middle
        )
        feed(web, bio, work, middle, middles.food[this], middles.eggs[this])
        record_growth(web, bio, work.surplus, 1.0, records, year)
        run_year(
            web, bio, work, sheets, forcing, records, year, start, starts.retained[last], starts.state[this]
        )
        close_year(web, fisheries, work.year_sum, forcing, records, year)
    final, middle = starts.state[-1], middles.state[-1]
    copy(middle[: web.resource_end], final)


@entry_point
def reverse_years(
    web: Feeding,
    bio: Biology,
    fisheries: Fisheries,
    work: Work,
    sheets: Sheets,
    starts: Tape,
    middles: Tape,
    forcing: Forcing,
    records_bar: Records,
    bar: Floats,
    effort_bar: Floats,
    recruit_factor_bar: Floats,
    bars: RateDerivatives,
) -> None:
    """As `reverse.reverse_years`, for a run whose first state also stood for the middle before it."""
    steps, years, middle_bar = forcing.season.size, forcing.effort.shape[0], work.middle_bar
    lead = (steps - 1) / (2 * steps)
    fill(middle_bar, 0.0)
    fill(work.mortality_bar, 0.0)
    fill(work.crossing_bar, 0.0)
    fill(work.eggs, 0.0)
    copy(bar[: web.resource_end], middle_bar)
    fill(bar[: web.resource_end], 0.0)
    recall_surplus(web, bio, work, middles.food[years])
    for year in range(years - 1, -1, -1):
        middle, food, retained = middles.state[year + 1], middles.food[year], middles.retained[year]
        reverse_close_year(web, fisheries, work, forcing, records_bar, year)
        # The rates' derivatives already hold what the next year's forecast owes them.
        start, start_retained = starts.state[year], starts.retained[year]
        reverse_year(
            web,
            bio,
            work,
            sheets,
            forcing,
            records_bar,
            year,
            start,
            start_retained,
            bar,
            recruit_factor_bar,
            bars,
        )
        if records_bar.mean_crossing.size:
            add_to_fish(web, 1.0, records_bar.mean_crossing[year], work.crossing_bar)
        reverse_feed(web, bio, work, middle, middle_bar)
        add_feeding_derivatives(web, bio, work, middle, middles.food[year + 1], bars)
        recall_surplus(web, bio, work, food)
        reverse_transport(web, bio, work, lead, retained, middle, middle_bar)
        reverse_resource(web, bio, work.mortality_bar, 1.0, middles.state[year], food, retained, middle_bar)
        for i in range(web.species):
            eggs = middles.eggs[year, i]
            recruits_bar = lead * bio.egg_weight[i] * middle_bar[first_bin(web, i)]
            recruit_factor_bar[year, i] += recruits_bar * recruits_of(bio, i, eggs)
            work.eggs[i] = reverse_recruits(
                bio, i, eggs, recruits_bar * forcing.recruit_factor[year, i], bars
            )
            for k in life(web, i):
                bar[lanes(k)] += middle_bar[lanes(k)]
                middle_bar[lanes(k)] = splat(0.0)
        reverse_open_year(web, bio, fisheries, work, forcing, records_bar, year, bar, effort_bar[year], bars)
    fill(work.laying_bar, 0.0)
    reverse_feed(web, bio, work, middles.state[0], middle_bar)
    add_feeding_derivatives(web, bio, work, middles.state[0], middles.food[0], bars)
    for k in range(0, bar.size, LANES):
        bar[lanes(k)] += middle_bar[lanes(k)]
