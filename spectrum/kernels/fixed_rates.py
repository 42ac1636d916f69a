"""A year's steps of growth, death and Beverton-Holt recruitment at fixed rates, and their reverse.

At fixed rates the species are independent. So LANES of them are copied side by side onto *sheets*, one
vector for each size bin, where the recurrence over sizes is a plain vector loop and the whole year stays in
the cache. The reverse redoes the steps, which is faster than reading them from a tape.
"""

from typing import NamedTuple

from spectrum.kernels.compile import inlined, kernel
from spectrum.kernels.indexing import life, row_start
from spectrum.kernels.layout import (
    Biology,
    Feeding,
    Floats,
    Forcing,
    RateDerivatives,
    Records,
    Work,
    aligned_zeros,
)
from spectrum.kernels.reverse import recall_carry
from spectrum.kernels.simd import LANES, Vector, fma, lanes, splat, strided, zero_unless_above
from spectrum.kernels.step import NEGLIGIBLE, set_passage


class Sheets(NamedTuple):
    """Scratch space for LANES species. Each is one sheet unless marked."""

    states: Floats  # one sheet for the start of each step, and one for the end
    eggs: Floats  # one vector for each step
    by_lane: Floats  # three vectors, from which sums over the year are handed to each species
    retained: Floats
    carry: Floats
    laying: Floats  # eggs for each gram
    birth: Floats  # grams that one recruit a year adds in a step
    year_sum: Floats
    bar: Floats
    year_sum_bar: Floats
    staying_bar: Floats  # Σ over steps of a bin's biomass times the derivative by its own inflow
    leaving_bar: Floats  # the same, by the inflow of the next bin
    laying_bar: Floats


def new_sheets(width: int, steps: int) -> Sheets:
    """Sheets for rows of that width, and years of that many steps."""
    shapes = {"states": (steps + 1, width * LANES), "eggs": (steps, LANES), "by_lane": (3, LANES)}
    return Sheets(*(aligned_zeros(*shapes.get(name, (width * LANES,))) for name in Sheets._fields))


@inlined
def _members(web: Feeding, first: int) -> range:
    return range(first, min(first + LANES, web.species))


@inlined
def _bins(web: Feeding, first: int) -> int:
    longest = 0
    for i in _members(web, first):
        longest = max(longest, web.end[i])
    return (longest + LANES - 1) & -LANES


@inlined
def _by_species(web: Feeding, first: int, values: Floats) -> Vector:
    """The vector of the species from `first` on. Spare lanes repeat the last species."""
    return strided(values, first, 1, web.species - first)


@inlined
def _across(web: Feeding, first: int, packed: Floats, k: int) -> Vector:
    """The vector of one bin of the species from `first` on. Spare lanes repeat the last species."""
    return strided(packed, row_start(web, first) + k, web.width, web.species - first)


@inlined
def _along(web: Feeding, species: int, sheet: Floats, k: int) -> Vector:
    """The vector of one species that belongs at place k of a packed array."""
    size = k - row_start(web, species)
    return strided(sheet, size * LANES + (species & (LANES - 1)), LANES, LANES)


@kernel
def _steps(
    web: Feeding,
    bio: Biology,
    work: Work,
    on: Sheets,
    first: int,
    season: Floats,
    recruit_factor: Floats,
    start: Floats,
    retained: Floats,
) -> None:
    """Fill the sheets of the states, for the species from `first` on. Leaves the sum of the steps' rates of
    recruitment in `on.by_lane[0]`."""
    steps, bins = season.size, _bins(web, first)
    laid = splat(0.0)
    for i in _members(web, first):
        for k in life(web, i):
            work.laying[lanes(k)] = bio.egg_share[lanes(k)] * work.surplus[lanes(k)]
    for k in range(bins):
        at = lanes(k * LANES)
        biomass = _across(web, first, start, k)
        laying = _across(web, first, work.laying, k)
        on.retained[at] = _across(web, first, retained, k)
        on.carry[at] = _across(web, first, work.carry, k)
        on.states[at] = biomass
        on.laying[at] = laying
        on.birth[at] = on.year_sum[at] = splat(0.0)
        laid = fma(laying, biomass, laid)
    for i in _members(web, first):
        on.birth[web.first[i] * LANES + i - first] = bio.egg_weight[i] / steps
    per_r_max = _by_species(web, first, bio.per_r_max)
    egg_scale = _by_species(web, first, bio.egg_scale)
    factor = _by_species(web, first, recruit_factor)
    recruited = splat(0.0)
    for step in range(steps):
        state, out = on.states[step], on.states[step + 1]
        eggs = on.eggs[lanes(step * LANES)] = egg_scale * laid
        recruits = season[step] * factor * eggs / fma(eggs, per_r_max, 1.0)
        recruited += recruits
        flow = carry = laid = splat(0.0)
        for k in range(0, bins * LANES, LANES):
            at = lanes(k)
            biomass = state[at]
            flow = fma(flow, carry, fma(on.birth[at], recruits, biomass))
            carry = on.carry[at]
            grown = out[at] = on.retained[at] * flow
            on.year_sum[at] += biomass
            laid = fma(on.laying[at], grown, laid)
    on.by_lane[lanes(0)] = recruited


@kernel
def run_year(
    web: Feeding,
    bio: Biology,
    work: Work,
    on: Sheets,
    forcing: Forcing,
    records: Records,
    year: int,
    start: Floats,
    retained: Floats,
    end: Floats,
) -> None:
    """At the rates in `work`, where it leaves the year's sum of states. Records recruits and snapshots."""
    steps = forcing.season.size
    dt = 1.0 / steps
    for first in range(0, web.species, LANES):
        for i in _members(web, first):
            for k in life(web, i):
                set_passage(bio, work, k, 1.0, dt, retained)
        _steps(web, bio, work, on, first, forcing.season, forcing.recruit_factor[year], start, retained)
        for i in _members(web, first):
            records.recruits[year, i] = dt * on.by_lane[0, i - first]
            for k in life(web, i):
                biomass = _along(web, i, on.states[steps], k)
                end[lanes(k)] = zero_unless_above(biomass, biomass, NEGLIGIBLE)
                work.year_sum[lanes(k)] = _along(web, i, on.year_sum, k)
        for snapshot in range(records.snapshots.shape[0]):
            for step in range(steps + 1):
                weight = forcing.snapshot_weights[snapshot, step]
                if weight != 0.0:
                    seen, state = records.snapshots[snapshot, year], on.states[step]
                    for i in _members(web, first):
                        for k in life(web, i):
                            seen[lanes(k)] += weight * _along(web, i, state, k)


@inlined
def _reverse_snapshots(
    web: Feeding, on: Sheets, first: int, forcing: Forcing, records_bar: Records, year: int, step: int
) -> None:
    for snapshot in range(records_bar.snapshots.shape[0]):
        weight = forcing.snapshot_weights[snapshot, step]
        if weight != 0.0:
            seen_bar = records_bar.snapshots[snapshot, year]
            for k in range(_bins(web, first)):
                on.bar[lanes(k * LANES)] += weight * _across(web, first, seen_bar, k)


@kernel
def _reverse_steps(
    web: Feeding, bio: Biology, on: Sheets, first: int, forcing: Forcing, records_bar: Records, year: int
) -> None:
    """Turn `on.bar` from the derivative by the last state into that by the first. Leaves those by the recruit
    factor, 1 / R_max and the log of the egg scale in `on.by_lane`."""
    steps, bins = forcing.season.size, _bins(web, first)
    per_r_max = _by_species(web, first, bio.per_r_max)
    egg_scale = _by_species(web, first, bio.egg_scale)
    factor = _by_species(web, first, forcing.recruit_factor[year])
    recorded_bar = _by_species(web, first, records_bar.recruits[year]) * (1.0 / steps)
    laid_bar = factor_bar = per_r_max_bar = log_egg_scale_bar = splat(0.0)
    for step in range(steps - 1, -1, -1):
        _reverse_snapshots(web, on, first, forcing, records_bar, year, step + 1)
        out = on.states[step + 1]
        bar = splat(0.0)
        recruits_bar = recorded_bar
        for k in range((bins - 1) * LANES, -1, -LANES):
            at = lanes(k)
            biomass = out[at]
            on.leaving_bar[at] = fma(biomass, bar, on.leaving_bar[at])
            on.laying_bar[at] = fma(biomass, laid_bar, on.laying_bar[at])
            bar = fma(bar, on.carry[at], fma(laid_bar, on.laying[at], on.bar[at]) * on.retained[at])
            on.staying_bar[at] = fma(biomass, bar, on.staying_bar[at])
            on.bar[at] = bar + on.year_sum_bar[at]
            recruits_bar = fma(on.birth[at], bar, recruits_bar)
        eggs = on.eggs[lanes(step * LANES)]
        survival = 1.0 / fma(eggs, per_r_max, 1.0)
        recruits_bar = forcing.season[step] * recruits_bar
        eggs_bar = recruits_bar * factor * survival * survival
        factor_bar = fma(recruits_bar * eggs, survival, factor_bar)
        per_r_max_bar = per_r_max_bar - eggs_bar * eggs * eggs
        log_egg_scale_bar = fma(eggs_bar, eggs, log_egg_scale_bar)
        laid_bar = eggs_bar * egg_scale
    on.by_lane[lanes(0)] = factor_bar
    on.by_lane[lanes(LANES)] = per_r_max_bar
    on.by_lane[lanes(2 * LANES)] = log_egg_scale_bar
    _reverse_snapshots(web, on, first, forcing, records_bar, year, 0)
    for k in range(0, bins * LANES, LANES):
        at = lanes(k)
        on.laying_bar[at] = fma(on.states[at], laid_bar, on.laying_bar[at])
        on.bar[at] = fma(laid_bar, on.laying[at], on.bar[at])


@kernel
def reverse_year(
    web: Feeding,
    bio: Biology,
    work: Work,
    on: Sheets,
    forcing: Forcing,
    records_bar: Records,
    year: int,
    start: Floats,
    retained: Floats,
    bar: Floats,
    recruit_factor_bar: Floats,
    bars: RateDerivatives,
) -> None:
    """Undo `run_year`, and add to the derivatives by the rates in `work`."""
    dt = 1.0 / forcing.season.size
    for first in range(0, web.species, LANES):
        for i in _members(web, first):
            for k in life(web, i):
                recall_carry(bio, work, k, dt, retained)
        _steps(web, bio, work, on, first, forcing.season, forcing.recruit_factor[year], start, retained)
        for k in range(_bins(web, first)):
            at = lanes(k * LANES)
            on.bar[at] = _across(web, first, bar, k)
            on.year_sum_bar[at] = _across(web, first, work.year_sum_bar, k)
            on.staying_bar[at] = on.leaving_bar[at] = on.laying_bar[at] = splat(0.0)
        _reverse_steps(web, bio, on, first, forcing, records_bar, year)
        for i in _members(web, first):
            recruit_factor_bar[year, i] += on.by_lane[0, i - first]
            bars.per_r_max[i] += on.by_lane[1, i - first]
            bars.log_egg_scale[i] += on.by_lane[2, i - first]
            for k in life(web, i):
                at = lanes(k)
                mortality_bar = -dt * _along(web, i, on.staying_bar, k)
                work.crossing_bar[at] += fma(
                    dt * bio.bin_ratio, _along(web, i, on.leaving_bar, k), mortality_bar
                )
                work.laying_bar[at] = _along(web, i, on.laying_bar, k)
                work.mortality_bar[at] += mortality_bar
                work.fixed_mortality_bar[at] += mortality_bar
                bar[at] = _along(web, i, on.bar, k)
                work.year_sum[at] = _along(web, i, on.year_sum, k)
