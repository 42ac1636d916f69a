"""One No-U-Turn trajectory (Hoffman & Gelman 2014), with multinomial sampling (Betancourt 2017).

Momenta live in whitened coordinates u, where x = x0 + factor u, so the kinetic energy is |p|²/2.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calibrate.jobs import Job
from calibrate.posterior.model import Floats

DIVERGENT_ENERGY = 1000.0


@dataclass(frozen=True)
class Phase:
    position: Any  # whatever the caller's `Step` understands
    log_density: float
    force: Floats  # the gradient of the log density by u
    allowed: bool  # if not, the density only guides the path, and the point is never drawn
    momentum: Floats

    @property
    def energy(self) -> float:
        energy = 0.5 * float(self.momentum @ self.momentum) - self.log_density
        return energy if math.isfinite(energy) and np.isfinite(self.force).all() else math.inf


# From a position and a displacement in u, to the new position, its log density, its force and `allowed`.
Step = Callable[[Any, Floats], Job[tuple[Any, float, Floats, bool]]]


@dataclass(frozen=True)
class _Tree:
    near: Phase  # the end that was built first
    far: Phase
    sample: Phase
    log_weight: float
    momentum_sum: Floats


class Trajectory:
    """Call `sample` once. The counters then describe the trajectory."""

    def __init__(self, step: Step, rng: np.random.Generator, start: Phase, step_size: float) -> None:
        self._step, self._rng, self._start, self._step_size = step, rng, start, step_size
        self.steps, self.depth, self.diverged, self.acceptance_sum = 0, 0, False, 0.0

    def sample(self, max_depth: int) -> Job[Phase]:
        tree, direction = _Tree(self._start, self._start, self._start, 0.0, self._start.momentum), 1
        while self.depth < max_depth:
            if self._rng.random() < 0.5:
                tree, direction = replace(tree, near=tree.far, far=tree.near), -direction
            addition = yield from self._build(tree.far, direction * self._step_size, self.depth)
            if addition is None:
                break
            self.depth += 1
            # Favouring the new half moves further, and still leaves the target invariant.
            turned = _turned(tree, addition)
            tree = self._joined(tree, addition, addition.log_weight - tree.log_weight)
            if turned:
                break
        return tree.sample

    def _build(self, edge: Phase, step_size: float, depth: int) -> Job[_Tree | None]:
        """2^depth leapfrog steps on from `edge`, or None if they diverge or turn back on themselves."""
        if depth == 0:
            return (yield from self._leapfrog(edge, step_size))
        first = yield from self._build(edge, step_size, depth - 1)
        second = first and (yield from self._build(first.far, step_size, depth - 1))
        if first is None or second is None or _turned(first, second):
            return None
        return self._joined(
            first, second, second.log_weight - float(np.logaddexp(first.log_weight, second.log_weight))
        )

    def _leapfrog(self, edge: Phase, step_size: float) -> Job[_Tree | None]:
        momentum = edge.momentum + step_size / 2 * edge.force
        position, log_density, force, allowed = yield from self._step(edge.position, step_size * momentum)
        phase = Phase(position, log_density, force, allowed, momentum + step_size / 2 * force)
        log_weight = self._start.energy - phase.energy
        self.steps += 1
        self.acceptance_sum += math.exp(min(log_weight, 0.0))
        if log_weight < -DIVERGENT_ENERGY:
            self.diverged = True
            return None
        return _Tree(phase, phase, phase, log_weight if allowed else -math.inf, phase.momentum)

    def _joined(self, first: _Tree, second: _Tree, log_chance_of_second: float) -> _Tree:
        sample = second.sample if -self._rng.standard_exponential() < log_chance_of_second else first.sample
        log_weight = float(np.logaddexp(first.log_weight, second.log_weight))
        return _Tree(first.near, second.far, sample, log_weight, first.momentum_sum + second.momentum_sum)


def _turned(first: _Tree, second: _Tree) -> bool:
    """Over the whole, and over each half with one step of the other, which catches turns that straddle the join."""
    spans = (
        (first.near, second.far, first.momentum_sum + second.momentum_sum),
        (first.near, second.near, first.momentum_sum + second.near.momentum),
        (first.far, second.far, second.momentum_sum + first.far.momentum),
    )
    return any(min(total @ one.momentum, total @ other.momentum) <= 0 for one, other, total in spans)
