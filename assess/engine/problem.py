"""What a model gives the engine.

J(θ, u) is the joint negative log-likelihood of fixed effects θ and states u, and H = ∂²J/∂u².
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from assess.engine.band import Array, Factor


class Expansion(Protocol):
    """J and its derivatives at one (θ, u). The attributes are needed always, the methods only at a mode."""

    value: float
    gradient: Array  # ∂J/∂u
    hessian: Array  # H, as a band

    def trace_gradient(self, weights: Array) -> tuple[Array, Array]:
        """The derivatives by θ and by u of J + ½·tr(W·H), for a constant band W."""

    def cross_product(self, direction: Array) -> Array:
        """directionᵀ·∂²J/∂u∂θ."""

    def cross(self) -> Array:
        """∂²J/∂u∂θ, states by fixed effects."""

    def curvature(self, factor: Factor) -> Array:
        """A cheap likeness of the marginal's Hessian to steer by. With no states it must be exact."""


class Joint(Protocol):
    """A model with its data."""

    def expand(self, theta: Array, states: Array) -> Expansion: ...


@dataclass(frozen=True)
class Parameters:
    """The fixed effects, on scales where 1 is a large change (logs, logits). Equal bounds hold one fixed."""

    names: tuple[str, ...]
    start: Array
    lower: Array | None = None
    upper: Array | None = None
    # Those whose rows `Expansion.curvature` gets wrong, as it does if it leaves out log det H.
    scales: NDArray[np.bool_] | None = None
    # What a user can try when the parameter of that name cannot be estimated.
    advice: Mapping[str, str] = field(default_factory=dict)

    def bounds(self) -> tuple[Array, Array]:
        unbounded = np.full(len(self.names), np.inf)
        return (
            -unbounded if self.lower is None else np.asarray(self.lower, float),
            unbounded if self.upper is None else np.asarray(self.upper, float),
        )


@dataclass(frozen=True)
class Settings:
    max_iterations: int = 400
    # The verdict's limit on the gradient. The search aims a hundred times lower.
    gradient_tolerance: float = 1e-4
    # A direction with less curvature than this (a standard error over 100) is unidentified.
    flat_curvature: float = 1e-4
    # The fewest BFGS steps between two uses of `Expansion.curvature`: raise it where that is dear.
    steps_per_curvature: int = 1
