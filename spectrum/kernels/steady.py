"""The steady state, as the fixed point of a map from a state to the spectra that its rates would sustain.

The map solves the stock-recruitment balance exactly: with L the eggs that one recruit lays in its life,
Beverton-Holt recruitment is R_max (1 - 1/L) if L > 1, and 0 otherwise. So an extinct species that could
persist is never a fixed point, and one that cannot persist is exactly zero.

The solver can instead hold each species' recruitment at a given value, from which R_max follows.
"""

import math
from typing import NamedTuple

from spectrum.kernels.anderson import MEMORY, History, accelerate
from spectrum.kernels.compile import entry_point, kernel
from spectrum.kernels.indexing import copy, fill, life, weighted_sum
from spectrum.kernels.layout import Biology, Diffusion, Feeding, Fisheries, Floats, Work
from spectrum.kernels.recruitment import steady_level
from spectrum.kernels.resource import renew_resource
from spectrum.kernels.simd import LANES, fma, lanes, splat, total, zero_unless_above
from spectrum.kernels.step import feed, move_fish, set_fishing


class Balance(NamedTuple):
    """One application of the map: all that its reverse needs."""

    state: Floats
    food: Floats
    retained: Floats
    per_recruit: Floats  # the spectrum that one recruit a year sustains
    mapped: Floats
    lifetime_eggs: Floats  # by species, as is the next
    recruits: Floats


@kernel
def _balance(
    web: Feeding,
    bio: Biology,
    diffusion: Diffusion,
    work: Work,
    now: Balance,
    holds_recruitment: bool,
    abundance: Floats,
) -> None:
    feed(web, bio, work, now.state, now.food, work.eggs)
    fill(work.recruits, 1.0)
    move_fish(web, bio, diffusion, work, 0.0, 1.0, now.state, now.food, now.retained, now.per_recruit)
    renew_resource(web, bio, work.predation, math.inf, now.state, now.food, now.retained, now.mapped)
    for i in range(web.species):
        laid = splat(0.0)
        for k in life(web, i):
            laid = fma(bio.egg_share[lanes(k)] * work.surplus[lanes(k)], now.per_recruit[lanes(k)], laid)
        now.lifetime_eggs[i] = total(laid)
        level, _ = steady_level(bio, i, now.lifetime_eggs[i])
        now.recruits[i] = abundance[i] if holds_recruitment else abundance[i] * level
        for k in life(web, i):
            now.mapped[lanes(k)] = now.recruits[i] * now.per_recruit[lanes(k)]


@kernel
def _weigh(web: Feeding, bio: Biology, now: Balance, weight: Floats) -> None:
    """Measure each species against its own biomass, and the resource against its capacity."""
    for j in range(web.resource_end):
        weight[j] = 0.1 / bio.capacity[j] if bio.capacity[j] > 0.0 else 0.0
    for i in range(web.species):
        biomass = max(
            weighted_sum(web, i, now.state, bio.alive, 0), weighted_sum(web, i, now.mapped, bio.alive, 0)
        )
        for k in life(web, i):
            weight[lanes(k)] = splat(1.0 / max(biomass, 1e-100))


@entry_point
def solve_steady(
    web: Feeding,
    bio: Biology,
    fisheries: Fisheries,
    work: Work,
    diffusion: Diffusion,
    now: Balance,
    history: History,
    effort: Floats,
    holds_recruitment: bool,
    abundance: Floats,
    tolerance: float,
    damping: float,
    most_iterations: int,
) -> int:
    """Iterate from `now.state`, leaving the fixed point in `now.mapped`. Returns the iterations, or -1.

    `abundance` is each species' recruitment if `holds_recruitment`, and otherwise its R_max.
    """
    set_fishing(web, bio, fisheries, work, effort)
    following = work.year_sum
    seen, best = 0, math.inf
    for iteration in range(1, most_iterations + 1):
        _balance(web, bio, diffusion, work, now, holds_recruitment, abundance)
        if seen == 0:
            _weigh(web, bio, now, history.weight)
        copy(now.state, following)
        residual = accelerate(history, seen, damping, following, now.mapped)
        if not residual < math.inf:
            return -1
        if residual < tolerance:
            # The weights may be stale: a species can have dwindled, or returned, since they were set.
            _weigh(web, bio, now, history.weight)
            copy(now.state, following)
            if accelerate(history, 0, damping, following, now.mapped) < 3.0 * tolerance:
                return iteration
            seen = 0
        best = min(best, residual) if seen else residual
        seen = seen + 1 if seen < MEMORY and residual < 10.0 * best else 0
        for k in range(0, following.size, LANES):
            now.state[lanes(k)] = zero_unless_above(following[lanes(k)], following[lanes(k)], 0.0)
    return -1
