"""One-step-ahead residuals, by a Kalman filter on the model linearised at its fitted states.

Each observation is compared with its prediction from those before it, in the order year, fleet, age. If the
model is right they are independent standard normals, which residuals from the fitted states are not.
"""

import numpy as np
from scipy.linalg import solve_triangular

from assess.engine import Array
from assess.single.assessment import Assessment
from assess.single.equations import PROCESS

# Stands in for the flat prior of the first year and of a walk's start.
_FLAT_VARIANCE = 1e7


def one_step_ahead(assessment: Assessment) -> Array:
    """Fleet by year by age. NaN where there is no value, or where nothing earlier could predict it."""
    model, fit = assessment.model, assessment.fit
    equations, noise = model.equations, model.equations.noise
    here = model.expand(fit.theta, fit.states)
    residuals = np.full((len(model.stock.fleets), *model.states.n.shape), np.nan)
    slot_year, pair_year = equations.year[equations.slot_row], equations.year[noise.left]

    # The filter holds states `first` to `end`, as departures from their fitted values.
    information, shift, first = np.zeros((0, 0)), np.zeros(0), 0
    for year, end in enumerate(model.states.n[:, -1] + 1):
        rows, slots, pairs = np.flatnonzero(equations.year == year), slot_year == year, pair_year == year
        jacobian, covariance = np.zeros((len(rows), end - first)), np.zeros((len(rows), len(rows)))
        cells = np.searchsorted(rows, equations.slot_row[slots]), equations.slot_state[slots] - first
        np.add.at(jacobian, cells, here.jacobian[slots])
        cells = np.searchsorted(rows, noise.left[pairs]), np.searchsorted(rows, noise.right[pairs])
        covariance[cells] = here.covariance.covariance[pairs]
        residual, seen = here.residual[rows], equations.fleet[rows] != PROCESS

        new = end - first - len(shift)
        information, shift = np.pad(information, (0, new)), np.pad(shift, (0, new))
        information[-new:, -new:] += np.eye(new) / _FLAT_VARIANCE
        for chosen in (~seen, seen):
            slope, errors = jacobian[chosen], covariance[np.ix_(chosen, chosen)]
            if chosen is seen and seen.any():
                spread = solve_triangular(np.linalg.cholesky(information), np.c_[slope.T, shift], lower=True)
                root = np.linalg.cholesky(spread[:, :-1].T @ spread[:, :-1] + errors)
                steps = solve_triangular(root, residual[seen] + spread[:, :-1].T @ spread[:, -1], lower=True)
                steps[root.diagonal() ** 2 > _FLAT_VARIANCE * 1e-5] = np.nan
                residuals[equations.fleet[rows[seen]], year, equations.column[rows[seen]]] = steps
            weighted = np.linalg.solve(errors, slope).T
            information, shift = information + weighted @ slope, shift - weighted @ residual[chosen]

        # Later equations reach back no further than the band is wide.
        old = max(end - model.width - first, 0)
        gain = np.linalg.solve(information[:old, :old], information[:old, old:]).T
        information, shift = (
            information[old:, old:] - gain @ information[:old, old:],
            shift[old:] - gain @ shift[:old],
        )
        first += old
    return residuals
