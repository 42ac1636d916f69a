"""The Laplace approximation at given fixed effects, and its exact gradient."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from assess.engine.band import Array, Factor, factorise
from assess.engine.problem import Expansion, Joint

# Newton's method converges quadratically, so a step this small leaves an error near rounding.
_LAST_STEP = 1e-9
_LONGEST_STEP = 3.0


class NoMode(ArithmeticError):
    """The states have no most likely value that Newton's method can find."""


@dataclass(frozen=True)
class Point:
    """The marginal negative log-likelihood at θ, with the states at their mode."""

    theta: Array
    states: Array
    expansion: Expansion
    factor: Factor

    @property
    def joint(self) -> float:
        return self.expansion.value

    @cached_property
    def value(self) -> float:
        return self.joint + 0.5 * (self.factor.log_determinant() - self.states.size * np.log(2 * np.pi))

    @cached_property
    def inverse_band(self) -> Array:
        return self.factor.inverse_band() if self.states.size else self.factor.lower

    @cached_property
    def gradient(self) -> Array:
        # d log det H = tr(H⁻¹·dH) needs H⁻¹ only where H is not zero. The mode moves by −H⁻¹·∂²J/∂u∂θ.
        by_theta, by_states = self.expansion.trace_gradient(self.inverse_band)
        if self.states.size == 0:
            return by_theta
        return by_theta - self.expansion.cross_product(self.factor.solve(by_states))

    @cached_property
    def sensitivity(self) -> Array:
        """∂mode/∂θ, states by fixed effects."""
        return -self.factor.solve(self.expansion.cross())


def marginal(joint: Joint, theta: Array, states: Array, max_steps: int = 200) -> Point:
    """Find the mode of the states by a damped Newton search from `states`."""
    theta, states = np.asarray(theta, float), np.asarray(states, float).ravel()
    here = joint.expand(theta, states)
    if not np.isfinite(here.value):
        raise NoMode("the likelihood is not finite")
    ridge, previous = 0.0, np.inf
    for _ in range(max_steps):
        factor, ridge = _positive_factor(here.hessian, ridge)
        step = -factor.solve(here.gradient)
        length = float(np.abs(step).max(initial=0.0))
        at_rounding_error = previous / 2 < length < 1e-6
        if ridge == 0 and (length < _LAST_STEP or at_rounding_error):
            return Point(theta, states, here, factor)
        previous = length
        states, here = _descend(joint, theta, states, here, step / max(1.0, length / _LONGEST_STEP))
    raise NoMode("the states did not settle")


def nearby(joint: Joint, point: Point, shift: Array) -> Point:
    """The marginal a tiny `shift` away, where moving the mode to first order is enough."""
    theta, states = point.theta + shift, point.states + point.sensitivity @ shift
    expansion = joint.expand(theta, states)
    factor = factorise(expansion.hessian)
    return marginal(joint, theta, states) if factor is None else Point(theta, states, expansion, factor)


def _positive_factor(hessian: Array, last_ridge: float) -> tuple[Factor, float]:
    ridge = 0.0
    while ridge < 1e12:
        # Twice the ridge that is needed keeps the matrix well away from singular.
        if (factor := factorise(hessian, ridge)) is not None:
            return (factorise(hessian, 2 * ridge) or factor) if ridge else factor, ridge
        ridge = max(4 * ridge, last_ridge / 16, 1e-3)
    raise NoMode("the states' Hessian is not finite")


def _descend(
    joint: Joint, theta: Array, states: Array, here: Expansion, step: Array
) -> tuple[Array, Expansion]:
    rounding = 1e-11 * (1 + abs(here.value))
    for _ in range(20):
        there = joint.expand(theta, states + step)
        if there.value <= here.value + 1e-4 * (here.gradient @ step) + rounding:
            return states + step, there
        step = step / 3
    raise NoMode("no step improves the states")
