"""A cheap approximation of whole years, in which the fish feed once a year, and its reverse pass.

Feeding is most of a step's cost, yet growth and predation change slowly. So each year's rates are taken at a
forecast of its middle, which is one long step under the last year's rates and this year's fishing. Growth,
death and recruitment then take their usual short steps. A steady state stays steady.

The tape of `middles` has a row for each year, after one for the middle of the year before the run. The
resource, which follows its predators within weeks, is kept only there.
"""

from spectrum.kernels.compile import entry_point
from spectrum.kernels.fixed_rates import Sheets, reverse_year, run_year
from spectrum.kernels.layout import Biology, Feeding, Fisheries, Floats, Tape, Work
from spectrum.kernels.reverse import (
    enter_year,
    leave_year,
    recall_surplus,
    reverse_feed,
    reverse_recruitment,
    reverse_resource,
    reverse_transport,
)
from spectrum.kernels.simd import LANES, lanes, splat
from spectrum.kernels.step import (
    beverton_holt,
    copy,
    exposed,
    feed,
    fill,
    first_bin,
    life,
    record_stocks,
    renew_resource,
    set_fishing,
    tape_row,
    transport,
)


@entry_point
def run_years(
    web: Feeding,
    bio: Biology,
    fisheries: Fisheries,
    work: Work,
    sheets: Sheets,
    starts: Tape,
    middles: Tape,
    per_r_max: Floats,
    effort: Floats,
    outputs: Floats,
) -> None:
    """As `step.run_years`."""
    steps = sheets.eggs.shape[0]
    lead = (steps - 1) / (2 * steps)  # the mean start of the year's steps
    feed(web, bio, work, middles.state[0], middles.food[0], middles.eggs[0])
    for year in range(effort.shape[0]):
        last, this = tape_row(middles, year), tape_row(middles, year + 1)
        start, middle, retained = starts.state[last], middles.state[this], middles.retained[last]
        record_stocks(web, bio, start, outputs[year])
        set_fishing(web, bio, fisheries, work, effort[year])
        for i in range(web.species):
            work.recruits[i] = beverton_holt(middles.eggs[last, i], per_r_max[i])
        transport(web, bio, work, 1.0, lead, start, retained, middle)
        renew_resource(web, bio, work, 1.0, middles.state[last], middles.food[last], retained, middle)
        feed(web, bio, work, middle, middles.food[this], middles.eggs[this])
        run_year(web, bio, work, sheets, per_r_max, start, starts.retained[last], starts.state[this])
        for row in range(effort.shape[1]):
            outputs[year, row] = effort[year, row] * exposed(web, fisheries, row, work.year_sum) / steps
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
    per_r_max: Floats,
    effort: Floats,
    outputs_bar: Floats,
    bar: Floats,
    effort_bar: Floats,
    per_r_max_bar: Floats,
    log_boost_bar: Floats,
) -> None:
    """As `reverse.reverse_years`, for a run whose first state also stood for the middle before it."""
    steps, years, middle_bar = sheets.eggs.shape[0], effort.shape[0], work.middle_bar
    lead = (steps - 1) / (2 * steps)
    fill(middle_bar, 0.0)
    fill(work.mortality_bar, 0.0)
    fill(work.surplus_bar, 0.0)
    fill(work.eggs, 0.0)
    copy(bar[: web.resource_end], middle_bar)
    fill(bar[: web.resource_end], 0.0)
    recall_surplus(web, bio, work, middles.food[years])
    for year in range(years - 1, -1, -1):
        middle, food, retained = middles.state[year + 1], middles.food[year], middles.retained[year]
        enter_year(web, fisheries, work, 1.0 / steps, effort[year], outputs_bar[year])
        # The rates' derivatives already hold what the next year's forecast owes them.
        reverse_year(
            web, bio, work, sheets, per_r_max, starts.state[year], starts.retained[year], bar, per_r_max_bar
        )
        reverse_feed(web, bio, work, middle, middles.food[year + 1], middle_bar, log_boost_bar)
        recall_surplus(web, bio, work, food)
        reverse_transport(web, bio, work, lead, retained, middle, middle_bar)
        reverse_resource(web, bio, work, 1.0, middles.state[year], food, retained, middle_bar)
        for i in range(web.species):
            recruits_bar = lead * bio.egg_weight[i] * middle_bar[first_bin(web, i)]
            work.eggs[i] = reverse_recruitment(
                middles.eggs[year, i], per_r_max, i, recruits_bar, per_r_max_bar
            )
            for k in life(web, i):
                bar[lanes(k)] += middle_bar[lanes(k)]
                middle_bar[lanes(k)] = splat(0.0)
        leave_year(web, bio, fisheries, work, 1.0 / steps, outputs_bar[year], bar, effort_bar[year])
    reverse_feed(web, bio, work, middles.state[0], middles.food[0], middle_bar, log_boost_bar)
    for k in range(0, bar.size, LANES):
        bar[lanes(k)] += middle_bar[lanes(k)]
