"""Heavy tails give the likelihood several peaks, which differ in which errors count as outliers.

A search stops at the first peak that it meets. To find higher ones, each doubtful error in turn is made an
outlier, or is made ordinary, and the states are left to settle.
"""

import numpy as np
from scipy import sparse

from assess.engine import Array, NoMode, marginal
from assess.engine.laplace import Point
from assess.single.configuration import Outlier
from assess.single.likelihood import Derivatives, Likelihood

# An error is doubtful if the rest of the model would put it this many standard deviations from 0.
_DOUBTFUL = 5.0
_MOST_TRIES = 8
# An outlier has less than this share of a normal error's pull on the fit.
_OUTLIER_WEIGHT = 0.3
_SAME_PEAK = 1e-5


def outliers(model: Likelihood, point: Point) -> list[Outlier]:
    """The observations that a fit treats as outliers."""
    stock, found = model.stock, []
    assert isinstance(point.expansion, Derivatives)
    for linear in (part.linearised() for part in point.expansion.parts):
        fleet, year, column, _ = linear.errors
        for row in np.flatnonzero((linear.weight < _OUTLIER_WEIGHT) & (fleet >= 0)):
            found.append(Outlier(int(fleet[row]), int(stock.years[year[row]]), int(stock.ages[column[row]])))
    return sorted(found)


def neighbouring_peaks(model: Likelihood, point: Point) -> list[Point]:
    """Other modes of the states at the same fixed effects, the most likely first."""
    found: list[Point] = []
    for states in _flipped_starts(point):
        try:
            other = marginal(model, point.theta, states, max_steps=60)
        except NoMode:
            continue
        if all(abs(other.value - known.value) > _SAME_PEAK for known in (point, *found)):
            found.append(other)
    return sorted(found, key=lambda other: other.value)


def _flipped_starts(point: Point) -> list[Array]:
    assert isinstance(point.expansion, Derivatives)
    parts = [part.linearised() for part in point.expansion.parts]
    z = np.concatenate([part.standardised for part in parts])
    weight = np.concatenate([part.weight for part in parts])
    # Only a heavy-tailed error has a weight other than 1.
    rows = np.flatnonzero((weight != 1) & (np.abs(z) > 1))
    z, weight = z[rows], weight[rows]
    slopes = sparse.vstack([part.jacobian for part in parts], format="csr")[rows].toarray()
    moves = point.factor.solve(slopes.T).T  # the cheapest change of the states that moves each error
    spread = (slopes * moves).sum(axis=1)
    if_left_out = z / np.maximum(1 - weight * spread, 0.02)
    targets = np.where(weight < _OUTLIER_WEIGHT, 0.0, if_left_out)
    doubtful = [row for row in np.argsort(-np.abs(if_left_out)) if abs(if_left_out[row]) > _DOUBTFUL]
    return [
        point.states + moves[row] * (targets[row] - z[row]) / spread[row] for row in doubtful[:_MOST_TRIES]
    ]
