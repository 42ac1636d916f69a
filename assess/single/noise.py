"""The covariance of the residuals: a standard deviation each, and correlation within small blocks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from assess.engine import Array
from assess.single.configuration import UNUSED
from assess.single.stock import Integers


@dataclass(frozen=True)
class PowersOfRho:
    """Correlation ρ^exponent, with ρ = tanh θ."""

    rows: Integers  # block by member
    effects: Integers
    exponent: Array

    def at(self, theta: Array) -> tuple[Array, Array]:
        """The correlation matrix, and its derivative by each of the effects."""
        rho = np.tanh(theta[self.effects[0]])
        slope = self.exponent * rho ** np.maximum(self.exponent - 1, 0) * (1 - rho**2)
        return rho**self.exponent, slope[None]


@dataclass(frozen=True)
class HalvingWithDistance:
    """Correlation ½^D, with D = Σ e^θ over the gaps between two ages."""

    rows: Integers
    effects: Integers
    gaps: Array  # effect by member by member: how many of the gaps between them it measures

    def at(self, theta: Array) -> tuple[Array, Array]:
        logs = np.log(0.5) * self.gaps * np.exp(theta[self.effects])[:, None, None]
        correlation = np.exp(logs.sum(axis=0))
        return correlation, correlation * logs


@dataclass(frozen=True)
class Unstructured:
    """Any correlation matrix: L·Lᵀ scaled to a unit diagonal, where L is unit lower triangular."""

    rows: Integers
    effects: Integers
    places: tuple[Integers, Integers]  # the row and column in L of each effect
    size: int  # of L
    members: Integers  # the rows of L that the block's members have

    def at(self, theta: Array) -> tuple[Array, Array]:
        lower = np.eye(self.size)
        lower[self.places] = theta[self.effects]
        lengths = np.linalg.norm(lower, axis=1)
        unit = lower / lengths[:, None]
        correlation = unit @ unit.T
        # L[i, j] turns row i of `unit`, so it changes row i and column i of the correlation.
        i, j = self.places
        slopes = np.zeros((len(i), self.size, self.size))
        slopes[np.arange(len(i)), i] = (unit.T[j] - unit[i, j, None] * correlation[i]) / lengths[i, None]
        slopes += slopes.swapaxes(1, 2)
        return correlation[self.members][:, self.members], slopes[:, self.members][:, :, self.members]


@dataclass(frozen=True)
class KnownCorrelation:
    """A correlation matrix without parameters."""

    rows: Integers
    effects: Integers  # empty
    matrix: Array

    def at(self, theta: Array) -> tuple[Array, Array]:
        return self.matrix, np.zeros((0, *self.matrix.shape))


Blocks = PowersOfRho | HalvingWithDistance | Unstructured | KnownCorrelation


class Noise:
    """Lists the pairs (left, right) of residuals at which the covariance and the precision are not zero.

    A residual's log standard deviation is its `log_sd` plus its `sd_effects`, of which any may be UNUSED.
    """

    def __init__(self, log_sd: Array, sd_effects: Sequence[Integers], blocks: Sequence[Blocks]) -> None:
        self.log_sd = log_sd
        self.sd_effects = np.array([sd_effects[0], *(x for x in sd_effects[1:] if (x != UNUSED).any())])
        self.sd_uses = np.bincount(self.sd_effects[self.sd_effects != UNUSED])  # by fixed effect
        self.blocks = blocks
        alone = np.ones(len(log_sd), bool)
        for block in blocks:
            alone[block.rows] = False
        singles = np.flatnonzero(alone)
        self.singles = len(singles)
        self.left = np.concatenate([singles, *(b.rows.repeat(b.rows.shape[1]) for b in blocks)])
        self.right = np.concatenate([singles, *(np.tile(b.rows, b.rows.shape[1]).ravel() for b in blocks)])

        # The same for the derivatives of the precision: entry k is that of pair[k] by effect[k].
        every = np.arange(len(self.left))
        of_sd = np.vstack([self.sd_effects[:, self.left], self.sd_effects[:, self.right]])
        self.sd_pair = np.nonzero(of_sd != UNUSED)[1]
        pair, effect = [self.sd_pair], [of_sd[of_sd != UNUSED]]
        start = self.singles
        for block in blocks:
            count = block.rows.size * block.rows.shape[1]
            pair.append(np.tile(every[start : start + count], len(block.effects)))
            effect.append(block.effects.repeat(count))
            start += count
        self.slope_pair, self.slope_effect = np.concatenate(pair), np.concatenate(effect)
        self.slope_left, self.slope_right = self.left[self.slope_pair], self.right[self.slope_pair]


class Covariance:
    """A `Noise` at given fixed effects. Raises LinAlgError if they make no covariance matrix."""

    def __init__(self, noise: Noise, theta: Array) -> None:
        self.noise, self.theta = noise, theta
        log_sd = noise.log_sd + np.append(theta, 0.0)[noise.sd_effects].sum(axis=0)
        self.sd = sd = np.exp(log_sd)
        self._scale = sd[noise.left] * sd[noise.right]
        self._correlations = [block.at(theta) for block in noise.blocks]
        self._inverses = [np.asarray(np.linalg.inv(matrix), float) for matrix, _ in self._correlations]
        self.precision = self._by_pair(self._inverses) / self._scale
        # ½·log det(2π·covariance)
        self.normaliser = float(log_sd.sum() + 0.5 * np.log(2 * np.pi) * len(sd))
        for block, (matrix, _) in zip(noise.blocks, self._correlations, strict=True):
            self.normaliser += len(block.rows) * float(np.log(np.linalg.cholesky(matrix).diagonal()).sum())

    def _by_pair(self, matrices: list[Array]) -> Array:
        repeats = (np.tile(m.ravel(), len(b.rows)) for m, b in zip(matrices, self.noise.blocks, strict=True))
        return np.concatenate([np.ones(self.noise.singles), *repeats])

    @cached_property
    def covariance(self) -> Array:
        return self._by_pair([matrix for matrix, _ in self._correlations]) * self._scale

    @cached_property
    def whitening(self) -> Array:
        """By pair, the inverse of the covariance's lower Cholesky factor."""
        roots = [np.linalg.cholesky(matrix) for matrix, _ in self._correlations]
        inverses = [np.asarray(np.tril(np.linalg.inv(root)), float) for root in roots]
        return self._by_pair(inverses) / self.sd[self.noise.right]

    @cached_property
    def slopes(self) -> tuple[Array, Array]:
        """The derivatives of the precision, in the order of `Noise.slope_pair`, and of the normaliser."""
        noise = self.noise
        of_normaliser = np.zeros(len(self.theta))
        of_normaliser[: len(noise.sd_uses)] = noise.sd_uses
        of_precision = [-self.precision[noise.sd_pair]]
        start = noise.singles
        for block, (_, slopes), inverse in zip(noise.blocks, self._correlations, self._inverses, strict=True):
            of_normaliser[block.effects] += 0.5 * len(block.rows) * (slopes * inverse).sum(axis=(1, 2))
            scale = self._scale[start : start + len(block.rows) * inverse.size].reshape(-1, *inverse.shape)
            of_precision.append((-(inverse @ slopes @ inverse)[:, None] / scale).ravel())
            start += scale.size
        return np.concatenate(of_precision), of_normaliser
