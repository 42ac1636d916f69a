"""Symmetric band matrices, on which every operation costs time linear in the number of years.

A matrix A is held as `band[j, k] = A[j + k, j]`. Its transpose is LAPACK's lower band storage.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpbtrf, dpbtrs

from assess.engine.compiled import compiled

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Factor:
    """The Cholesky factor of a positive-definite band matrix."""

    lower: Array

    def log_determinant(self) -> float:
        return 2.0 * float(np.log(self.lower[:, 0]).sum())

    def solve(self, right: Array) -> Array:
        if right.size == 0:
            return right
        return dpbtrs(self.lower.T, right, lower=1)[0]

    def inverse_band(self) -> Array:
        """The entries of the inverse that lie inside the band."""
        return _takahashi(self.lower)


def factorise(band: Array, ridge: float = 0.0) -> Factor | None:
    """Factor A + ridge·I, or return None if that is not positive definite."""
    if len(band) == 0:
        return Factor(band)
    if ridge:
        band = band.copy()
        band[:, 0] += ridge
    lower, status = dpbtrf(band.T, lower=1)
    return Factor(lower.T) if status == 0 and np.isfinite(lower[0]).all() else None


def dense_blocks(band: Array, indices: NDArray[np.int64]) -> Array:
    """A[i, j] for all pairs along the last axis of `indices`, which must lie inside the band."""
    rows, columns = indices[..., :, None], indices[..., None, :]
    return band[np.minimum(rows, columns), np.abs(rows - columns)]


@compiled
def _takahashi(lower: Array) -> Array:
    # With W = (L·Lᵀ)⁻¹, W·L = L⁻ᵀ is upper triangular, which gives column j of W from later columns.
    size, width = lower.shape
    inverse = np.zeros((size, width))
    total = np.zeros(width)
    for j in range(size - 1, -1, -1):
        reach = min(width, size - j)
        for a in range(reach):
            total[a] = 0.0
        for a in range(1, reach):
            later, weights, sums = inverse[j + a], lower[j, a:], total[a:]
            weight = weights[0]
            dot = later[0] * weight
            for k in range(1, reach - a):
                dot += later[k] * weights[k]
                sums[k] += later[k] * weight
            sums[0] += dot
        scale = 1.0 / lower[j, 0]
        diagonal = scale
        for a in range(1, reach):
            inverse[j, a] = -total[a] * scale
            diagonal -= inverse[j, a] * lower[j, a]
        inverse[j, 0] = diagonal * scale
    return inverse
