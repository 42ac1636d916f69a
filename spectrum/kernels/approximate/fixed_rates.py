"""A year's steps of growth and death on one sheet, at fixed rates and with given recruits.

With r the share that a bin retains in a step, and c = r x the share that rises from the bin below,

    b[step + 1, k] = r[k] b[step, k] + c[k] b[step + 1, k - 1].

So each bin takes all its steps in turn, and needs only the steps of the bin below.
"""

from typing import NamedTuple

from spectrum.kernels.approximate.sheets import Sheets, across, bins, hand_out, uniform
from spectrum.kernels.compile import inlined
from spectrum.kernels.layout import Biology, Floats, Forcing, Precision, Records, Work, aligned_zeros
from spectrum.kernels.simd import CELLS, cells, fma, zero_unless_above
from spectrum.kernels.step import NEGLIGIBLE


class Steps(NamedTuple):
    """Scratch space. A *row* has a vector for the start of each step, and one for the year's end."""

    states: Floats  # a row for the recruits' inflow, and one for each bin of a sheet
    above_bar: Floats  # a row: the derivatives by the states of the bin above
    seen_bar: Floats  # a row for each of two bins: those that come from snapshots


def new_steps(bins: int, steps: int, precision: Precision) -> Steps:
    """For sheets of at most that many bins."""
    row = (steps + 1) * CELLS
    return Steps(*(aligned_zeros(rows * row, precision=precision) for rows in (bins + 1, 1, 2)))


@inlined
def snapshot_place(forcing: Forcing, snapshot: int) -> tuple[int, float]:
    """Where in a row the state before a snapshot lies, and the weight of the next one."""
    before = min(int(forcing.snapshot_steps[snapshot]), forcing.season.size - 1)
    return before * CELLS, forcing.snapshot_steps[snapshot] - before


@inlined
def take_steps(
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
        states[cells((step + 1) * CELLS)] = season[step] * inflow
    row_size, span = (season.size + 1) * CELLS, bins(web, sheet)
    row, gap = 0, row_size if keeps_rows else 0
    for k in range(span.start, span.stop, 2 * CELLS):
        at, up = cells(k), cells(k + CELLS)
        lower, lower_kept, lower_carry = start[at], retained[at], work.carry[at]
        upper, upper_kept, upper_carry = start[up], retained[up], work.carry[up]
        lower_sum = upper_sum = uniform(web, 0.0)
        for step in range(row + CELLS, row + row_size, CELLS):
            lower_sum += lower
            upper_sum += upper
            lower = fma(lower_kept, lower, lower_carry * states[cells(step)])
            upper = fma(upper_kept, upper, upper_carry * lower)
            if keeps_rows:
                states[cells(step + gap)] = lower
            states[cells(step + 2 * gap)] = upper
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
    rising = uniform(web, 1.0)
    biomass = ssb = uniform(web, 0.0)
    for k in span:
        at = cells(k)
        crossing = bio.growth_share[at] * work.surplus[at]
        kept = 1.0 / fma(dt, work.fixed_mortality[at] + work.predation[at] + crossing, 1.0)
        retained[at], work.carry[at], rising = kept, kept * rising, dt * bio.bin_ratio * crossing
        biomass += start[at]
        ssb = fma(bio.maturity[at], start[at], ssb)
    hand_out(web, biomass, records.biomass[year], sheet)
    hand_out(web, ssb, records.ssb[year], sheet)
    if forcing.snapshot_steps.size:
        row_size = (forcing.season.size + 1) * CELLS
        for row, k in enumerate(span):
            on.states[cells((row + 1) * row_size)] = start[cells(k)]
        take_steps(web, sheet, work, on.states, forcing.season, start, retained, end, True)
        _take_snapshots(web, sheet, on.states, forcing, records.snapshots, year)
    else:
        take_steps(web, sheet, work, on.states, forcing.season, start, retained, end, False)
    if records.mean_state.size:
        for k in span:
            records.mean_state[cells(offset + k)] = dt * work.year_sum[cells(k)]
    if records.mean_crossing.size:
        for k in span:
            records.mean_crossing[cells(offset + k)] = bio.growth_share[cells(k)] * work.surplus[cells(k)]


@inlined
def _take_snapshots(
    web: Sheets, sheet: int, states: Floats, forcing: Forcing, snapshots: Floats, year: int
) -> None:
    row_size = (forcing.season.size + 1) * CELLS
    for snapshot in range(forcing.snapshot_steps.size):
        before, share = snapshot_place(forcing, snapshot)
        seen = snapshots[snapshot, year]
        for k in bins(web, sheet):
            before += row_size
            seen[cells(k)] = fma(share, states[cells(before + CELLS)], (1.0 - share) * states[cells(before)])
