"""The steady state, as the fixed point of a map from a state to the spectra that its rates would sustain.

The map solves the stock-recruitment balance exactly: with L the eggs that one recruit lays in its life,
Beverton-Holt recruitment is R_max (1 - 1/L) if L > 1, and 0 otherwise. So an extinct species that could
persist is never a fixed point, and one that cannot persist is exactly zero. The solver can instead hold each
species' recruitment at a given value, from which R_max follows.

The exact and the approximate model have a map each, in their own layouts, and share the iterations here.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from spectrum.kernels.anderson import MEMORY, History, accelerate
from spectrum.kernels.compile import entry_point
from spectrum.kernels.indexing import copy
from spectrum.kernels.layout import Biology, Diffusion, Floats, RateDerivatives, Work
from spectrum.kernels.simd import LANES, lanes, zero_unless_above

Kernel = Callable[..., None]


class Problem(NamedTuple):
    """What a steady state must satisfy."""

    effort: Floats  # by fishery
    holds_recruitment: bool
    abundance: Floats  # by species: its recruitment if that is held, and otherwise its R_max


class Balance(NamedTuple):
    """One application of the map: all that its reverse needs."""

    state: Floats
    food: Floats
    retained: Floats
    per_recruit: Floats  # the spectrum that one recruit a year sustains
    mapped: Floats
    lifetime_eggs: Floats  # by species, as is the next
    recruits: Floats


def solver(set_fishing: Kernel, balance: Kernel, weigh: Kernel) -> Callable[..., int]:
    """`balance` is the map, and `weigh` measures each species' residual against its own biomass."""

    @entry_point
    def solve_steady(
        web: Any,
        bio: Biology,
        fisheries: Any,
        work: Work,
        diffusion: Diffusion,
        now: Balance,
        history: History,
        problem: Problem,
        tolerance: float,
        damping: float,
        most_iterations: int,
    ) -> int:
        """Iterate from `now.state`, to the fixed point in `now.mapped`. Returns the iterations, or -1."""
        set_fishing(web, bio, fisheries, work, problem.effort)
        for j in range(web.resource_end):  # the resource is measured against its capacity
            history.weight[j] = 0.1 / bio.capacity[j] if bio.capacity[j] > 0.0 else 0.0
        following = work.year_sum
        seen, best = 0, math.inf
        for iteration in range(1, most_iterations + 1):
            balance(web, bio, diffusion, work, now, problem)
            if seen == 0:
                weigh(web, bio, now, history.weight)
            copy(now.state, following)
            residual = accelerate(history, seen, damping, following, now.mapped)
            if not residual < math.inf:
                return -1
            if residual < tolerance:
                # The weights may be stale: a species can have dwindled, or returned, since they were set.
                seen = 0
                weigh(web, bio, now, history.weight)
                copy(now.state, following)
                if accelerate(history, seen, damping, following, now.mapped) < 3.0 * tolerance:
                    return iteration
            best = min(best, residual) if seen else residual
            seen = seen + 1 if seen < MEMORY and residual < 10.0 * best else 0
            for k in range(0, following.size, LANES):
                now.state[lanes(k)] = zero_unless_above(following[lanes(k)], following[lanes(k)], 0.0)
        return -1

    return solve_steady


def reverse_solver(
    recall_surplus: Kernel, reverse_balance: Kernel, reverse_rates: Kernel
) -> Callable[..., int]:
    """`reverse_balance` turns mapped_bar into state_bar, and `reverse_rates` gives the other derivatives."""

    @entry_point
    def reverse_steady(
        web: Any,
        bio: Biology,
        fisheries: Any,
        work: Work,
        now: Balance,
        history: History,
        problem: Problem,
        tolerance: float,
        steady_bar: Floats,
        lifetime_eggs_bar: Floats,
        effort_bar: Floats,
        log_abundance_bar: Floats,
        bars: RateDerivatives,
    ) -> int:
        """Undo `solve_steady`, by solving the linear fixed point y = steady_bar + (∂map/∂state)ᵀ y.

        Returns the iterations, or -1.
        """
        recall_surplus(web, bio, work, now.food)
        for k in range(steady_bar.size):  # the derivative by a relative change in the species
            history.weight[k] = 1.0 / history.weight[k] if 0.0 < history.weight[k] < 1e90 else 0.0
        y, mapped = work.year_sum, work.fixed_mortality
        copy(steady_bar, y)
        scale = 0.0
        for iteration in range(10 * MEMORY):
            copy(y, mapped)
            reverse_balance(web, bio, work, now, problem, lifetime_eggs_bar, mapped, log_abundance_bar, bars)
            for k in range(0, y.size, LANES):
                mapped[lanes(k)] += steady_bar[lanes(k)]
            residual = accelerate(history, iteration % (MEMORY + 1), 1.0, y, mapped)
            scale = max(scale, residual)
            if not residual < math.inf:
                break
            if residual <= tolerance * scale:
                reverse_rates(web, bio, fisheries, work, now, problem.effort, effort_bar, bars)
                return iteration + 1
        return -1

    return reverse_steady
