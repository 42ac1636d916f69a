"""The covariance of the residuals: a standard deviation each, and correlation within small blocks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from assess.engine import Array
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


Blocks = PowersOfRho | HalvingWithDistance


class Noise:
    """Lists the pairs (left, right) of residuals at which the covariance and the precision are not zero."""

    def __init__(self, sd_effect: Integers, blocks: Sequence[Blocks]) -> None:
        self.sd_effect, self.blocks = sd_effect, blocks
        alone = np.ones(len(sd_effect), bool)
        for block in blocks:
            alone[block.rows] = False
        singles = np.flatnonzero(alone)
        self.singles = len(singles)
        self.left = np.concatenate([singles, *(b.rows.repeat(b.rows.shape[1]) for b in blocks)])
        self.right = np.concatenate([singles, *(np.tile(b.rows, b.rows.shape[1]).ravel() for b in blocks)])

        # The same for the derivatives of the precision: entry k is that of pair[k] by effect[k].
        every = np.arange(len(self.left))
        pair, effect, start = [every, every], [sd_effect[self.left], sd_effect[self.right]], self.singles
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
        sd = np.exp(theta)[noise.sd_effect]
        self._scale = sd[noise.left] * sd[noise.right]
        self._correlations = [block.at(theta) for block in noise.blocks]
        self._inverses = [np.asarray(np.linalg.inv(matrix), float) for matrix, _ in self._correlations]
        self.precision = self._by_pair(self._inverses) / self._scale
        # ½·log det(2π·covariance)
        self.normaliser = float(theta[noise.sd_effect].sum() + 0.5 * np.log(2 * np.pi) * len(sd))
        for block, (matrix, _) in zip(noise.blocks, self._correlations, strict=True):
            self.normaliser += len(block.rows) * float(np.log(np.linalg.cholesky(matrix).diagonal()).sum())

    def _by_pair(self, matrices: list[Array]) -> Array:
        repeats = (np.tile(m.ravel(), len(b.rows)) for m, b in zip(matrices, self.noise.blocks, strict=True))
        return np.concatenate([np.ones(self.noise.singles), *repeats])

    @cached_property
    def covariance(self) -> Array:
        return self._by_pair([matrix for matrix, _ in self._correlations]) * self._scale

    @cached_property
    def slopes(self) -> tuple[Array, Array]:
        """The derivatives of the precision, in the order of `Noise.slope_pair`, and of the normaliser."""
        noise = self.noise
        of_normaliser = np.bincount(noise.sd_effect, minlength=len(self.theta)).astype(float)
        of_precision, start = [-self.precision] * 2, noise.singles
        for block, (_, slopes), inverse in zip(noise.blocks, self._correlations, self._inverses, strict=True):
            of_normaliser[block.effects] += 0.5 * len(block.rows) * (slopes * inverse).sum(axis=(1, 2))
            scale = self._scale[start : start + len(block.rows) * inverse.size].reshape(-1, *inverse.shape)
            of_precision.append((-(inverse @ slopes @ inverse)[:, None] / scale).ravel())
            start += scale.size
        return np.concatenate(of_precision), of_normaliser
