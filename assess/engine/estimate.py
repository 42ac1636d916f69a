"""A fit and its uncertainty."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from assess.engine.band import Array, dense_blocks
from assess.engine.laplace import NoMode, Point
from assess.engine.problem import Joint, Parameters, Settings
from assess.engine.search import Search
from assess.engine.verdict import Verdict, judge


@dataclass(frozen=True)
class Fit:
    """Estimates with their verdict. If the search could not start, `point` is None and all is NaN."""

    names: tuple[str, ...]
    theta: Array
    states: Array
    nll: float
    joint_nll: float
    gradient: Array
    hessian: Array
    covariance: Array  # V; zero for parameters that are held, on a bound or unidentified
    verdict: Verdict
    evaluations: int
    point: Point | None

    @property
    def converged(self) -> bool:
        return self.verdict.converged

    @property
    def standard_errors(self) -> Array:
        """NaN for a parameter that was not estimated."""
        variances = np.diag(self.covariance)
        return np.sqrt(np.where(variances > 0, variances, np.nan))

    def state_covariance(self, indices: NDArray[np.int64]) -> Array:
        """H⁻¹ + G·V·Gᵀ, G = ∂mode/∂θ, among the states along the last axis, which must be near in time."""
        if self.point is None:
            return np.full((*indices.shape, indices.shape[-1]), np.nan)
        moves = self.point.sensitivity[indices]
        return dense_blocks(self.point.inverse_band, indices) + moves @ self.covariance @ moves.swapaxes(
            -1, -2
        )

    def state_standard_errors(self) -> Array:
        return np.sqrt(self.state_covariance(np.arange(self.states.size)[:, None])[:, 0, 0])

    def delta_standard_errors(self, d_theta: Array, d_states: Array) -> Array:
        """Standard errors of quantities, from their derivatives (a row each) by fixed effects and states."""
        if self.point is None:
            return np.full(len(d_theta), np.nan)
        total = d_theta + d_states @ self.point.sensitivity
        given_theta = (d_states.T * self.point.factor.solve(d_states.T)).sum(axis=0)
        return np.sqrt(given_theta + (total @ self.covariance * total).sum(axis=1))


def fit(joint: Joint, parameters: Parameters, states: Array, settings: Settings | None = None) -> Fit:
    """Maximise the marginal likelihood. A numerical failure comes back as a verdict, not an exception."""
    settings = settings or Settings()
    with np.errstate(all="ignore"):
        try:
            search = Search(joint, parameters, settings, states)
            hessian = search.run()
        except (NoMode, np.linalg.LinAlgError) as error:
            return _failure(parameters, np.size(states), str(error))
    point = search.point
    verdict, covariance = judge(point, hessian, parameters, settings)
    return Fit(
        parameters.names,
        point.theta,
        point.states,
        point.value,
        point.joint,
        point.gradient,
        hessian,
        covariance,
        verdict,
        search.evaluations,
        point,
    )


def _failure(parameters: Parameters, n_states: int, reason: str) -> Fit:
    vector = np.full(len(parameters.names), np.nan)
    matrix = np.outer(vector, vector)
    message = (
        f"The search could not get started: {reason}. "
        "Check the units of the data, and that every age and every state has observations that bear on it."
    )
    verdict = Verdict(stationary=False, max_gradient=np.nan, messages=(message,))
    states = np.full(n_states, np.nan)
    return Fit(parameters.names, vector, states, np.nan, np.nan, vector, matrix, matrix, verdict, 1, None)
