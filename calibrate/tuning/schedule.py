"""How proposals are tuned, during burn-in only.

Their shapes come from the posterior's curvature, measured now and then. Their sizes are steered towards a
target rate by stochastic approximation (Robbins & Monro 1951).
"""

import numpy as np
from scipy.linalg import solve_triangular

from calibrate.posterior.process import Floats

# Shares of the burn-in. Early measurements replace the last, because the chain is still on its way; later
# ones are averaged, so that a proposal suits everywhere the chain goes. The rest of the burn-in settles the
# sizes.
_REPLACING = (0.0, 0.02, 0.05, 0.09, 0.14, 0.2)
_AVERAGING = (0.27, 0.34, 0.41, 0.48, 0.55, 0.62, 0.7)
_FEWEST_ITERATIONS_BETWEEN = 3
_LEAST_WEIGHT = 0.25  # so that the earliest measurements fade
_MOST_VISITS = 1000


def curvature_weights(burn_in: int) -> dict[int, float]:
    """The iterations at which the curvature is measured, and each measurement's weight in the running
    mean."""
    weights, averaged = {0: 1.0}, 1
    for share in (*_REPLACING, *_AVERAGING):
        iteration = int(share * burn_in)
        if iteration - max(weights) >= _FEWEST_ITERATIONS_BETWEEN:
            averaged = averaged + 1 if share in _AVERAGING else 1
            weights[iteration] = max(1 / averaged, _LEAST_WEIGHT)
    return weights


def visiting_iterations(burn_in: int) -> range:
    """Those whose points and gradients are kept for `metric`: once the chain has arrived, until the shapes
    are final."""
    first, last = int(_REPLACING[-1] * burn_in), max(curvature_weights(burn_in))
    return range(first, last, (last - first) // _MOST_VISITS + 1 if last > first else 1)


def steered(log_scale: Floats, excess: Floats | float, iteration: int, burn_in: int) -> Floats:
    """The gain starts high, and falls slowly while the shapes change and faster once they are final."""
    settling = max(iteration - _AVERAGING[-1] * burn_in, 0.0)
    gain = max(1.5 / (1 + iteration / 3) ** 0.5, 0.3) / (1 + settling / 10) ** 0.75
    return np.clip(log_scale + gain * excess, -20.0, 3.0)


def conditional_factor(precision: Floats, indices: np.ndarray) -> Floats:
    """A square root of those parameters' covariance, given all the others."""
    block = precision[np.ix_(indices, indices)]
    for jitter in (0.0, 1e-12, 1e-9, 1e-6, 1e-3, 1.0):  # rounding can spoil a very stiff matrix
        try:
            root = np.linalg.cholesky(block + jitter * np.diag(np.diag(block)))
        except np.linalg.LinAlgError:
            continue
        return np.ascontiguousarray(solve_triangular(root, np.eye(indices.size), lower=True).T)
    raise ValueError("the posterior's curvature is not finite")
