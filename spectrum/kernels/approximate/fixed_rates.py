"""A year's steps of growth and death on one sheet, at fixed rates and with given recruits, and their reverse.

With r the share that a bin retains in a step, and c = r x the share that rises from the bin below,

    b[step + 1, k] = r[k] b[step, k] + c[k] b[step + 1, k - 1].

So each bin takes all its steps in turn, and needs only the steps of the bin below. The reverse redoes them,
which is faster than reading them from a tape.
"""

from typing import NamedTuple

from spectrum.kernels.approximate.sheets import SheetFisheries, Sheets, across, bins, hand_out
from spectrum.kernels.compile import inlined
from spectrum.kernels.layout import Biology, Floats, Forcing, Records, Work, aligned_zeros
from spectrum.kernels.simd import LANES, fma, lanes, splat, zero_unless_above
from spectrum.kernels.step import NEGLIGIBLE


class Steps(NamedTuple):
    """Scratch space. A *row* has a vector for the start of each step, and one for the year's end."""

    states: Floats  # a row for the recruits' inflow, and one for each bin of a sheet
    above_bar: Floats  # a row: the derivatives by the states of the bin above
    seen_bar: Floats  # a row for each of two bins: those that come from snapshots


def new_steps(bins: int, steps: int) -> Steps:
    """For sheets of at most that many bins."""
    row = (steps + 1) * LANES
    return Steps(aligned_zeros((bins + 1) * row), aligned_zeros(row), aligned_zeros(2 * row))


@inlined
def _between(forcing: Forcing, snapshot: int) -> tuple[int, float]:
    """Where in a row the state before a snapshot lies, and the weight of the next one."""
    before = min(int(forcing.snapshot_steps[snapshot]), forcing.season.size - 1)
    return before * LANES, forcing.snapshot_steps[snapshot] - before


@inlined
def _take_steps(
    web: Sheets,
    sheet: int,
    work: Work,
    states: Floats,
    season: Floats,
    start: Floats,
    retained: Floats,
    end: Floats,
    keeps_rows: bool,
) -> None:
    """From `start` to `end`, with c in `work.carry`. Sets `work.year_sum`, and the rows of `states` if asked.

    Each step must wait for the one before, so two bins take their steps together, to keep the CPU busy.
    """
    inflow = across(web, work.recruits, sheet) * (web.egg_weight / season.size)
    for step in range(season.size):
        states[lanes((step + 1) * LANES)] = season[step] * inflow
    row_size, span = (season.size + 1) * LANES, bins(web, sheet)
    row, gap = 0, row_size if keeps_rows else 0
    for k in range(span.start, span.stop, 2 * LANES):
        at, up = lanes(k), lanes(k + LANES)
        lower, lower_kept, lower_carry = start[at], retained[at], work.carry[at]
        upper, upper_kept, upper_carry = start[up], retained[up], work.carry[up]
        lower_sum = upper_sum = splat(0.0)
        for step in range(row + LANES, row + row_size, LANES):
            lower_sum += lower
            upper_sum += upper
            lower = fma(lower_kept, lower, lower_carry * states[lanes(step)])
            upper = fma(upper_kept, upper, upper_carry * lower)
            if keeps_rows:
                states[lanes(step + gap)] = lower
            states[lanes(step + 2 * gap)] = upper
        work.year_sum[at], work.year_sum[up] = lower_sum, upper_sum
        end[at] = zero_unless_above(lower, lower, NEGLIGIBLE)
        end[up] = zero_unless_above(upper, upper, NEGLIGIBLE)
        row += 2 * gap


@inlined
def run_year(
    web: Sheets,
    sheet: int,
    bio: Biology,
    work: Work,
    on: Steps,
    forcing: Forcing,
    records: Records,
    year: int,
    start: Floats,
    retained: Floats,
    end: Floats,
) -> None:
    """At the rates in `work`, where it leaves the year's sum of states. Makes the records of the stocks, and
    those by size. `end` may be `start`."""
    dt, offset, span = 1.0 / forcing.season.size, year * start.size, bins(web, sheet)
    rising = splat(1.0)
    biomass = ssb = splat(0.0)
    for k in span:
        at = lanes(k)
        crossing = bio.growth_share[at] * work.surplus[at]
        kept = 1.0 / fma(dt, work.fixed_mortality[at] + work.predation[at] + crossing, 1.0)
        retained[at], work.carry[at], rising = kept, kept * rising, dt * bio.bin_ratio * crossing
        biomass += start[at]
        ssb = fma(bio.maturity[at], start[at], ssb)
    hand_out(web, biomass, records.biomass[year], sheet)
    hand_out(web, ssb, records.ssb[year], sheet)
    if forcing.snapshot_steps.size:
        row_size = (forcing.season.size + 1) * LANES
        for row, k in enumerate(span):
            on.states[lanes((row + 1) * row_size)] = start[lanes(k)]
        _take_steps(web, sheet, work, on.states, forcing.season, start, retained, end, True)
        _take_snapshots(web, sheet, on.states, forcing, records.snapshots, year)
    else:
        _take_steps(web, sheet, work, on.states, forcing.season, start, retained, end, False)
    if records.mean_state.size:
        for k in span:
            records.mean_state[lanes(offset + k)] = dt * work.year_sum[lanes(k)]
    if records.mean_crossing.size:
        for k in span:
            records.mean_crossing[lanes(offset + k)] = bio.growth_share[lanes(k)] * work.surplus[lanes(k)]


@inlined
def _take_snapshots(
    web: Sheets, sheet: int, states: Floats, forcing: Forcing, snapshots: Floats, year: int
) -> None:
    row_size = (forcing.season.size + 1) * LANES
    for snapshot in range(forcing.snapshot_steps.size):
        before, share = _between(forcing, snapshot)
        seen = snapshots[snapshot, year]
        for k in bins(web, sheet):
            before += row_size
            seen[lanes(k)] = fma(share, states[lanes(before + LANES)], (1.0 - share) * states[lanes(before)])


@inlined
def _set_year_sum_bar(
    web: Sheets, sheet: int, fisheries: SheetFisheries, work: Work, mean_bar: Floats, year: int, dt: float
) -> None:
    """From the derivatives by the records of the mean state, if there are any, and by the catches."""
    offset = year * work.year_sum_bar.size
    for k in bins(web, sheet):
        work.year_sum_bar[lanes(k)] = dt * mean_bar[lanes(offset + k)] if mean_bar.size else splat(0.0)
    for layer in range(fisheries.selection.shape[0]):
        selection, effort = fisheries.selection[layer], across(web, fisheries.values[layer], sheet)
        amount = dt * effort * across(web, fisheries.more_values[layer], sheet)
        for k in bins(web, sheet):
            work.year_sum_bar[lanes(k)] = fma(amount, selection[lanes(k)], work.year_sum_bar[lanes(k)])


@inlined
def _set_seen_bar(forcing: Forcing, snapshots_bar: Floats, year: int, k: int, seen_bar: Floats) -> None:
    """One bin's row of the derivatives that come from snapshots."""
    for snapshot in range(forcing.snapshot_steps.size):
        before, _ = _between(forcing, snapshot)
        seen_bar[lanes(before)] = seen_bar[lanes(before + LANES)] = splat(0.0)
    for snapshot in range(forcing.snapshot_steps.size):
        before, share = _between(forcing, snapshot)
        seen = snapshots_bar[snapshot, year][lanes(k)]
        seen_bar[lanes(before)] += (1.0 - share) * seen
        seen_bar[lanes(before + LANES)] += share * seen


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
    last, row_size = forcing.season.size * LANES, (forcing.season.size + 1) * LANES
    lower_seen, upper_seen = on.seen_bar[:row_size], on.seen_bar[row_size:]
    for step in range(0, row_size, LANES):
        above_bar[lanes(step)] = lower_seen[lanes(step)] = upper_seen[lanes(step)] = splat(0.0)
    row, above_carry = (span.stop - span.start) // LANES * row_size, splat(0.0)
    for k in range(span.stop - 2 * LANES, span.start - LANES, -2 * LANES):
        at, up = lanes(k), lanes(k + LANES)
        if with_snapshots:
            _set_seen_bar(forcing, snapshots_bar, year, k, lower_seen)
            _set_seen_bar(forcing, snapshots_bar, year, k + LANES, upper_seen)
        lower_kept, upper_kept, upper_carry = retained[at], retained[up], work.carry[up]
        lower_direct, upper_direct = bar[at], bar[up]  # what does not come through later steps or bins
        lower = upper = lower_staying = lower_leaving = upper_staying = upper_leaving = splat(0.0)
        for step in range(last, 0, -LANES):
            if with_snapshots:
                lower_direct += lower_seen[lanes(step)]
                upper_direct += upper_seen[lanes(step)]
            above = above_bar[lanes(step)]
            upper = fma(upper_kept, upper, fma(above_carry, above, upper_direct))
            lower = fma(lower_kept, lower, fma(upper_carry, upper, lower_direct))
            above_bar[lanes(step)] = lower
            state = states[lanes(row + step)]
            upper_staying, upper_leaving = fma(state, upper, upper_staying), fma(state, above, upper_leaving)
            state = states[lanes(row - row_size + step)]
            lower_staying, lower_leaving = fma(state, lower, lower_staying), fma(state, upper, lower_leaving)
            lower_direct, upper_direct = work.year_sum_bar[at], work.year_sum_bar[up]
        bar[at] = fma(lower_kept, lower, lower_direct + lower_seen[lanes(0)])
        bar[up] = fma(upper_kept, upper, upper_direct + upper_seen[lanes(0)])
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
    dt, rising = 1.0 / season.size, splat(1.0)
    for k in span:
        at = lanes(k)
        work.carry[at] = retained[at] * rising
        rising = dt * bio.bin_ratio * bio.growth_share[at] * work.surplus[at]
    _take_steps(web, sheet, work, on.states, season, start, retained, work.flow, True)
    _set_year_sum_bar(web, sheet, fisheries, work, records_bar.mean_state, year, dt)
    if forcing.snapshot_steps.size:
        _reverse_steps(web, sheet, work, on, forcing, records_bar.snapshots, year, retained, bar, True)
    else:
        _reverse_steps(web, sheet, work, on, forcing, records_bar.snapshots, year, retained, bar, False)

    biomass_bar = across(web, records_bar.biomass[year], sheet)
    ssb_bar, kept_above = across(web, records_bar.ssb[year], sheet), splat(0.0)
    for k in range(span.stop - LANES, span.start - LANES, -LANES):
        at = lanes(k)
        bar[at] += fma(ssb_bar, bio.maturity[at], biomass_bar)
        mortality_bar = -dt * retained[at] * work.fixed_mortality_bar[at]
        work.crossing_bar[at] += fma(dt * bio.bin_ratio * kept_above, work.flow[at], mortality_bar)
        work.mortality_bar[at] += mortality_bar
        work.fixed_mortality_bar[at], kept_above = mortality_bar, retained[at]
    if records_bar.mean_crossing.size:
        for k in span:
            work.crossing_bar[lanes(k)] += records_bar.mean_crossing[lanes(year * start.size + k)]
    inflow_bar = splat(0.0)
    for step in range(season.size):
        inflow_bar = fma(season[step], on.above_bar[lanes((step + 1) * LANES)], inflow_bar)
    hand_out(web, dt * web.egg_weight * work.carry[lanes(span.start)] * inflow_bar, work.recruits, sheet)
