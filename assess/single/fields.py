"""Weights, maturity or M as a random field over years and ages, of which the table is a noisy record.

The field P is on the log scale, or the logit scale for maturity. It is normal about a mean for each age, with
precision Q/ς². Q = I + Σ ψⱼ·Lⱼ, and Lⱼ is the Laplacian of a graph that joins each cell to the same age a
year later, to the same cohort a year later, or (if there is a third) the plus group to itself.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, dia_array, eye_array
from scipy.special import expit, logit

from assess.engine import Array
from assess.engine.band import factorise
from assess.single.configuration import UNUSED
from assess.single.effects import FIELD_FAMILIES
from assess.single.parts import PROCESS, Errors, Information, Linearised, Plan, sums
from assess.single.stock import Integers, Stock


def field_observations(stock: Stock, table: str) -> Array:
    """The values of a table that bear on its field, and NaN elsewhere. A weight or M of 0 has no log."""
    values = getattr(stock.biology, table)
    if table == "maturity":
        return 0.5 + (1 - 1e-6) * (values - 0.5)  # the beta density has no value at 0 or 1
    return np.where(values > 0, values, np.nan)


def from_field(table: str, field: Array) -> Array:
    """The weights, maturities or M that the values of a field stand for."""
    return expit(field) if table == "maturity" else np.exp(field)


def rough_field(stock: Stock, table: str, years: int) -> Array:
    """A start for a field of that many years: the table, with its gaps filled by interpolation."""
    values = field_observations(stock, table)
    values = logit(np.clip(values, 0.005, 0.995)) if table == "maturity" else np.log(values)
    field = np.full((years, values.shape[1]), np.nanmean(values))
    for age, series in enumerate(values.T):
        if (known := np.flatnonzero(np.isfinite(series))).size:
            field[:, age] = np.interp(np.arange(years), known, series[known])
    return field


def _laplacian(size: int, start: Integers, end: Integers) -> csr_array:
    differences = eye_array(size, format="csr")[start.ravel()] - eye_array(size, format="csr")[end.ravel()]
    return csr_array(differences.T @ differences)


class FieldPrior:
    """The `Part` that holds one field's density. It is quadratic, so it has no third derivatives."""

    def __init__(self, plan: Plan, table: str) -> None:
        grid = plan.states.fields[table]
        families = FIELD_FAMILIES[table]
        self.year, age = np.nonzero(grid != UNUSED)
        self.states = grid[self.year, age]
        self.effect_count = len(plan.effects.names)
        self.state_count = plan.states.size
        self.smoothing_effects = plan.effects.all_of(families.smoothing)
        self.sd_effect = int(plan.effects.index(families.sd, 0))
        self.mean_effect = plan.effects.index(families.mean, plan.configuration.processes[table].mean[age])

        size, ages = len(self.states), grid.shape[1]
        cell = np.arange(size).reshape(-1, ages)
        graphs = [(cell[:-1], cell[1:]), (cell[:-1, :-1], cell[1:, 1:]), (cell[:-1, -1], cell[1:, -1])]
        self.laplacians = [_laplacian(size, *graph) for graph in graphs[: len(self.smoothing_effects)]]
        # The Laplacians again, as bands over the field's own cells.
        self.bands = np.zeros((len(self.laplacians), size, ages + 2))
        for band, laplacian in zip(self.bands, self.laplacians, strict=True):
            for offset in (0, ages, ages + 1):
                band[: size - offset, offset] = laplacian.diagonal(offset)
        # The entries of those bands that are not zero, and where each lies in the model's band.
        self.entries = np.nonzero(self.bands.any(axis=0))
        first, offset = self.entries
        self.places = (self.states[first], self.states[first + offset] - self.states[first])
        self.times_counted = np.where(offset == 0, 1.0, 2.0)  # in a trace, as the band holds one triangle
        self.width = int(self.places[1].max()) + 1

    def expand(self, theta: Array, states: Array, gradient: Array, band: Array) -> "_Derivatives":
        here = _Derivatives(self, theta, states)
        gradient[self.states] += here.score
        band[self.places] += here.q[self.entries] / here.variance
        return here


class _Derivatives:
    """A `PartExpansion`."""

    def __init__(self, field: FieldPrior, theta: Array, states: Array) -> None:
        self.field = field
        self.psi = np.exp(theta[field.smoothing_effects])
        self.variance = np.exp(2 * theta[field.sd_effect])
        self.q = np.tensordot(self.psi, field.bands, 1)
        self.q[:, 0] += 1
        self.factor = factorise(self.q)
        self.deviation = states[field.states] - theta[field.mean_effect]
        # ∂score/∂log ψ, for each graph
        self.pulls = np.array([laplacian @ self.deviation for laplacian in field.laplacians])
        self.pulls *= self.psi[:, None] / self.variance
        self.score = self.deviation / self.variance + self.pulls.sum(axis=0)
        log_determinant = self.factor.log_determinant() if self.factor else np.nan
        normaliser = len(self.score) * np.log(2 * np.pi * self.variance) - log_determinant
        self.value = 0.5 * float(normaliser + self.deviation @ self.score)

    def trace_gradient(self, weights: Array) -> tuple[Array, Array]:
        field = self.field
        assert self.factor is not None
        spread = weights[field.places] * field.times_counted / self.variance
        prior_spread = self.factor.inverse_band()[field.entries] * field.times_counted
        cell, offset = field.entries
        traces = self.psi * (field.bands[:, cell, offset] @ (spread - prior_spread))
        by_theta = -sums(field.mean_effect, self.score, field.effect_count)
        by_theta[field.smoothing_effects] = 0.5 * (self.pulls @ self.deviation + traces)
        by_theta[field.sd_effect] = (
            len(self.score) - self.deviation @ self.score - spread @ self.q[field.entries]
        )
        return by_theta, self._to_states(self.score)

    def cross_product(self, direction: Array) -> Array:
        return direction[self.field.states] @ self._score_slopes

    def cross(self) -> Array:
        return self._to_states(self._score_slopes)

    def information(self) -> Information:
        assert self.factor is not None
        slopes = self._score_slopes.copy()
        slopes[:, [*self.field.smoothing_effects, self.field.sd_effect]] *= np.sqrt(0.5)
        return Information(self.variance * slopes.T @ self.factor.solve(slopes), self._to_states(slopes))

    def errors(self) -> Errors:
        year = self.field.year
        return Errors(np.full(len(year), PROCESS), year, np.full(len(year), UNUSED), self.deviation)

    def linearised(self) -> Linearised:
        # A filter needs each cell given the earlier ones: Q = MᵀM with M lower triangular. That is the
        # Cholesky factor of Q with its cells in reverse.
        size, width = self.q.shape
        backwards = np.zeros_like(self.q)
        for offset in range(width):
            backwards[: size - offset, offset] = self.q[: size - offset, offset][::-1]
        factor = factorise(backwards)
        assert factor is not None
        lower = dia_array((factor.lower.T, -np.arange(width)), (size, size)).tocoo()
        rows, columns = size - 1 - lower.col, size - 1 - lower.row
        values = lower.data / np.sqrt(self.variance)
        return Linearised(
            self.errors(),
            standardised=sums(rows, values * self.deviation[columns], size),
            jacobian=csr_array((values, (rows, self.field.states[columns])), (size, self.field.state_count)),
            sd=np.sqrt(self.variance) / factor.lower[::-1, 0],
            weight=np.ones(size),
        )

    def _to_states(self, by_cell: Array) -> Array:
        by_state = np.zeros((self.field.state_count, *by_cell.shape[1:]))
        by_state[self.field.states] = by_cell
        return by_state

    @cached_property
    def _score_slopes(self) -> Array:
        """∂score/∂θ, cells by fixed effects."""
        field = self.field
        means = np.unique(field.mean_effect)
        has_mean = (field.mean_effect[:, None] == means).astype(float)
        smoothed = sum(
            psi * (graph @ has_mean) for psi, graph in zip(self.psi, field.laplacians, strict=True)
        )
        slopes = np.zeros((len(self.score), field.effect_count))
        slopes[:, means] = -(has_mean + smoothed) / self.variance
        slopes[:, field.smoothing_effects] = self.pulls.T
        slopes[:, field.sd_effect] = -2 * self.score
        return slopes
