"""The gradient move's metric: the posterior's curvature, corrected with what the chains have seen.

The curvature is local, so it is too narrow along a bending ridge. For a normal posterior with covariance Σ,
draws have covariance Σ and their gradients Σ⁻¹, so the geometric mean of the one and the inverse of the
other is Σ even from few draws: their sampling errors cancel (Seyboldt et al., in nutpie).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, solve_triangular

from calibrate.posterior.process import Floats

FEWEST_VISITS = 20
# The weight of the curvature alone, as a number of draws. The noise of the correction grows with the number
# of parameters, so the weight does too.
PRIOR_VISITS_PER_PARAMETER = 1 / 3
FEWEST_PRIOR_VISITS = 30.0


@dataclass(frozen=True)
class Metric:
    """Converts between the free parameters and coordinates in which the posterior is nearly standard normal.

    Its two products are limited by memory, so the factor is triangular and in single precision. The chain
    stays exact: rounding leaves each product a fixed, odd function of its argument, which is all that a
    leapfrog step needs to be reversible and to keep volume.
    """

    factor: NDArray[np.float32]  # upper triangular; factor @ factor.T is the covariance

    @classmethod
    def from_root(cls, root: Floats) -> Self:
        """From any square root of the covariance."""
        if np.tril(root, -1).any():
            root = np.asarray(np.linalg.qr(root[::-1].T, mode="r"), float).T[::-1, ::-1]
        return cls(np.ascontiguousarray(root * np.where(np.diag(root) < 0, -1, 1), np.float32))

    def displacement(self, whitened: Floats) -> Floats:
        """factor @ whitened."""
        return blas.strmv(self.factor.T, whitened.astype(np.float32), lower=1, trans=1).astype(float)

    def force(self, gradient: Floats) -> Floats:
        """The gradient by the whitened coordinates: gradient @ factor."""
        return blas.strmv(self.factor.T, gradient.astype(np.float32), lower=1).astype(float)


def corrected(factor: Floats, positions: Sequence[Floats], gradients: Sequence[Floats]) -> Floats:
    """`factor` is an upper triangular root of the covariance that the curvature implies. The result is a root
    of a better one.

    Each chain gives an array of positions and one of gradients. They are centred chain by chain, so that the
    distance between two modes is not mistaken for the width of one.
    """
    if sum(max(len(each) - 1, 0) for each in positions) < FEWEST_VISITS:
        return factor
    draws = _scatter(solve_triangular(factor, _centred(positions).T).T)
    forces = _scatter(_centred(gradients) @ factor)
    # With forces = C Cᵀ, the geometric mean is C⁻ᵀ (Cᵀ draws C)^½ C⁻¹.
    root = robust_cholesky(forces)
    values, vectors = np.linalg.eigh(root.T @ draws @ root)
    quarter_power = vectors * np.maximum(values, 1e-12 * values[-1]) ** 0.25
    return factor @ solve_triangular(root.T, quarter_power)


def _centred(by_chain: Sequence[Floats]) -> Floats:
    return np.vstack([rows - rows.mean(axis=0) for rows in by_chain if len(rows)])


def _scatter(rows: Floats) -> Floats:
    size = rows.shape[1]
    return rows.T @ rows + max(PRIOR_VISITS_PER_PARAMETER * size, FEWEST_PRIOR_VISITS) * np.eye(size)


def conditional_factor(precision: Floats, indices: np.ndarray) -> Floats:
    """An upper triangular square root of those parameters' covariance, given all the others."""
    root = robust_cholesky(precision[np.ix_(indices, indices)])
    return np.ascontiguousarray(solve_triangular(root, np.eye(indices.size), lower=True).T)


def robust_cholesky(matrix: Floats) -> Floats:
    """Rounding can spoil a very stiff matrix, so its diagonal is raised as little as will do."""
    for jitter in (0.0, 1e-12, 1e-9, 1e-6, 1e-3, 1.0):
        try:
            return np.linalg.cholesky(matrix + jitter * np.diag(np.diag(matrix))).astype(float, copy=False)
        except np.linalg.LinAlgError:
            continue
    raise ValueError("the posterior's curvature is not finite")
