"""Minimising the marginal over the fixed effects, inside their bounds.

Far from the minimum the model's own curvature steers, as in Fisher scoring. Near it BFGS updates take over,
and Newton steps with the true Hessian finish.
"""

import numpy as np
from numpy.typing import NDArray

from assess.engine.band import Array
from assess.engine.laplace import NoMode, Point, marginal, nearby
from assess.engine.problem import Joint, Parameters, Settings

_LONGEST_STEP = 2.0
# A step that gains more log-likelihood than this has moved far enough to make the curvature stale.
_FAR = 0.5
# A step that promises less than this is within a thousandth of a standard error of the minimum.
_NEAR = 1e-7
_LEAST_CURVATURE = 1e-8
# The difference step for the Hessian, in standard errors.
_PROBE = 2e-5


def free_to_move(point: Point, lower: Array, upper: Array) -> NDArray[np.bool_]:
    """The parameters that are not pressed against a bound."""
    pressed_down = (point.theta <= lower) & (point.gradient >= 0)
    pressed_up = (point.theta >= upper) & (point.gradient <= 0)
    return ~(pressed_down | pressed_up)


class Search:
    def __init__(self, joint: Joint, parameters: Parameters, settings: Settings, states: Array) -> None:
        self.joint, self.settings = joint, settings
        self.lower, self.upper = parameters.bounds()
        self.scales = np.flatnonzero(parameters.scales) if parameters.scales is not None else np.zeros(0, int)
        self.point = marginal(joint, np.clip(parameters.start, self.lower, self.upper), states)
        if not np.isfinite(self.point.gradient).all():
            raise NoMode("the gradient is not finite")
        self.evaluations, self.iterations = 1, 0
        self.radius = _LONGEST_STEP / 2
        self._refresh()

    def run(self) -> Array:
        """Leave `point` at the minimum, or as near as it gets, and return the Hessian there."""
        for _ in range(6):
            self._approach()
            hessian, measured_at = self._hessian(), self.point
            self.metric = _positive(hessian)
            for _ in range(6):
                if self._steepness() < self.settings.gradient_tolerance / 100 or not self._step(
                    self._direction()
                ):
                    break
            if np.abs(self.point.theta - measured_at.theta).max() < 1e-3:
                return hessian
        return self._hessian()

    def _approach(self) -> None:
        fresh, age = False, 0
        while self.iterations < self.settings.max_iterations:
            before = self.point
            direction = self._direction()
            if -before.gradient @ direction < _NEAR:
                return
            moved = self._step(direction)
            if not moved and fresh:
                return
            age += 1
            stale = before.value - self.point.value > _FAR or age > 25
            fresh = not moved or (stale and age >= self.settings.steps_per_curvature)
            if fresh:
                self._refresh()
                age = 0

    def _steepness(self) -> float:
        free = free_to_move(self.point, self.lower, self.upper)
        return float(np.abs(self.point.gradient[free]).max(initial=0.0))

    def _refresh(self) -> None:
        point = self.point
        curvature = np.array(point.expansion.curvature(point.factor))
        self.sensitivity = point.sensitivity
        for index in self.scales if point.states.size else ():
            shift = _PROBE * np.eye(len(point.theta))[index]
            curvature[index] = curvature[:, index] = self._gradient_change(shift) / _PROBE
        self.metric = _positive(curvature)

    def _gradient_change(self, shift: Array) -> Array:
        self.evaluations += 1
        try:
            return nearby(self.joint, self.point, shift).gradient - self.point.gradient
        except NoMode:
            return np.full(len(shift), np.nan)

    def _hessian(self) -> Array:
        point = self.point
        if point.states.size == 0:
            return point.expansion.curvature(point.factor)
        # Differences of the exact gradient. Taking them along the metric's own axes keeps the error small
        # beside the curvature of every direction, however weak.
        estimated = self.lower < self.upper
        block = np.ix_(estimated, estimated)
        curvatures, axes = np.linalg.eigh(self.metric[block])
        lengths = _PROBE / np.sqrt(np.maximum(curvatures, 1e-2))
        shifts = np.zeros((len(lengths), len(point.theta)))
        shifts[:, estimated] = (axes * lengths).T
        changes = np.array([self._gradient_change(shift)[estimated] for shift in shifts])
        rotated = changes.reshape(axes.shape) @ axes / lengths[:, None]
        # Each pair of axes is measured twice: the longer step has less rounding error.
        hessian = np.eye(len(point.theta))
        hessian[block] = axes @ (np.triu(rotated) + np.triu(rotated, 1).T) @ axes.T
        return hessian

    def _direction(self) -> Array:
        """The metric's Newton step, damped until no parameter moves further than the radius."""
        theta, gradient = self.point.theta, self.point.gradient
        free = free_to_move(self.point, self.lower, self.upper)
        while True:
            metric = self.metric[np.ix_(free, free)]
            step, damping = np.zeros(len(theta)), 0.0
            while True:
                step[free] = -np.linalg.solve(metric + damping * np.eye(len(metric)), gradient[free])
                if not np.abs(step).max() > self.radius:
                    break
                damping = max(4 * damping, 1e-3 * np.abs(gradient[free]).max() / self.radius)
            blocked = ((theta <= self.lower) & (step < 0)) | ((theta >= self.upper) & (step > 0))
            if not blocked.any():
                return step
            free &= ~blocked

    def _step(self, direction: Array) -> bool:
        """Backtrack along the direction until the marginal falls. Return whether it did."""
        self.iterations += 1
        here = self.point
        for attempt in range(8):
            theta = np.clip(here.theta + direction, self.lower, self.upper)
            there = self._try(theta)
            if there is not None and _improves(here, there):
                length = float(np.abs(direction).max())
                self.radius = max(length, 0.05) if attempt else min(2 * self.radius, _LONGEST_STEP)
                self.metric = _bfgs(self.metric, theta - here.theta, there.gradient - here.gradient)
                self.point = there
                return True
            direction = direction / 3
        return False

    def _try(self, theta: Array) -> Point | None:
        self.evaluations += 1
        drift = self.sensitivity @ (theta - self.point.theta)
        try:
            return marginal(self.joint, theta, self.point.states + drift, max_steps=40)
        except NoMode:
            return None


def _improves(here: Point, there: Point) -> bool:
    step = there.theta - here.theta
    slope = here.gradient @ step
    if there.value < here.value + 1e-4 * min(float(slope), 0.0):
        return bool(np.isfinite(there.gradient).all())
    # The last gains are lost in the rounding of the value, but not of the gradient.
    lost_in_rounding = abs(there.value - here.value) < 1e-9 * (1 + abs(here.value))
    return bool(lost_in_rounding and abs(there.gradient @ step) < -0.9 * slope)


def _positive(matrix: Array) -> Array:
    curvatures, axes = np.linalg.eigh(np.where(np.isfinite(matrix), matrix, np.eye(len(matrix))))
    floor = max(_LEAST_CURVATURE, 1e-14 * float(np.abs(curvatures).max()))
    return (axes * np.maximum(np.abs(curvatures), floor)) @ axes.T


def _bfgs(metric: Array, step: Array, change: Array) -> Array:
    """The BFGS update with Powell's damping, which keeps the metric positive definite."""
    expected = metric @ step
    promised, found = step @ expected, step @ change
    if not promised > 0:
        return metric
    if found < 0.2 * promised:
        share = 0.8 * promised / (promised - found)
        change, found = share * change + (1 - share) * expected, 0.2 * promised
    return metric + np.outer(change, change) / found - np.outer(expected, expected) / promised
