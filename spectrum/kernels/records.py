"""What is recorded of each year, and the reverse of recording it."""

from spectrum.kernels.compile import inlined, kernel
from spectrum.kernels.indexing import add_to_fish, exposed, fill, life, selection_shift, weighted_sum
from spectrum.kernels.layout import (
    Biology,
    Feeding,
    Fisheries,
    Floats,
    Forcing,
    RateDerivatives,
    Records,
    Work,
)
from spectrum.kernels.simd import fma, lanes


@kernel
def open_year(web: Feeding, bio: Biology, state: Floats, records: Records, year: int) -> None:
    """Record the stocks at the start of a year, and clear the records that are sums over its steps."""
    for i in range(web.species):
        records.biomass[year, i] = weighted_sum(web, i, state, bio.alive, 0)
        records.ssb[year, i] = weighted_sum(web, i, state, bio.maturity, 0)
        records.recruits[year, i] = 0.0
    if records.mean_crossing.size:
        fill(records.mean_crossing[year], 0.0)
    for snapshot in range(records.snapshots.shape[0]):
        fill(records.snapshots[snapshot, year], 0.0)


@inlined
def record_growth(
    web: Feeding, bio: Biology, surplus: Floats, share: float, records: Records, year: int
) -> None:
    """Add the growth that holds for that share of the year to the year's mean."""
    if records.mean_crossing.size:
        mean = records.mean_crossing[year]
        for i in range(web.species):
            for k in life(web, i):
                at = lanes(k)
                mean[at] = fma(share * bio.growth_share[at], surplus[at], mean[at])


@inlined
def record_snapshots(
    web: Feeding, forcing: Forcing, state: Floats, records: Records, year: int, step: int
) -> None:
    """Add the state at the start of a step to the snapshots that lie within a step of it."""
    for snapshot in range(records.snapshots.shape[0]):
        weight = 1.0 - abs(forcing.snapshot_steps[snapshot] - step)
        if weight > 0.0:
            add_to_fish(web, weight, state, records.snapshots[snapshot, year])


@inlined
def reverse_snapshots(
    web: Feeding, forcing: Forcing, records_bar: Records, year: int, step: int, bar: Floats
) -> None:
    """Add to `bar`, the derivative by the state at the start of a step, what the snapshots owe it."""
    for snapshot in range(records_bar.snapshots.shape[0]):
        weight = 1.0 - abs(forcing.snapshot_steps[snapshot] - step)
        if weight > 0.0:
            add_to_fish(web, weight, records_bar.snapshots[snapshot, year], bar)


@kernel
def close_year(
    web: Feeding, fisheries: Fisheries, year_sum: Floats, forcing: Forcing, records: Records, year: int
) -> None:
    """Record the catches and the mean state, from the sum of the states at the starts of the year's steps."""
    dt = 1.0 / forcing.season.size
    for row in range(fisheries.target.size):
        records.catch[year, row] = dt * forcing.effort[year, row] * exposed(web, fisheries, row, year_sum)
    if records.mean_state.size:
        mean = records.mean_state[year]
        for i in range(web.species):
            for k in life(web, i):
                mean[lanes(k)] = dt * year_sum[lanes(k)]


@kernel
def reverse_close_year(
    web: Feeding, fisheries: Fisheries, work: Work, forcing: Forcing, records_bar: Records, year: int
) -> None:
    """Clear the year's sums, and set `work.year_sum_bar`."""
    dt = 1.0 / forcing.season.size
    fill(work.year_sum_bar, 0.0)
    fill(work.fixed_mortality_bar, 0.0)
    fill(work.year_sum, 0.0)
    for row in range(fisheries.target.size):
        amount = dt * forcing.effort[year, row] * records_bar.catch[year, row]
        shift = selection_shift(web, fisheries, row)
        for k in life(web, fisheries.target[row]):
            work.year_sum_bar[lanes(k)] += amount * fisheries.selection[lanes(k + shift)]
    if records_bar.mean_state.size:
        add_to_fish(web, dt, records_bar.mean_state[year], work.year_sum_bar)


@inlined
def reverse_fishing(
    web: Feeding,
    bio: Biology,
    fisheries: Fisheries,
    mortality_bar: Floats,
    effort: Floats,
    effort_bar: Floats,
    bars: RateDerivatives,
) -> None:
    """Pass the derivative by the fixed mortality on to the effort, the selection and the background."""
    for row in range(effort.size):
        effort_bar[row] = exposed(web, fisheries, row, mortality_bar)
        if bars.selection.size:
            shift = selection_shift(web, fisheries, row)
            for k in life(web, fisheries.target[row]):
                bars.selection[lanes(k + shift)] += effort[row] * mortality_bar[lanes(k)]
    if bars.log_background_mortality.size:
        for i in range(web.species):
            for k in life(web, i):
                at = lanes(k)
                bars.log_background_mortality[at] += bio.background_mortality[at] * mortality_bar[at]


@kernel
def reverse_open_year(
    web: Feeding,
    bio: Biology,
    fisheries: Fisheries,
    work: Work,
    forcing: Forcing,
    records_bar: Records,
    year: int,
    bar: Floats,
    effort_bar: Floats,
    bars: RateDerivatives,
) -> None:
    """Set the derivative by the year's effort, and add to `bar` that through its biomass and SSB."""
    effort = forcing.effort[year]
    reverse_fishing(web, bio, fisheries, work.fixed_mortality_bar, effort, effort_bar, bars)
    for row in range(effort.size):
        by_catch = records_bar.catch[year, row] / forcing.season.size
        effort_bar[row] += by_catch * exposed(web, fisheries, row, work.year_sum)
        if bars.selection.size:
            shift = selection_shift(web, fisheries, row)
            for k in life(web, fisheries.target[row]):
                bars.selection[lanes(k + shift)] += by_catch * effort[row] * work.year_sum[lanes(k)]
    for i in range(web.species):
        biomass_bar, ssb_bar = records_bar.biomass[year, i], records_bar.ssb[year, i]
        for k in life(web, i):
            bar[lanes(k)] += biomass_bar * bio.alive[lanes(k)] + ssb_bar * bio.maturity[lanes(k)]
