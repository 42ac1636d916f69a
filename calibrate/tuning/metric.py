"""Corrects the gradient move's metric with what the chain has seen.

The curvature is local, so it is too narrow along a bending ridge. For a normal posterior with covariance Σ,
draws have covariance Σ and their gradients Σ⁻¹, so the geometric mean of the one and the inverse of the
other is Σ even from few draws: their sampling errors cancel (Seyboldt et al., in nutpie).
"""

import numpy as np

from calibrate.posterior.process import Floats

FEWEST_VISITS = 20
PRIOR_VISITS = 30.0  # the weight of the curvature alone, as a number of draws


def corrected(factor: Floats, positions: Floats, gradients: Floats) -> Floats:
    """`factor` is a square root of the covariance that the curvature implies; so is the result, of a better
    one."""
    if len(positions) < FEWEST_VISITS:
        return factor
    draws = _scatter(np.linalg.solve(factor, positions.T).T.astype(float))
    forces = _scatter(gradients @ factor)
    root, inverse_root = _power(forces, 0.5), _power(forces, -0.5)
    return factor @ _power(inverse_root @ _power(root @ draws @ root, 0.5) @ inverse_root, 0.5)


def _scatter(rows: Floats) -> Floats:
    centred = rows - rows.mean(axis=0)
    return centred.T @ centred + PRIOR_VISITS * np.eye(rows.shape[1])


def _power(matrix: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-12 * values[-1]) ** exponent) @ vectors.T
