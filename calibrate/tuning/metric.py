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
# The weight of the metric so far, as a number of draws for each parameter that is corrected, since the noise
# of a correction grows with their number.
PRIOR_VISITS_WITHIN_A_SPECIES, PRIOR_VISITS_OF_THE_WHOLE = 1 / 3, 1.0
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


def corrected(
    precision: Floats, owners: np.ndarray, positions: Sequence[Floats], gradients: Sequence[Floats]
) -> Floats:
    """A square root of a better covariance than the curvature, `precision`, implies. `owners` gives each
    parameter's species.

    Each chain gives an array of positions and one of gradients. They are centred chain by chain, so that the
    distance between two modes is not mistaken for the width of one.

    Most of what the curvature misses lies within one species, where few draws are enough to measure it. So
    each species is corrected first, and then, more cautiously, the whole.
    """
    root = conditional_factor(precision, np.arange(owners.size))
    if sum(max(len(each) - 1, 0) for each in positions) < FEWEST_VISITS:
        return root
    draws, forces = _centred(positions), _centred(gradients)
    blocks = [np.flatnonzero(owners == owner) for owner in np.unique(owners)]
    root = _aligned(root, precision, blocks)
    white_draws, white_forces = _whitened(root, draws, forces)
    for block in blocks:
        prior_visits = max(PRIOR_VISITS_WITHIN_A_SPECIES * block.size, FEWEST_PRIOR_VISITS)
        root[:, block] = root[:, block] @ _balancing(
            white_draws[:, block], white_forces[:, block], prior_visits
        )
    prior_visits = max(PRIOR_VISITS_OF_THE_WHOLE * owners.size, FEWEST_PRIOR_VISITS)
    return root @ _balancing(*_whitened(root, draws, forces), prior_visits)


def _whitened(root: Floats, draws: Floats, forces: Floats) -> tuple[Floats, Floats]:
    return np.asarray(np.linalg.solve(root, draws.T).T, float), forces @ root


def _aligned(root: Floats, precision: Floats, blocks: Sequence[np.ndarray]) -> Floats:
    """The root of the same covariance whose coordinates belong most nearly to one block each: the rotation
    that comes closest to whitening each block by itself (orthogonal Procrustes)."""
    relative = np.empty_like(root)
    for block in blocks:
        relative[block] = robust_cholesky(precision[np.ix_(block, block)]).T @ root[block]
    left, _, right = np.linalg.svd(relative)
    return np.asarray(root @ (left @ right).T)


def _balancing(draws: Floats, forces: Floats, prior_visits: float) -> Floats:
    """A root of the geometric mean of the draws' scatter and the inverse of the forces'."""
    prior = prior_visits * np.eye(draws.shape[1])
    # With the forces' scatter C Cᵀ, the geometric mean is C⁻ᵀ (Cᵀ scatter C)^½ C⁻¹.
    root = robust_cholesky(forces.T @ forces + prior)
    values, vectors = np.linalg.eigh(root.T @ (draws.T @ draws + prior) @ root)
    quarter_power = vectors * np.maximum(values, 1e-12 * values[-1]) ** 0.25
    return np.asarray(solve_triangular(root.T, quarter_power))


def _centred(by_chain: Sequence[Floats]) -> Floats:
    return np.vstack([rows - rows.mean(axis=0) for rows in by_chain if len(rows)])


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
