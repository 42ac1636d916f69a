"""The derivatives of a term, by JAX.

A row of a term holds few states, so its Hessian is small and dense. JAX differentiates one row and maps that
over a batch of rows, and NumPy adds the results into the model's band. A batch has a fixed length, so what
JAX compiles for a density serves every fleet, peel and stock whose rows have the same shape.
"""

from collections.abc import Callable, Mapping
from functools import cache, cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse import csr_array

from assess.engine import Array
from assess.engine.xla import jit
from assess.single.configuration import UNUSED
from assess.single.general.densities import Density, Values
from assess.single.general.terms import Term
from assess.single.parts import Errors, Information, Linearised, Plan, sums
from assess.single.stock import Integers

# The names and shapes of the values that are packed side by side in one row.
Packing = tuple[tuple[str, tuple[int, ...]], ...]

# The information on a log standard deviation is twice the square of its slope in z.
_LOG_SD_FAMILIES = ("logSd", "logXtraSd", "sepFlogSd", "predVarObs", "logitRecapturePhi")


class _Compiled(NamedTuple):
    """Functions of a batch of rows of fixed effects, states and data."""

    expand: Callable[..., Any]
    trace: Callable[..., Any]  # also takes the weights
    linearise: Callable[..., Any]


class _Linear(NamedTuple):
    """Row by error, and for the slopes of z then by the row's fixed effects or states."""

    error: Array
    z: Array
    log_sd: Array
    weight: Array
    by_theta: Array
    by_states: Array


@cache
def _compile(density: Density, packings: tuple[Packing, ...]) -> _Compiled:
    def values(*vectors: Any) -> Values:
        named: dict[str, Any] = {}
        for vector, packing in zip(vectors, packings, strict=True):
            start = 0
            for name, shape in packing:
                end = start + int(np.prod(shape))
                named[name] = named.get(name, 0.0) + vector[start:end].reshape(shape)
                start = end
        return named

    def nll(theta: Any, states: Any, data: Any) -> Any:
        return density.nll(values(theta, states, data))

    def expand(theta: Any, states: Any, data: Any) -> Any:
        (value, gradient), push = jax.linearize(lambda u: jax.value_and_grad(nll, 1)(theta, u, data), states)
        return value, gradient, jax.vmap(lambda seed: push(seed)[1])(jnp.eye(len(states)))

    def trace(theta: Any, states: Any, data: Any, weights: Any) -> Any:
        def with_trace(theta: Any, states: Any) -> Any:
            value, _, hessian = expand(theta, states, data)
            return value + 0.5 * jnp.sum(weights * hessian)

        cross = jax.jacfwd(jax.grad(nll, 0), 1)(theta, states, data).T
        return *jax.grad(with_trace, (0, 1))(theta, states), cross

    def linearise(theta: Any, states: Any, data: Any) -> Any:
        slopes = jax.jacfwd(lambda t, u: density.standardise(values(t, u, data)).z, (0, 1))(theta, states)
        here = values(theta, states, data)
        return *density.standardise(here), density.weight(here), *slopes

    return _Compiled(*(jit(jax.vmap(function)) for function in (expand, trace, linearise)))


def _pack(named: Mapping[str, np.ndarray], rows: int, dtype: type) -> tuple[np.ndarray, Packing]:
    columns = [np.zeros((rows, 0), dtype), *(array.reshape(rows, -1) for array in named.values())]
    return np.hstack(columns), tuple((name, array.shape[1:]) for name, array in named.items())


class TermPart:
    """The `Part` that a term makes."""

    def __init__(self, plan: Plan, term: Term) -> None:
        self.term = term
        self.rows = len(term.year)
        self.effect_count = len(plan.effects.names)
        self.state_count = plan.states.size
        self.effects, effect_packing = _pack(term.effects, self.rows, np.int64)
        self.states, state_packing = _pack(term.states, self.rows, np.int64)
        self.data, data_packing = _pack(term.data, self.rows, float)
        self.compiled = _compile(term.density, (effect_packing, state_packing, data_packing))
        is_log_sd = [name.startswith(_LOG_SD_FAMILIES) for name in plan.effects.names]
        self.information_scale = np.where(is_log_sd, np.sqrt(2), 1.0)

        # The last batch is filled up with copies of the last row.
        length = 256 if self.states.shape[1] <= 8 else 32
        padded = np.minimum(np.arange(-(-self.rows // length) * length), self.rows - 1)
        self.batches = padded.reshape(-1, length)

        # Where in the band each entry of a row's Hessian lies.
        first, second = np.broadcast_arrays(self.states[:, :, None], self.states[:, None, :])
        self.is_real = (first != UNUSED) & (second != UNUSED)
        self.column = np.where(self.is_real, np.minimum(first, second), 0)
        self.offset = np.where(self.is_real, np.abs(first - second), 0)
        self.in_band = np.flatnonzero(self.is_real & (first <= second))
        self.width = int(self.offset.max()) + 1

    def over_rows(self, function: Callable[..., Any], *arguments: Array) -> list[Array]:
        """Call a compiled function on each batch, and join its results."""
        results = [function(*(argument[batch] for argument in arguments)) for batch in self.batches]
        return [np.concatenate(pieces)[: self.rows] for pieces in zip(*results, strict=True)]

    def expand(self, theta: Array, states: Array, gradient: Array, band: Array) -> "_Derivatives":
        arguments = (np.append(theta, 0.0)[self.effects], np.append(states, 0.0)[self.states], self.data)
        values, gradients, hessians = self.over_rows(self.compiled.expand, *arguments)
        gradient += _gather(self.states, gradients, self.state_count)
        places = self.column.ravel()[self.in_band] * band.shape[1] + self.offset.ravel()[self.in_band]
        np.add.at(band.reshape(-1), places, hessians.ravel()[self.in_band])
        return _Derivatives(self, arguments, float(values.sum()))


def _gather(index: Integers, values: Array, size: int) -> Array:
    """Sum the values by their index. Adding 1 moves UNUSED into a bin that is then dropped."""
    return sums(index.ravel() + 1, values.ravel(), size + 1)[1:]


def _sparse(rows: Integers, columns: Integers, values: Array, shape: tuple[int, int]) -> csr_array:
    rows, columns = np.broadcast_arrays(rows, columns)
    used = (rows != UNUSED) & (columns != UNUSED)
    return csr_array((values[used], (rows[used], columns[used])), shape)


class _Derivatives:
    """A `PartExpansion`."""

    def __init__(self, part: TermPart, arguments: tuple[Array, Array, Array], value: float) -> None:
        self.part = part
        self.arguments = arguments
        self.value = value
        self._cross: Array | None = None

    def trace_gradient(self, weights: Array) -> tuple[Array, Array]:
        part = self.part
        by_row = weights[part.column, part.offset] * part.is_real
        by_theta, by_states, self._cross = part.over_rows(part.compiled.trace, *self.arguments, by_row)
        return _gather(part.effects, by_theta, part.effect_count), _gather(
            part.states, by_states, part.state_count
        )

    def _cross_by_row(self) -> Array:
        """∂²J/∂u∂θ, row by state by fixed effect. It is a by-product of `trace_gradient`."""
        if self._cross is None:
            self.trace_gradient(np.zeros((self.part.state_count, self.part.width)))
        assert self._cross is not None
        return self._cross

    def cross_product(self, direction: Array) -> Array:
        part = self.part
        by_row = np.einsum("rs,rse->re", np.append(direction, 0.0)[part.states], self._cross_by_row())
        return _gather(part.effects, by_row, part.effect_count)

    def cross(self) -> Array:
        part = self.part
        shape = (part.state_count, part.effect_count)
        return _sparse(
            part.states[:, :, None], part.effects[:, None, :], self._cross_by_row(), shape
        ).toarray()

    @cached_property
    def _linear(self) -> _Linear:
        return _Linear(*self.part.over_rows(self.part.compiled.linearise, *self.arguments))

    def _by_error(self, slopes: Array, index: Integers, size: int) -> csr_array:
        """Slopes that are row by error by the row's own `index`, as a matrix with a row for each error."""
        errors = np.arange(self._linear.z.size).reshape(self._linear.z.shape)
        return _sparse(errors[:, :, None], index[:, None, :], slopes, (errors.size, size))

    def information(self) -> Information:
        part, linear = self.part, self._linear
        root = np.sqrt(linear.weight)[:, :, None]
        scale = part.information_scale[part.effects][:, None, :]
        by_theta = self._by_error(root * scale * linear.by_theta, part.effects, part.effect_count)
        by_states = self._by_error(root * linear.by_states, part.states, part.state_count)
        return Information((by_theta.T @ by_theta).toarray(), (by_states.T @ by_theta).toarray())

    def errors(self) -> Errors:
        term, error = self.part.term, self._linear.error
        labels = (term.fleet, term.year[:, None], term.column)
        fleet, year, column = (np.broadcast_to(label, error.shape).ravel() for label in labels)
        return Errors(fleet, year, column, error.ravel())

    def linearised(self) -> Linearised:
        part, linear = self.part, self._linear
        return Linearised(
            self.errors(),
            standardised=linear.z.ravel(),
            jacobian=self._by_error(linear.by_states, part.states, part.state_count),
            sd=np.exp(linear.log_sd).ravel(),
            weight=linear.weight.ravel(),
        )
