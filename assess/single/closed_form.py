"""The part of the likelihood whose derivatives are written out by hand, in `kernels`."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from assess.engine import Array
from assess.single import kernels
from assess.single.configuration import UNUSED
from assess.single.equations import Equations
from assess.single.noise import Covariance
from assess.single.parts import Errors, Information, Linearised, Plan, sums


class ClosedForm:
    """A `Part` made of normal equations of the common form."""

    def __init__(self, plan: Plan, equations: Equations) -> None:
        self.equations = equations
        self.effect_count = len(plan.effects.names)
        self.state_count = plan.states.size
        self.slots = (equations.slot_start, equations.term_start, equations.slot_state)
        self.offset_rows = np.flatnonzero(equations.offset_effect != UNUSED)
        self.link_rows = np.flatnonzero(equations.link_effect != UNUSED)
        self.link_slots = np.flatnonzero(equations.link_effect[equations.slot_row] != UNUSED)
        # A stock–recruit curve reaches back as many years as the recruits are old, which widens the band.
        earliest = np.minimum.reduceat(equations.slot_state, equations.slot_start[:-1])
        latest = np.maximum.reduceat(equations.slot_state, equations.slot_start[:-1])
        self.width = int((latest[equations.noise.left] - earliest[equations.noise.right]).max()) + 1
        self._latest: tuple[Covariance, Array, Array] | None = None

    def expand(self, theta: Array, states: Array, gradient: Array, band: Array) -> "_Derivatives":
        # The search for the mode asks many times at one θ.
        if self._latest is None or not np.array_equal(self._latest[0].theta, theta):
            equations = self.equations
            padded = np.append(theta, 0.0)  # so that UNUSED picks 0
            constant = equations.constant + equations.offset_sign * padded[equations.offset_effect]
            try:
                covariance = Covariance(equations.noise, theta.copy())
            except np.linalg.LinAlgError:
                covariance = Covariance(equations.noise, np.zeros_like(theta))
                constant = np.full_like(constant, np.nan)
            self._latest = covariance, constant, padded[equations.link_effect]
        return _Derivatives(self, states, gradient, band, *self._latest)


class _Derivatives:
    """A `PartExpansion`. The symbols are those of `kernels`."""

    def __init__(
        self,
        model: ClosedForm,
        states: Array,
        gradient: Array,
        band: Array,
        covariance: Covariance,
        constant: Array,
        link_parameter: Array,
    ) -> None:
        self.model = model
        self.equations = equations = model.equations
        self.covariance = covariance
        self.local = kernels.residuals(
            states,
            constant,
            link_parameter,
            equations.link,
            *model.slots,
            equations.slot_sign,
            equations.slot_level,
        )
        self.residual, self.psi, self.jacobian, self.b, _ = self.local
        self.pairs = (equations.noise.left, equations.noise.right, covariance.precision)
        self.score = np.zeros(len(constant))
        kernels.assemble(gradient, band, self.score, self.local, model.slots, self.pairs)
        self.value = 0.5 * float(self.residual @ self.score) + covariance.normaliser

    def trace_gradient(self, weights: Array) -> tuple[Array, Array]:
        equations, residual = self.equations, self.residual
        spread, bend, by_slot, by_link = kernels.trace_terms(
            weights, self.score, self.local, self.model.slots, self.pairs
        )
        left, right, _ = self.pairs
        by_residual = self.score + 0.5 * self._times_precision(bend)
        by_precision = 0.5 * (spread + (residual + bend)[left] * residual[right])
        by_slot += by_residual[equations.slot_row] * self.jacobian
        by_states = sums(equations.slot_state, by_slot, self.model.state_count)
        return self._to_theta(by_residual, by_link, by_precision) + self.covariance.slopes[1], by_states

    def cross_product(self, direction: Array) -> Array:
        equations = self.equations
        left, right, _ = self.pairs
        along = direction[equations.slot_state]
        moved = sums(equations.slot_row, self.jacobian * along)
        by_link = -self.score * self.psi[:, 5] * sums(equations.slot_row, self.b * along)
        return self._to_theta(self._times_precision(moved), by_link, moved[left] * self.residual[right])

    def cross(self) -> Array:
        equations, slots = self.equations, self.model.link_slots
        cross = self._to_states(self._score_slopes)
        rows = equations.slot_row[slots]
        bending = -self.score[rows] * self.psi[rows, 5] * self.b[slots]
        np.add.at(cross, (equations.slot_state[slots], equations.link_effect[rows]), bending)
        return cross

    def information(self) -> Information:
        noise = self.equations.noise
        weight = np.ones(self.model.effect_count)
        weight[noise.slope_effect] = np.sqrt(0.5)
        slopes = self._score_slopes * weight
        working = kernels.sparse_times(
            noise.left, noise.right, self.covariance.covariance, slopes, len(slopes)
        )
        return Information(slopes.T @ working, self._to_states(slopes))

    def errors(self) -> Errors:
        equations = self.equations
        return Errors(equations.fleet, equations.year, equations.column, self.residual)

    def linearised(self) -> Linearised:
        equations, noise = self.equations, self.equations.noise
        count = len(self.residual)
        whitening = csr_array((self.covariance.whitening, (noise.left, noise.right)), (count, count))
        slots = (equations.slot_row, equations.slot_state)
        jacobian = csr_array((self.jacobian, slots), (count, self.model.state_count))
        return Linearised(
            self.errors(),
            standardised=whitening @ self.residual,
            jacobian=whitening @ jacobian,
            sd=1 / whitening.diagonal(),
            weight=np.ones(count),
        )

    def _times_precision(self, vector: Array) -> Array:
        left, right, precision = self.pairs
        return sums(left, precision * vector[right])

    def _to_theta(self, by_residual: Array, by_link: Array, by_precision: Array) -> Array:
        """The chain rule, from derivatives by r, by the link parameters at constant r, and by P."""
        equations, noise, size = self.equations, self.equations.noise, self.model.effect_count
        # Adding 1 moves UNUSED into a bin that is then dropped.
        total = sums(equations.offset_effect + 1, equations.offset_sign * by_residual, size + 1)
        total += sums(equations.link_effect + 1, by_link - self.psi[:, 4] * by_residual, size + 1)
        through_noise = self.covariance.slopes[0] * by_precision[noise.slope_pair]
        return total[1:] + sums(noise.slope_effect, through_noise, size)

    def _to_states(self, by_row: Array) -> Array:
        equations = self.equations
        size = self.model.state_count
        return kernels.sparse_times(equations.slot_state, equations.slot_row, self.jacobian, by_row, size)

    @cached_property
    def _score_slopes(self) -> Array:
        """∂s/∂θ = P·∂r/∂θ + ∂P/∂θ·r."""
        equations, noise = self.equations, self.equations.noise
        offsets, links = self.model.offset_rows, self.model.link_rows
        moves = np.zeros((len(self.residual), self.model.effect_count))
        moves[offsets, equations.offset_effect[offsets]] = equations.offset_sign[offsets]
        moves[links, equations.link_effect[links]] = -self.psi[links, 4]
        cells = noise.slope_left * moves.shape[1] + noise.slope_effect
        reweighted = sums(cells, self.covariance.slopes[0] * self.residual[noise.slope_right], moves.size)
        return kernels.sparse_times(*self.pairs, moves, len(moves)) + reweighted.reshape(moves.shape)
