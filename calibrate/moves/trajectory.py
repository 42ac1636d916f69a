"""One No-U-Turn trajectory (Hoffman & Gelman 2014), with multinomial sampling (Betancourt 2017).

A leapfrog step that loses too much energy is taken again in halves, after WALNUTS (arXiv:2506.18746), so that
a step size suited to the bulk of a posterior neither diverges nor sticks in its narrow corners.

Momenta live in whitened coordinates u, where x = x0 + factor u, so the kinetic energy is |p|²/2.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from calibrate.posterior.process import Floats

LARGEST_ENERGY_CHANGE = 4.0  # in one step, above which it is split
MOST_HALVINGS = 5  # a step that still fails has diverged


class Place(NamedTuple):
    """A point, with what the target says of it."""

    position: Any  # whatever the caller's `Displace` understands
    log_density: float  # of the target, which weighs the point
    guide: float  # the log density that steers the path; the same as the target's nearly everywhere
    force: Floats  # the guide's gradient by u


class Phase:
    """A place and a momentum."""

    def __init__(self, place: Place, momentum: Floats) -> None:
        self.place = place
        self.momentum = momentum
        self.kinetic_energy = 0.5 * float(momentum.dot(momentum))
        energy = self.kinetic_energy - place.guide
        # The Hamiltonian of the guide, or infinity where the model has failed.
        self.energy = energy if math.isfinite(energy) else math.inf


Displace = Callable[[Any, Floats], Place]  # from a position, by a vector in u


class _Tree(NamedTuple):
    near: Phase  # the end that was built first
    far: Phase
    sample: Phase
    log_weight: float
    momentum_sum: Floats


class Trajectory:
    """Call `sample` once. The counters then describe the trajectory."""

    def __init__(self, displace: Displace, rng: np.random.Generator, start: Phase, step_size: float) -> None:
        self._displace = displace
        self._rng = rng
        self._start = start
        self._step_size = step_size
        self._min_depth = 0
        self.steps = 0
        self.split_steps = 0
        self.depth = 0  # the doublings that were kept
        self.diverged = False
        self.acceptance_sum = 0.0  # over the steps, of the chance that each would be accepted by itself

    def sample(self, max_depth: int, min_depth: int = 0) -> Phase:
        """Double the trajectory until it turns back, at most `max_depth` times, and draw a point of it.

        A turn counts only in a stretch of 2^min_depth points or more. That rule reads the same from every
        point of the trajectory, so the chain stays exact.
        """
        self._min_depth = min_depth
        tree = self._leaf(self._start)
        direction = 1
        for depth in range(max_depth):
            if self._rng.random() < 0.5:
                tree = tree._replace(near=tree.far, far=tree.near)
                direction = -direction
            addition = self._build(tree.far, direction * self._step_size, depth)
            if addition is None:
                break
            self.depth += 1
            turned = self.depth >= min_depth and _turned(tree, addition)
            # Favouring the new half moves further, and still leaves the target invariant.
            tree = self._joined(tree, addition, addition.log_weight - tree.log_weight)
            if turned:
                break
        return tree.sample

    def _build(self, edge: Phase, step_size: float, depth: int) -> _Tree | None:
        """2^depth steps on from `edge`, or None if they break off or turn back on themselves."""
        if depth == 0:
            phase = self._step(edge, step_size)
            return self._leaf(phase) if phase else None
        first = self._build(edge, step_size, depth - 1)
        second = first and self._build(first.far, step_size, depth - 1)
        if first is None or second is None or (depth >= self._min_depth and _turned(first, second)):
            return None
        both = float(np.logaddexp(first.log_weight, second.log_weight))
        return self._joined(first, second, second.log_weight - both)

    def _step(self, edge: Phase, step_size: float) -> Phase | None:
        """The coarsest split that keeps the energy. It counts only if the way back would choose the same
        split."""
        self.steps += 1
        for halvings in range(MOST_HALVINGS + 1):
            if end := self._leapfrog(edge, step_size, 2**halvings):
                break
        else:
            self.diverged = True
            return None
        self.split_steps += halvings > 0
        self.acceptance_sum += 0.0 if halvings else math.exp(min(self._start.energy - end.energy, 0.0))
        for fewer in range(halvings):
            if self._leapfrog(end, -step_size, 2**fewer):
                return None
        return end

    def _leapfrog(self, start: Phase, length: float, pieces: int) -> Phase | None:
        """None as soon as the energies on the way spread too far: a test that reads the same in both
        directions."""
        phase = start
        size = length / pieces
        lowest = highest = start.energy
        for _ in range(pieces):
            momentum = phase.momentum + size / 2 * phase.place.force
            place = self._displace(phase.place.position, size * momentum)
            phase = Phase(place, momentum + size / 2 * place.force)
            lowest, highest = min(lowest, phase.energy), max(highest, phase.energy)
            if not highest - lowest <= LARGEST_ENERGY_CHANGE:
                return None
        return phase

    def _leaf(self, phase: Phase) -> _Tree:
        log_weight = phase.place.log_density - phase.kinetic_energy
        return _Tree(phase, phase, phase, log_weight, phase.momentum)

    def _joined(self, first: _Tree, second: _Tree, log_chance_of_second: float) -> _Tree:
        sample = second.sample if -self._rng.standard_exponential() < log_chance_of_second else first.sample
        log_weight = float(np.logaddexp(first.log_weight, second.log_weight))
        return _Tree(first.near, second.far, sample, log_weight, first.momentum_sum + second.momentum_sum)


def _turned(first: _Tree, second: _Tree) -> bool:
    """Over the whole, and over each half with one step of the other, which catches turns that straddle the
    join."""
    spans = [(first.near, second.far, first.momentum_sum + second.momentum_sum)]
    if first.near is not first.far:  # between two points, the other spans are the same
        spans.append((first.near, second.near, first.momentum_sum + second.near.momentum))
        spans.append((first.far, second.far, second.momentum_sum + first.far.momentum))
    return any(min(total.dot(one.momentum), total.dot(other.momentum)) <= 0 for one, other, total in spans)
