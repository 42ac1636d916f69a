"""Coordinates y in which the limits that a posterior leans on are nearly flat.

A species that only just replaces itself holds the posterior in a thin, curved shell along that limit, and a
straight leapfrog step soon leaves the shell. So the gradient move runs in y. Any point is a `base`, on a
plane through the posterior's centre, plus a height along one direction for each limit. x and y share a base:

    height of x = bend(base) + margin(height of y)

The bend is the height of the limit itself. `margin` packs the small margins less tightly than the large,
since the likelihood changes with about their logarithm. The map is one to one whatever was fitted, and its
Jacobian is known, so a poor fit costs speed but leaves the chain exact.

Far from the limits the bend is of no use and was never measured, and it would keep the chains out. So each
trajectory draws whether to run in y or in x, with a chance that depends on the margins. Its points are
weighed by the chance of that same draw there, which makes the draw a Gibbs step of an auxiliary variable.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calibrate.posterior.priors import Priors
from calibrate.posterior.process import Floats
from calibrate.posterior.sources import Indices

# Far from a limit, a step covers 1 + _STRETCH times as much margin as it does beyond the limit. More would
# magnify the error in its direction, and make the posterior stiff out there.
_STRETCH = 5.0
_LOG_STRETCH = float(np.log(_STRETCH))
_USUAL_SLOPE = 1 + _STRETCH / (1 + _STRETCH)  # of `_stretched` at 0, where the margin is about its width
_MOST_NEWTON_STEPS = 50
_EVEN_AT = 5.0  # the least margin, in widths, at which y and x are drawn equally often
_LEAST_CHANCE = 0.1  # of either, so that a poor fit cannot trap a chain


@dataclass(frozen=True)
class Limits:
    """The shape of some limits, as a checkpoint holds it. Each limit has a row of the later arrays."""

    elements: Indices  # of x: the free static parameters, on which alone the margins depend
    centre: Floats  # of those elements
    normals: Floats  # the mean slopes of the margin by those elements
    directions: Floats  # over all of x: each raises one margin by 1, and leaves the others
    widths: Floats  # the usual margin
    # The bend is a quadratic in its inputs less their usual values. Those inputs are the base's elements, and
    # then the same on the parameters' own scales, which level off where a prior has a bound.
    usual_inputs: Floats
    constant: Floats
    linear: Floats
    quadratic: Floats  # a symmetric matrix for each limit


class Mapped(NamedTuple):
    x: Floats
    log_jacobian: float  # ln |dx / dy|
    # From a log density's gradient by x, to the gradient by y of that density plus `log_jacobian`.
    pullback: Callable[[Floats], Floats]
    log_chance: float  # that a trajectory from here would draw these coordinates


class Coordinates:
    """y is x itself, for a posterior that leans on no limit."""

    def to_x(self, y: Floats) -> Mapped:
        return Mapped(y, 0.0, lambda by_x: by_x, 0.0)

    def from_x(self, x: Floats) -> Floats:
        return x


class Straightened(Coordinates):
    def __init__(self, limits: Limits, priors: Priors) -> None:
        """`priors` are those of all of x."""
        self._limits = limits
        self._priors = priors[limits.elements]
        self._units = _USUAL_SLOPE * limits.widths  # of y's heights, so that usual steps keep their length
        self._own_directions = np.ascontiguousarray(limits.directions[:, limits.elements])

    def to_x(self, y: Floats) -> Mapped:
        limits = self._limits
        heights, bend, bend_slopes = self._heights_and_bend(y)
        stretched, slope, second_slope = _stretched(heights / self._units)
        x = y + (bend + limits.widths * stretched - heights).dot(limits.directions)
        log_jacobian = float(np.add.reduce(np.log(slope / _USUAL_SLOPE)))

        def pullback(by_x: Floats) -> Floats:
            by_rise = limits.directions.dot(by_x)
            by_base = by_rise.dot(bend_slopes)
            by_heights = by_rise * (slope / _USUAL_SLOPE - 1) + second_slope / (slope * self._units)
            by_y = by_x.copy()
            by_y[limits.elements] += by_base + (by_heights - self._own_directions.dot(by_base)).dot(
                limits.normals
            )
            return by_y

        return Mapped(x, log_jacobian, pullback, math.log(_chance_of_y(stretched)))

    def from_x(self, x: Floats) -> Floats:
        heights, bend, _ = self._heights_and_bend(x)
        own_heights = self._units * _unstretched((heights - bend) / self._limits.widths)
        return x + (own_heights - heights).dot(self._limits.directions)

    def chance(self, x: Floats) -> float:
        """That a trajectory from x runs in these coordinates."""
        heights, bend, _ = self._heights_and_bend(x)
        return _chance_of_y((heights - bend) / self._limits.widths)

    def _heights_and_bend(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        """A point's heights, the bend at its base, and the bend's slopes by that base's `elements`."""
        limits, static = self._limits, point[self._limits.elements]
        heights = limits.normals.dot(static - limits.centre)
        base = static - heights.dot(self._own_directions)
        values, value_slopes = self._priors.value_with_slope(base)
        inputs = np.concatenate([base, values]) - limits.usual_inputs
        curving = limits.quadratic.dot(inputs)
        secants = limits.linear + curving
        by_inputs = secants + curving
        slopes = by_inputs[:, : base.size] + by_inputs[:, base.size :] * value_slopes
        return heights, limits.constant + secants.dot(inputs), slopes


class _Unstraightened(Coordinates):
    """x itself, when it was drawn in place of y."""

    def __init__(self, other: Straightened) -> None:
        self._other = other

    def to_x(self, y: Floats) -> Mapped:
        return super().to_x(y)._replace(log_chance=math.log(1 - self._other.chance(y)))


def drawn_coordinates(
    limits: Limits | None, priors: Priors, x: Floats, rng: np.random.Generator
) -> Coordinates:
    """For one trajectory from x."""
    if limits is None:
        return Coordinates()
    straightened = Straightened(limits, priors)
    return straightened if rng.random() < straightened.chance(x) else _Unstraightened(straightened)


def _chance_of_y(margins_in_widths: Floats) -> float:
    distance = max(min(margins_in_widths.tolist()), 0.0) / _EVEN_AT
    return _LEAST_CHANCE + (1 - 2 * _LEAST_CHANCE) / (1 + distance * distance)


def _stretched(r: Floats) -> tuple[Floats, Floats, Floats]:
    """A margin in widths, and its two derivatives. It goes as r + eʳ until its slope nears 1 + `_STRETCH`."""
    shifted = r - _LOG_STRETCH
    softplus = np.logaddexp(0.0, shifted)
    share = np.exp(shifted - softplus)
    gain = _STRETCH * share
    return r + _STRETCH * softplus, 1 + gain, gain * (1 - share)


def _unstretched(target: Floats) -> Floats:
    """By Newton's method. The curve is convex and the first guess is too high, so it cannot overshoot."""
    r = target
    for _ in range(_MOST_NEWTON_STEPS):
        stretched, slope, _ = _stretched(r)
        change = (stretched - target) / slope
        r = r - change
        if not np.abs(change).max() > 1e-9:  # the next change would be about its square
            break
    return r
