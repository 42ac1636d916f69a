"""A year's steps of growth and death at fixed rates and with given recruits, and their reverse.

With r the share that a bin retains in a step, and c = r x the share that rises from the bin below,

    b[step + 1, k] = r[k] b[step, k] + c[k] b[step + 1, k - 1].

So each bin takes all its steps in turn, and needs only the steps of the bin below. The reverse redoes them,
which is faster than reading them from a tape.
"""

from typing import NamedTuple

from spectrum.kernels.approximate.sheets import SheetFisheries, Sheets, across, bins, hand_out
from spectrum.kernels.compile import inlined, kernel
from spectrum.kernels.layout import Biology, Floats, Forcing, Records, Work, aligned_zeros
from spectrum.kernels.simd import LANES, fma, lanes, splat, zero_unless_above
from spectrum.kernels.step import NEGLIGIBLE


class Steps(NamedTuple):
    """Scratch space. A *row* has a vector for the start of each step, and one for the year's end."""

    states: Floats  # a row for the recruits' inflow, and one for each bin of a sheet
    above_bar: Floats  # a row: the derivatives by the states of the bin above
    seen_bar: Floats  # a row: those that come from snapshots


def new_steps(bins: int, steps: int) -> Steps:
    """For sheets of at most that many bins."""
    row = (steps + 1) * LANES
    return Steps(aligned_zeros((bins + 1) * row), aligned_zeros(row), aligned_zeros(row))


@inlined
def _between(forcing: Forcing, snapshot: int) -> tuple[int, float]:
    """Where in a row the state before a snapshot lies, and the weight of the next one."""
    before = min(int(forcing.snapshot_steps[snapshot]), forcing.season.size - 1)
    return before * LANES, forcing.snapshot_steps[snapshot] - before


@inlined
def _set_inflow(web: Sheets, work: Work, sheet: int, season: Floats, states: Floats) -> None:
    inflow = across(work.recruits, sheet) * (web.egg_weight / season.size)
    for step in range(season.size):
        states[lanes((step + 1) * LANES)] = season[step] * inflow


@kernel
def run_year(
    web: Sheets,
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
    those by size."""
    dt, states = 1.0 / forcing.season.size, on.states
    row_end, offset = (forcing.season.size + 1) * LANES, year * start.size
    for sheet in range(web.start.size):
        _set_inflow(web, work, sheet, forcing.season, states)
        rising = splat(1.0)
        biomass = ssb = splat(0.0)
        for k in bins(web, sheet):
            at = lanes(k)
            crossing = bio.growth_share[at] * work.surplus[at]
            kept = 1.0 / fma(dt, work.fixed_mortality[at] + work.predation[at] + crossing, 1.0)
            carry, rising = kept * rising, dt * bio.bin_ratio * crossing
            state, year_sum = start[at], splat(0.0)
            biomass += state
            ssb = fma(bio.maturity[at], state, ssb)
            states[lanes(0)] = state
            for step in range(LANES, row_end, LANES):
                year_sum += state
                state = fma(kept, state, carry * states[lanes(step)])
                states[lanes(step)] = state
            retained[at] = kept
            work.year_sum[at] = year_sum
            end[at] = zero_unless_above(state, state, NEGLIGIBLE)
            if records.mean_state.size:
                records.mean_state[lanes(offset + k)] = dt * year_sum
            if records.mean_crossing.size:
                records.mean_crossing[lanes(offset + k)] = crossing
            for snapshot in range(forcing.snapshot_steps.size):
                before, share = _between(forcing, snapshot)
                seen = fma(share, states[lanes(before + LANES)], (1.0 - share) * states[lanes(before)])
                records.snapshots[lanes(snapshot * records.ssb.shape[0] * start.size + offset + k)] = seen
        hand_out(biomass, web.one_vector, records.biomass[year], sheet)
        hand_out(ssb, web.one_vector, records.ssb[year], sheet)


@inlined
def _recall_steps(
    web: Sheets,
    bio: Biology,
    work: Work,
    states: Floats,
    sheet: int,
    season: Floats,
    start: Floats,
    retained: Floats,
) -> int:
    """Fill a sheet's `states`, `work.year_sum` and `work.carry`. Returns where the last row starts."""
    dt, row_size = 1.0 / season.size, (season.size + 1) * LANES
    _set_inflow(web, work, sheet, season, states)
    rising, row = splat(1.0), 0
    for k in bins(web, sheet):
        at = lanes(k)
        kept, state, year_sum = retained[at], start[at], splat(0.0)
        carry, rising = kept * rising, dt * bio.bin_ratio * bio.growth_share[at] * work.surplus[at]
        row += row_size
        for step in range(row + LANES, row + row_size, LANES):
            year_sum += state
            state = fma(kept, state, carry * states[lanes(step - row_size)])
            states[lanes(step)] = state
        work.year_sum[at] = year_sum
        work.carry[at] = carry
    return row


@kernel
def reverse_year(
    web: Sheets,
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
    season, states, above_bar, seen_bar = forcing.season, on.states, on.above_bar, on.seen_bar
    dt, last, offset = 1.0 / season.size, season.size * LANES, year * start.size
    for sheet in range(web.start.size):
        row, span = _recall_steps(web, bio, work, states, sheet, season, start, retained), bins(web, sheet)
        for k in span:
            at = lanes(offset + k)
            work.year_sum_bar[lanes(k)] = (
                dt * records_bar.mean_state[at] if records_bar.mean_state.size else splat(0.0)
            )
        for layer in range(fisheries.selection.shape[0]):
            selection = fisheries.selection[layer]
            amount = dt * across(fisheries.values[layer], sheet) * across(fisheries.more_values[layer], sheet)
            for k in span:
                work.year_sum_bar[lanes(k)] = fma(amount, selection[lanes(k)], work.year_sum_bar[lanes(k)])
        for step in range(0, last + LANES, LANES):
            above_bar[lanes(step)] = seen_bar[lanes(step)] = splat(0.0)
        biomass_bar, ssb_bar = across(records_bar.biomass[year], sheet), across(records_bar.ssb[year], sheet)
        carry = kept_above = splat(0.0)  # both of the bin above
        for k in range(span.stop - LANES, span.start - LANES, -LANES):
            at = lanes(k)
            for snapshot in range(forcing.snapshot_steps.size):
                before, _ = _between(forcing, snapshot)
                seen_bar[lanes(before)] = seen_bar[lanes(before + LANES)] = splat(0.0)
            for snapshot in range(forcing.snapshot_steps.size):
                before, share = _between(forcing, snapshot)
                seen = records_bar.snapshots[
                    lanes(snapshot * records_bar.ssb.shape[0] * start.size + offset + k)
                ]
                seen_bar[lanes(before)] += (1.0 - share) * seen
                seen_bar[lanes(before + LANES)] += share * seen
            kept, year_sum_bar = retained[at], work.year_sum_bar[at]
            state, above = states[lanes(row + last)], above_bar[lanes(last)]
            state_bar = fma(carry, above, bar[at] + seen_bar[lanes(last)])
            above_bar[lanes(last)] = state_bar
            staying, leaving = (
                state * state_bar,
                state * above,
            )  # Σ over steps of the state times each derivative
            for step in range(last - LANES, 0, -LANES):
                state, above = states[lanes(row + step)], above_bar[lanes(step)]
                state_bar = fma(kept, state_bar, fma(carry, above, year_sum_bar + seen_bar[lanes(step)]))
                above_bar[lanes(step)] = state_bar
                staying, leaving = fma(state, state_bar, staying), fma(state, above, leaving)
            stocks_bar = fma(ssb_bar, bio.maturity[at], biomass_bar)
            bar[at] = fma(kept, state_bar, year_sum_bar + seen_bar[lanes(0)] + stocks_bar)
            mortality_bar = -dt * kept * staying
            crossing_bar = fma(dt * bio.bin_ratio * kept_above, leaving, mortality_bar)
            if records_bar.mean_crossing.size:
                crossing_bar += records_bar.mean_crossing[lanes(offset + k)]
            work.crossing_bar[at] += crossing_bar
            work.mortality_bar[at] += mortality_bar
            work.fixed_mortality_bar[at] = mortality_bar
            carry, kept_above = work.carry[at], kept
            row -= last + LANES
        inflow_bar = splat(0.0)
        for step in range(season.size):
            inflow_bar = fma(season[step], above_bar[lanes((step + 1) * LANES)], inflow_bar)
        hand_out(dt * web.egg_weight * carry * inflow_bar, web.one_vector, work.recruits, sheet)
