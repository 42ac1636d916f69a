"""JAX derivatives at half the cost, for a model whose process errors are independent.

The model is J(θ, now, next, data), evaluated at now = next = the states. A term may hold block t of `now`
and block t + 1 of `next`, and J's Hessian in `next` must be diagonal. One product for each state of a block,
and one more, then give the whole of H, where the colouring of `JaxModel` needs two for each.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from assess.engine.autodiff import JaxModel, band_places
from assess.engine.band import Array
from assess.engine.xla import jit


class ChainModel(JaxModel):
    def __init__(self, joint_nll: Callable[[Any, Any, Any, Any], Any]) -> None:
        super().__init__(lambda theta, states, data: joint_nll(theta, states, states, data))

        def expand(theta: Any, states: Any, data: Any) -> Any:
            slope = jax.value_and_grad(lambda now, following: joint_nll(theta, now, following, data), (0, 1))
            (value, gradients), push = jax.linearize(lambda now: slope(now, states), states)
            blocks, size = states.shape
            seeds = jnp.broadcast_to(jnp.eye(size)[:, None], (size, blocks, size))
            within, between = jax.vmap(lambda seed: push(seed)[1])(seeds)
            diagonal = jax.jvp(lambda u: slope(states, u)[1][1], (states,), (jnp.ones_like(states),))[1]
            return value, sum(gradients), (within, between, diagonal)

        def with_trace(theta: Any, states: Any, data: Any, weights: Any) -> Any:
            value, _, products = expand(theta, states, data)
            return value + 0.5 * sum(map(jnp.vdot, weights, products))

        self.expand = jit(expand)
        self.trace_gradient = jit(jax.grad(with_trace, (0, 1)))

    def to_band(self, products: Any) -> Array:
        within, between, diagonal = map(np.asarray, products)
        blocks, size = diagonal.shape
        columns = np.zeros((blocks, 3 * size, size))
        columns[:, :size] = within.transpose(1, 2, 0) + diagonal[:, None] * np.eye(size)
        columns[:-1, size : 2 * size] = between.transpose(1, 2, 0)[1:]
        row, column = band_places(blocks, size)
        return columns[:, row, column].reshape(blocks * size, -1)

    def to_weights(self, band: Array, blocks: int, size: int) -> Any:
        columns = np.zeros((blocks, 3 * size, size))
        row, column = band_places(blocks, size)
        columns[:, row, column] = band.reshape(blocks, size, -1)
        within = columns[:, :size] + np.tril(columns[:, :size], -1).swapaxes(1, 2)
        between = np.zeros_like(within)
        between[1:] = 2 * columns[:-1, size : 2 * size]
        return within.transpose(2, 0, 1), between.transpose(2, 0, 1), within.diagonal(axis1=1, axis2=2)
