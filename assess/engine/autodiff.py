"""The engine's derivatives, by JAX, from one function J(θ, states, data).

The states are blocks by states per block, and J may couple a block only to its neighbours.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from assess.engine.band import Array, Factor
from assess.engine.estimate import Fit
from assess.engine.problem import Expansion
from assess.engine.xla import jit, use_double_precision

ModelFunction = Callable[[Any, Any, Any], Any]

# Columns of a Hessian taken at once: few enough for the work to stay in the processor's cache.
_BATCH = 16


class JaxModel:
    """The compiled derivatives of a model. New data of the same shapes compile nothing."""

    def __init__(self, joint_nll: ModelFunction) -> None:
        def expand(theta: Any, states: Any, data: Any) -> Any:
            slope = jax.value_and_grad(lambda u: joint_nll(theta, u, data))
            (value, gradient), push = jax.linearize(slope, states)
            return value, gradient, jax.vmap(lambda seed: push(seed)[1])(_seeds(*states.shape))

        def with_trace(theta: Any, states: Any, data: Any, weights: Any) -> Any:
            value, _, products = expand(theta, states, data)
            return value + 0.5 * jnp.vdot(weights, products)

        def hessian_product(theta: Any, states: Any, data: Any, d_theta: Any, d_states: Any) -> Any:
            slope = jax.grad(lambda t, u: joint_nll(t, u, data), (0, 1))
            return jax.jvp(slope, (theta, states), (d_theta, d_states))[1]

        def hessian(theta: Any, states: Any, data: Any) -> Any:
            push = jax.linearize(jax.grad(lambda t: joint_nll(t, states, data)), theta)[1]
            size, batches = len(theta), -(-len(theta) // _BATCH)
            seeds = jnp.eye(batches * _BATCH, size).reshape(batches, _BATCH, size)
            return jax.lax.map(jax.vmap(push), seeds).reshape(-1, size)[:size]

        self.expand = jit(expand)
        self.trace_gradient = jit(jax.grad(with_trace, (0, 1)))
        self.hessian_product = jit(hessian_product)
        self.value_and_gradient = jit(jax.value_and_grad(joint_nll))
        self.hessian = jit(hessian)

    def to_band(self, products: Any) -> Array:
        return _products_to_band(np.asarray(products))

    def to_weights(self, band: Array, blocks: int, size: int) -> Any:
        return _band_to_weights(band, blocks, size)

    def bind(self, data: Any, shape: tuple[int, int]) -> "JaxJoint":
        use_double_precision()
        return JaxJoint(self, jax.device_put(data), shape)

    def delta(self, function: ModelFunction, fit: Fit, joint: "JaxJoint") -> tuple[Array, Array]:
        """The values of `function(θ, states, data)` at a fit, and their delta-method standard errors."""
        (d_theta, d_states), values = _jacobian(function)(
            fit.theta, fit.states.reshape(joint.shape), joint.data
        )
        d_states = np.asarray(d_states).reshape(len(values), fit.states.size)
        return np.asarray(values), fit.delta_standard_errors(np.asarray(d_theta), d_states)


@cache
def _jacobian(function: ModelFunction) -> Callable[..., Any]:
    return jit(jax.jacrev(lambda *arguments: (function(*arguments),) * 2, (0, 1), has_aux=True))


@dataclass(frozen=True)
class JaxJoint:
    model: JaxModel
    data: Any
    shape: tuple[int, int]

    def expand(self, theta: Array, states: Array) -> Expansion:
        kind = _WithStates if states.size else _WithoutStates
        return kind(self.model, (theta, states.reshape(self.shape), self.data))


def _seeds(blocks: int, size: int) -> Array:
    """Directions whose products with H determine it: each state of all even blocks, then of all odd ones."""
    colours = min(blocks, 2)
    chosen = np.arange(blocks) % 2 == np.arange(colours)[:, None]
    return np.einsum("cb,ij->cibj", chosen, np.eye(size)).reshape(colours * size, blocks, size)


@cache
def band_places(blocks: int, size: int) -> tuple[NDArray[np.int64], ...]:
    """The (row, column) in a block column of H, diagonal block on top, of each entry of the band."""
    column, offset = np.indices((size, min(blocks, 2) * size))
    return column + offset, column


def _products_to_band(products: Array) -> Array:
    _, blocks, size = products.shape
    by_colour = products.reshape(-1, size, blocks, size)
    columns = np.zeros((blocks, 3 * size, size))
    for t in range(blocks):
        columns[t, :size] = by_colour[t % 2, :, t]
        if t + 1 < blocks:
            # The other colour gives H[t + 1, t] + H[t − 1, t], and the second is known from the block before.
            known = columns[t - 1, size : 2 * size].T if t else 0.0
            columns[t, size : 2 * size] = by_colour[1 - t % 2, :, t] - known
    row, column = band_places(blocks, size)
    return columns[:, row, column].reshape(blocks * size, -1)


def _band_to_weights(band: Array, blocks: int, size: int) -> Array:
    """Weights whose inner product with the seeds' products is tr(W·H): the adjoint of `_products_to_band`."""
    columns = np.zeros((blocks, 3 * size, size))
    row, column = band_places(blocks, size)
    columns[:, row, column] = band.reshape(blocks, size, -1)
    weights = np.zeros((min(blocks, 2), size, blocks, size))
    below = np.zeros((size, size))
    for t in reversed(range(blocks)):
        weights[t % 2, :, t] = columns[t, :size] + np.tril(columns[t, :size], -1).T
        if t + 1 < blocks:
            below = 2 * columns[t, size : 2 * size] - below.T
            weights[1 - t % 2, :, t] = below
    return weights.reshape(-1, blocks, size)


class _WithStates:
    def __init__(self, model: JaxModel, arguments: tuple[Array, Array, Any]) -> None:
        self.model, self.arguments = model, arguments
        self.theta, self.states, _ = arguments
        value, gradient, products = model.expand(*arguments)
        self.value = float(value)
        self.gradient = np.asarray(gradient).ravel()
        self.hessian = model.to_band(products)

    def trace_gradient(self, weights: Array) -> tuple[Array, Array]:
        by_theta, by_states = self.model.trace_gradient(
            *self.arguments, self.model.to_weights(weights, *self.states.shape)
        )
        return np.asarray(by_theta), np.asarray(by_states).ravel()

    def cross_product(self, direction: Array) -> Array:
        direction = direction.reshape(self.states.shape)
        return np.asarray(
            self.model.hessian_product(*self.arguments, np.zeros_like(self.theta), direction)[0]
        )

    @cached_property
    def _theta_columns(self) -> tuple[Array, Array]:
        still = np.zeros_like(self.states)
        columns = [
            self.model.hessian_product(*self.arguments, unit, still) for unit in np.eye(len(self.theta))
        ]
        return np.array([c[0] for c in columns]), np.array([np.asarray(c[1]).ravel() for c in columns]).T

    def cross(self) -> Array:
        return self._theta_columns[1]

    def curvature(self, factor: Factor) -> Array:
        """The Hessian of J with the states kept at their mode, which leaves out only log det H."""
        direct, cross = self._theta_columns
        return direct - cross.T @ factor.solve(cross)


class _WithoutStates:
    def __init__(self, model: JaxModel, arguments: tuple[Array, Array, Any]) -> None:
        self.model, self.arguments = model, arguments
        value, by_theta = model.value_and_gradient(*arguments)
        self.value, self.by_theta = float(value), np.asarray(by_theta)
        self.gradient, self.hessian = np.zeros(0), np.zeros((0, 1))

    def trace_gradient(self, weights: Array) -> tuple[Array, Array]:
        return self.by_theta, self.gradient

    def cross_product(self, direction: Array) -> Array:
        return np.zeros_like(self.by_theta)

    def cross(self) -> Array:
        return np.zeros((0, len(self.by_theta)))

    def curvature(self, factor: Factor) -> Array:
        return np.asarray(self.model.hessian(*self.arguments))
