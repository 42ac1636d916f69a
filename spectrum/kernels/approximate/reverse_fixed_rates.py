"""The reverse of `fixed_rates`. It redoes a year's steps, which is faster than reading them from a tape."""

from spectrum.kernels.approximate.fixed_rates import Steps, snapshot_place, take_steps
from spectrum.kernels.approximate.sheets import SheetFisheries, Sheets, across, bins, hand_out, uniform
from spectrum.kernels.compile import inlined
from spectrum.kernels.layout import Biology, Floats, Forcing, Records, Work
from spectrum.kernels.simd import CELLS, cells, cells_like, fma


@inlined
def _set_year_sum_bar(
    web: Sheets, sheet: int, fisheries: SheetFisheries, work: Work, mean_bar: Floats, year: int, dt: float
) -> None:
    """From the derivatives by the records of the mean state, if there are any, and by the catches."""
    offset = year * work.year_sum_bar.size
    for k in bins(web, sheet):
        if mean_bar.size:
            work.year_sum_bar[cells(k)] = dt * mean_bar[cells(offset + k)]
        else:
            work.year_sum_bar[cells(k)] = uniform(web, 0.0)
    for layer in range(fisheries.selection.shape[0]):
        selection, effort = fisheries.selection[layer], across(web, fisheries.values[layer], sheet)
        amount = dt * effort * across(web, fisheries.more_values[layer], sheet)
        for k in bins(web, sheet):
            work.year_sum_bar[cells(k)] = fma(amount, selection[cells(k)], work.year_sum_bar[cells(k)])


@inlined
def _set_seen_bar(forcing: Forcing, snapshots_bar: Floats, year: int, k: int, seen_bar: Floats) -> None:
    """One bin's row of the derivatives that come from snapshots."""
    for snapshot in range(forcing.snapshot_steps.size):
        before, _ = snapshot_place(forcing, snapshot)
        seen_bar[cells(before)] = seen_bar[cells(before + CELLS)] = cells_like(seen_bar, 0.0)
    for snapshot in range(forcing.snapshot_steps.size):
        before, share = snapshot_place(forcing, snapshot)
        seen = snapshots_bar[snapshot, year][cells(k)]
        seen_bar[cells(before)] += (1.0 - share) * seen
        seen_bar[cells(before + CELLS)] += share * seen


@inlined
def _reverse_steps(
    web: Sheets,
    sheet: int,
    work: Work,
    on: Steps,
    forcing: Forcing,
    snapshots_bar: Floats,
    year: int,
    retained: Floats,
    bar: Floats,
    with_snapshots: bool,
) -> None:
    """Turn `bar` from the derivative by the end into that by the start, two bins at a time from the top.

    Leaves the sums over the steps of a bin's state times the derivative by it in `work.fixed_mortality_bar`,
    and times that by the bin above in `work.flow`.
    """
    states, above_bar, span = on.states, on.above_bar, bins(web, sheet)
    last, row_size = forcing.season.size * CELLS, (forcing.season.size + 1) * CELLS
    lower_seen, upper_seen = on.seen_bar[:row_size], on.seen_bar[row_size:]
    for step in range(0, row_size, CELLS):
        above_bar[cells(step)] = lower_seen[cells(step)] = upper_seen[cells(step)] = uniform(web, 0.0)
    row, above_carry = (span.stop - span.start) // CELLS * row_size, uniform(web, 0.0)
    for k in range(span.stop - 2 * CELLS, span.start - CELLS, -2 * CELLS):
        at, up = cells(k), cells(k + CELLS)
        if with_snapshots:
            _set_seen_bar(forcing, snapshots_bar, year, k, lower_seen)
            _set_seen_bar(forcing, snapshots_bar, year, k + CELLS, upper_seen)
        lower_kept, upper_kept, upper_carry = retained[at], retained[up], work.carry[up]
        lower_direct, upper_direct = bar[at], bar[up]  # what does not come through later steps or bins
        lower = upper = lower_staying = lower_leaving = upper_staying = upper_leaving = uniform(web, 0.0)
        for step in range(last, 0, -CELLS):
            if with_snapshots:
                lower_direct += lower_seen[cells(step)]
                upper_direct += upper_seen[cells(step)]
            above = above_bar[cells(step)]
            upper = fma(upper_kept, upper, fma(above_carry, above, upper_direct))
            lower = fma(lower_kept, lower, fma(upper_carry, upper, lower_direct))
            above_bar[cells(step)] = lower
            state = states[cells(row + step)]
            upper_staying, upper_leaving = fma(state, upper, upper_staying), fma(state, above, upper_leaving)
            state = states[cells(row - row_size + step)]
            lower_staying, lower_leaving = fma(state, lower, lower_staying), fma(state, upper, lower_leaving)
            lower_direct, upper_direct = work.year_sum_bar[at], work.year_sum_bar[up]
        bar[at] = fma(lower_kept, lower, lower_direct + lower_seen[cells(0)])
        bar[up] = fma(upper_kept, upper, upper_direct + upper_seen[cells(0)])
        work.fixed_mortality_bar[at], work.fixed_mortality_bar[up] = lower_staying, upper_staying
        work.flow[at], work.flow[up] = lower_leaving, upper_leaving
        row, above_carry = row - 2 * row_size, work.carry[at]


@inlined
def reverse_year(
    web: Sheets,
    sheet: int,
    bio: Biology,
    fisheries: SheetFisheries,
    work: Work,
    on: Steps,
    forcing: Forcing,
    records_bar: Records,
    year: int,
    start: Floats,
    retained: Floats,
    bar: Floats,
) -> None:
    """Undo `run_year`, and add to the derivatives by the rates in `work`, but set fixed_mortality_bar.

    `work.recruits` comes as the recruits, and leaves as the derivative by them. `fisheries.values` must hold
    the effort, and `more_values` the derivative by the catches.
    """
    season, span = forcing.season, bins(web, sheet)
    dt, rising = 1.0 / season.size, uniform(web, 1.0)
    for k in span:
        at = cells(k)
        work.carry[at] = retained[at] * rising
        rising = dt * bio.bin_ratio * bio.growth_share[at] * work.surplus[at]
    take_steps(web, sheet, work, on.states, season, start, retained, work.flow, True)
    _set_year_sum_bar(web, sheet, fisheries, work, records_bar.mean_state, year, dt)
    if forcing.snapshot_steps.size:
        _reverse_steps(web, sheet, work, on, forcing, records_bar.snapshots, year, retained, bar, True)
    else:
        _reverse_steps(web, sheet, work, on, forcing, records_bar.snapshots, year, retained, bar, False)

    biomass_bar = across(web, records_bar.biomass[year], sheet)
    ssb_bar, kept_above = across(web, records_bar.ssb[year], sheet), uniform(web, 0.0)
    for k in range(span.stop - CELLS, span.start - CELLS, -CELLS):
        at = cells(k)
        bar[at] += fma(ssb_bar, bio.maturity[at], biomass_bar)
        mortality_bar = -dt * retained[at] * work.fixed_mortality_bar[at]
        work.crossing_bar[at] += fma(dt * bio.bin_ratio * kept_above, work.flow[at], mortality_bar)
        work.mortality_bar[at] += mortality_bar
        work.fixed_mortality_bar[at], kept_above = mortality_bar, retained[at]
    if records_bar.mean_crossing.size:
        for k in span:
            work.crossing_bar[cells(k)] += records_bar.mean_crossing[cells(year * start.size + k)]
    inflow_bar = uniform(web, 0.0)
    for step in range(season.size):
        inflow_bar = fma(season[step], on.above_bar[cells((step + 1) * CELLS)], inflow_bar)
    hand_out(web, dt * web.egg_weight * work.carry[cells(span.start)] * inflow_bar, work.recruits, sheet)
