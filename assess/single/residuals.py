"""One-step-ahead residuals, by a Kalman filter on the model linearised at its fitted states.

Each observation is compared with its prediction from those before it, in the order year, fleet, age. If the
model is right they are independent standard normals, which residuals from the fitted states are not.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.special import betainc, expit, ndtr, ndtri, roots_hermitenorm

from assess.engine import Array
from assess.single.assessment import Assessment
from assess.single.effects import effect_name
from assess.single.parts import PROCESS, TAGS, Errors, Linearised

# Stands in for the flat prior of the first year, of a walk's start and of a missing observation.
_FLAT_VARIANCE = 1e7
# A prediction whose log has more variance than this rests on a flat prior.
_NO_PREDICTION = _FLAT_VARIANCE * 1e-5


class Residuals(NamedTuple):
    """NaN where there is no value, or where nothing earlier could predict it."""

    at_age: Array  # fleet by year by age
    tags: Array  # by entry; empty without tags


def one_step_ahead(assessment: Assessment) -> Residuals:
    """Residuals on the normal scale. Those of heavy tails and of counts are quantile residuals."""
    model, fit = assessment.model, assessment.fit
    linear = _joined([part.linearised() for part in model.expand(fit.theta, fit.states).parts])
    surprise, variance = _filter(linear, model.states.year_ends[: len(model.stock.years)], model.width)
    fleet, year, column, _ = linear.errors
    normal = surprise / np.sqrt(1 + variance)
    for index, tails in model.configuration.fleet_tails.items():
        rows = fleet == index
        normal[rows] = _heavy_tailed(surprise[rows], variance[rows], tails)

    at_age = np.full(model.states.missing.shape, np.nan)
    rows = fleet >= 0
    at_age[fleet[rows], year[rows], column[rows]] = normal[rows]
    at_age[~model.plan.cells.observed] = np.nan
    rows = np.flatnonzero(fleet == TAGS)
    shift = (linear.standardised - surprise)[rows] * linear.sd[rows]
    return Residuals(at_age, _of_recaptures(assessment, shift, np.sqrt(variance[rows]) * linear.sd[rows]))


def _joined(parts: list[Linearised]) -> Linearised:
    return Linearised(
        Errors(*(np.concatenate(pieces) for pieces in zip(*(part.errors for part in parts), strict=True))),
        standardised=np.concatenate([part.standardised for part in parts]),
        jacobian=sparse.vstack([part.jacobian for part in parts], format="csr"),
        sd=np.concatenate([part.sd for part in parts]),
        weight=np.concatenate([part.weight for part in parts]),
    )


def _filter(linear: Linearised, year_ends: np.ndarray, width: int) -> tuple[Array, Array]:
    """Each observation's standardised error from its prediction, and the variance of that prediction."""
    fleet, year_of, column, _ = linear.errors
    order = np.lexsort((column, fleet, fleet == TAGS))
    surprise, variance = np.full((2, len(fleet)), np.nan)
    # The filter holds states `first` to `end`, as departures from their fitted values.
    information, shift = np.zeros((0, 0)), np.zeros(0)
    first = 0
    for year, end in enumerate(year_ends):
        new = end - first - len(shift)
        information, shift = np.pad(information, (0, new)), np.pad(shift, (0, new))
        information[-new:, -new:] += np.eye(new) / _FLAT_VARIANCE
        in_year = order[year_of[order] == year]
        for is_observed in (False, True):
            rows = in_year[(fleet[in_year] != PROCESS) == is_observed]
            slope = linear.jacobian[rows].toarray()[:, first:end]
            error, weight = linear.standardised[rows], linear.weight[rows]
            if is_observed and len(rows):
                spread = solve_triangular(np.linalg.cholesky(information), np.c_[slope.T, shift], lower=True)
                # The Cholesky factor of the errors' covariance, by QR, which is safe beside a flat prior.
                stacked = np.vstack([spread[:, :-1], np.diag(weight**-0.5)])
                root = np.asarray(np.linalg.qr(stacked, mode="r")).T
                steps = solve_triangular(root, error + spread[:, :-1].T @ spread[:, -1], lower=True)
                surprise[rows] = steps * root.diagonal()
                variance[rows] = np.maximum(root.diagonal() ** 2 - 1 / weight, 0.0)
            information = information + (slope.T * weight) @ slope
            shift = shift - slope.T @ (weight * error)

        # Later equations reach back no further than the band is wide.
        old = max(end - width - first, 0)
        gain = np.linalg.solve(information[:old, :old], information[:old, old:]).T
        shift = shift[old:] - gain @ shift[:old]
        information = information[old:, old:] - gain @ information[:old, old:]
        first += old
    surprise[variance * linear.sd**2 > _NO_PREDICTION] = np.nan
    return surprise, variance


def _heavy_tailed(surprise: Array, variance: Array, tails: float) -> Array:
    """The normal quantile of a prediction's error plus an error that is t₃ with probability `tails`."""
    # t₃ is normal with a variance of 3/χ²₃. The weights integrate over log χ².
    chi_square = np.exp(np.linspace(-20, 4, 200))
    weights = chi_square**1.5 * np.exp(-chi_square / 2)
    distance = np.abs(surprise)
    heavy = ndtr(-distance[:, None] / np.sqrt(variance[:, None] + 3 / chi_square)) @ weights / weights.sum()
    beyond = (1 - tails) * ndtr(-distance / np.sqrt(variance + 1)) + tails * heavy
    return -np.sign(surprise) * ndtri(beyond)


def _of_recaptures(assessment: Assessment, shift: Array, sd: Array) -> Array:
    """Randomised quantile residuals (Dunn & Smyth 1996), given the predicted log mean less the fitted one."""
    tags = assessment.stock.tags
    if tags is None:
        return np.zeros(0)
    eta = np.array([assessment.effects[effect_name("logitRecapturePhi", kind)] for kind in tags.kind])[
        :, None
    ]
    nodes, weights = roots_hermitenorm(40)
    log_factors = np.clip(shift[:, None] + sd[:, None] * nodes, -50, 50)
    size = assessment.expected_recaptures[:, None] * np.exp(log_factors + eta)

    def at_most(count: Array) -> Array:
        below = betainc(size, np.maximum(count, 0)[:, None] + 1, expit(eta)) @ weights / weights.sum()
        return np.where(count < 0, 0.0, below)

    low, high = at_most(tags.recaptured - 1), at_most(tags.recaptured)
    # The seed is fixed, so that the same fit has the same residuals.
    return ndtri(np.clip(low + np.random.default_rng(0).random(len(low)) * (high - low), 1e-16, 1 - 1e-16))
