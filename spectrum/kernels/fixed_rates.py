"""A year's steps of growth, death and recruitment at fixed rates, and their reverse.

At fixed rates the species are independent. So LANES of them are copied side by side onto *sheets*, one
vector for each size bin, where the recurrence over sizes is a plain vector loop and the whole year stays in
the cache. The reverse redoes the steps, which is faster than reading them from a tape.
"""

from typing import NamedTuple

from spectrum.kernels.compile import inlined, kernel
from spectrum.kernels.layout import Biology, Feeding, Floats, Work, aligned_zeros
from spectrum.kernels.reverse import recall_carry
from spectrum.kernels.simd import LANES, Vector, fma, lanes, splat, strided, zero_unless_above
from spectrum.kernels.step import NEGLIGIBLE, life, set_passage


class Sheets(NamedTuple):
    states: Floats  # one sheet for the start of each step, and one for the end
    eggs: Floats  # one vector for each step
    per_r_max: Floats  # one vector, as is the next
    per_r_max_bar: Floats
    retained: Floats
    carry: Floats
    laying: Floats  # eggs for each gram
    birth: Floats  # grams that one recruit a year adds in a step
    year_sum: Floats
    bar: Floats
    caught_bar: Floats
    staying_bar: Floats  # Σ over steps of a bin's biomass times the derivative by its own inflow
    leaving_bar: Floats  # the same, by the inflow of the next bin
    laying_bar: Floats


def new_sheets(width: int, steps: int) -> Sheets:
    shapes = [(steps + 1, width * LANES), (steps, LANES), (LANES,), (LANES,)]
    shapes += [(width * LANES,)] * (len(Sheets._fields) - len(shapes))
    return Sheets(*(aligned_zeros(*shape) for shape in shapes))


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
def _across(web: Feeding, first: int, packed: Floats, k: int) -> Vector:
    """The vector of one bin of the species from `first` on. Spare lanes repeat the last species."""
    return strided(packed, web.below + (first + 1) * web.width + k, web.width, web.species - first)


@inlined
def _along(web: Feeding, species: int, sheet: Floats, k: int) -> Vector:
    """The vector of one species that belongs at place k of a packed array."""
    size = k - web.below - (species + 1) * web.width
    return strided(sheet, size * LANES + (species & (LANES - 1)), LANES, LANES)


@kernel
def _steps(
    web: Feeding,
    bio: Biology,
    work: Work,
    on: Sheets,
    first: int,
    per_r_max: Floats,
    start: Floats,
    retained: Floats,
) -> None:
    """Fill the sheets of the states, for the species from `first` on."""
    steps, bins, laid = on.eggs.shape[0], _bins(web, first), splat(0.0)
    for i in _members(web, first):
        for k in life(web, i):
            work.laying[lanes(k)] = bio.egg_share[lanes(k)] * work.surplus[lanes(k)]
    for k in range(bins):
        at, biomass, laying = (
            lanes(k * LANES),
            _across(web, first, start, k),
            _across(web, first, work.laying, k),
        )
        on.retained[at], on.carry[at] = _across(web, first, retained, k), _across(web, first, work.carry, k)
        on.states[at], on.laying[at], on.birth[at], on.year_sum[at] = biomass, laying, splat(0.0), splat(0.0)
        laid = fma(laying, biomass, laid)
    for i in _members(web, first):
        on.birth[web.first[i] * LANES + i - first] = bio.egg_weight[i] / steps
    on.per_r_max[lanes(0)] = strided(per_r_max, first, 1, web.species - first)
    for step in range(steps):
        state, out = on.states[step], on.states[step + 1]
        on.eggs[lanes(step * LANES)] = laid
        recruits = laid / fma(laid, on.per_r_max[lanes(0)], 1.0)  # Beverton-Holt
        flow = carry = laid = splat(0.0)
        for k in range(0, bins * LANES, LANES):
            at = lanes(k)
            biomass = state[at]
            flow = fma(flow, carry, fma(on.birth[at], recruits, biomass))
            carry, grown = on.carry[at], on.retained[at] * flow
            out[at], on.year_sum[at] = grown, on.year_sum[at] + biomass
            laid = fma(on.laying[at], grown, laid)


@kernel
def run_year(
    web: Feeding,
    bio: Biology,
    work: Work,
    on: Sheets,
    per_r_max: Floats,
    start: Floats,
    retained: Floats,
    end: Floats,
) -> None:
    """At the rates in `work`, where it leaves the year's sum of states."""
    dt, final = 1.0 / on.eggs.shape[0], on.states[-1]
    for first in range(0, web.species, LANES):
        for i in _members(web, first):
            for k in life(web, i):
                set_passage(bio, work, k, 1.0, dt, retained)
        _steps(web, bio, work, on, first, per_r_max, start, retained)
        for i in _members(web, first):
            for k in life(web, i):
                biomass = _along(web, i, final, k)
                end[lanes(k)] = zero_unless_above(biomass, biomass, NEGLIGIBLE)
                work.year_sum[lanes(k)] = _along(web, i, on.year_sum, k)


@kernel
def _reverse_steps(on: Sheets, bins: int) -> None:
    """Turn `on.bar` from the derivative by the last state into that by the first."""
    eggs_bar = per_r_max_bar = splat(0.0)
    for step in range(on.eggs.shape[0] - 1, -1, -1):
        out, eggs, bar, recruits_bar = (
            on.states[step + 1],
            on.eggs[lanes(step * LANES)],
            splat(0.0),
            splat(0.0),
        )
        for k in range((bins - 1) * LANES, -1, -LANES):
            at = lanes(k)
            biomass = out[at]
            on.leaving_bar[at] = fma(biomass, bar, on.leaving_bar[at])
            on.laying_bar[at] = fma(biomass, eggs_bar, on.laying_bar[at])
            bar = fma(bar, on.carry[at], fma(eggs_bar, on.laying[at], on.bar[at]) * on.retained[at])
            on.staying_bar[at], on.bar[at] = fma(biomass, bar, on.staying_bar[at]), bar + on.caught_bar[at]
            recruits_bar = fma(on.birth[at], bar, recruits_bar)
        crowding = fma(eggs, on.per_r_max[lanes(0)], 1.0)
        eggs_bar = recruits_bar / (crowding * crowding)
        per_r_max_bar = per_r_max_bar - eggs_bar * eggs * eggs
    on.per_r_max_bar[lanes(0)] = per_r_max_bar
    for k in range(0, bins * LANES, LANES):
        at = lanes(k)
        on.laying_bar[at] = fma(on.states[at], eggs_bar, on.laying_bar[at])
        on.bar[at] = fma(eggs_bar, on.laying[at], on.bar[at])


@kernel
def reverse_year(
    web: Feeding,
    bio: Biology,
    work: Work,
    on: Sheets,
    per_r_max: Floats,
    start: Floats,
    retained: Floats,
    bar: Floats,
    per_r_max_bar: Floats,
) -> None:
    """Undo `run_year`, and add to the derivatives by the rates in `work`."""
    dt = 1.0 / on.eggs.shape[0]
    for first in range(0, web.species, LANES):
        for i in _members(web, first):
            for k in life(web, i):
                recall_carry(bio, work, k, dt, retained)
        _steps(web, bio, work, on, first, per_r_max, start, retained)
        for k in range(_bins(web, first)):
            at = lanes(k * LANES)
            on.bar[at], on.caught_bar[at] = (
                _across(web, first, bar, k),
                _across(web, first, work.caught_bar, k),
            )
            on.staying_bar[at] = on.leaving_bar[at] = on.laying_bar[at] = splat(0.0)
        _reverse_steps(on, _bins(web, first))
        for i in _members(web, first):
            per_r_max_bar[i] += on.per_r_max_bar[i - first]
            for k in life(web, i):
                at, mortality_bar = lanes(k), -dt * _along(web, i, on.staying_bar, k)
                growth_bar = fma(dt * bio.bin_ratio, _along(web, i, on.leaving_bar, k), mortality_bar)
                by_eggs = bio.egg_share[at] * _along(web, i, on.laying_bar, k)
                work.surplus_bar[at] += fma(bio.growth_share[at], growth_bar, by_eggs)
                work.mortality_bar[at] += mortality_bar
                work.fixed_mortality_bar[at] += mortality_bar
                bar[at], work.year_sum[at] = _along(web, i, on.bar, k), _along(web, i, on.year_sum, k)
