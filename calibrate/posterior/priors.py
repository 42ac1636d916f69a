"""Priors, and the unbounded coordinates in which their parameters are sampled."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit, ndtri

from calibrate.posterior.process import Floats

LOGISTIC_VARIANCE = np.pi**2 / 3


class Prior(NamedTuple):
    """uniform(low, high), normal(mean, sd), log_normal(median, sd of the log), logit_normal(median, sd of the
    logit) or fixed(value)."""

    kind: Literal["uniform", "normal", "log_normal", "logit_normal", "fixed"]
    first: float
    second: float = 1.0


class Priors:
    """Independent priors on a vector.

    The coordinate z is the logit of a bounded parameter's place in its range, the log of a log-normal one,
    and a normal one itself. Densities are of z, so they hold the Jacobian.
    """

    def __init__(self, priors: list[Prior]) -> None:
        self._priors = priors
        kinds: NDArray[np.str_] = np.array([prior.kind for prior in priors], str)
        first = np.array([prior.first for prior in priors], float)
        second = np.array([prior.second for prior in priors], float)
        self.free = kinds != "fixed"
        self._fixed_value = first
        self._uniform = kinds == "uniform"
        self._logged = kinds == "log_normal"
        is_share = kinds == "logit_normal"
        self._bounded = self._uniform | is_share
        self._low = np.where(self._uniform, first, 0.0)
        self._width = np.where(self._uniform, second - first, 1.0)
        self._centre = np.where(kinds == "normal", first, 0.0)
        self._centre[self._logged] = np.log(first[self._logged])
        self._centre[is_share] = logit(first[is_share])
        self._sd: Floats = np.where(self._uniform, np.sqrt(LOGISTIC_VARIANCE), second)
        self.precision = self.free / self._sd**2

    def __getitem__(self, part: slice | NDArray[np.intp]) -> "Priors":
        return Priors([self._priors[index] for index in np.arange(self.free.size)[part]])

    def value(self, z: Floats) -> Floats:
        value = np.where(self._bounded, self._low + self._width * expit(z), z)
        return np.where(self.free, np.exp(z, out=value, where=self._logged), self._fixed_value)

    def slope(self, z: Floats) -> Floats:
        """d value / dz."""
        slope = np.where(self._bounded, self._width * expit(z) * expit(-z), 1.0)
        return self.free * np.exp(z, out=slope, where=self._logged)

    def log_density(self, z: Floats) -> Floats:
        """For each element, less its constant."""
        logistic = -np.abs(z) - 2 * np.log1p(np.exp(-np.abs(z)))
        return self.free * np.where(self._uniform, logistic, -0.5 * ((z - self._centre) / self._sd) ** 2)

    def gradient(self, z: Floats) -> Floats:
        return self.free * np.where(self._uniform, -np.tanh(z / 2), (self._centre - z) / self._sd**2)

    def from_quantile(self, share: Floats) -> Floats:
        return self.free * np.where(self._uniform, logit(share), self._centre + self._sd * ndtri(share))

    def coordinate(self, value: Floats, top_margin: float = 1e-12) -> Floats:
        """The z of a value, which is first brought into a bounded range, that share of its width below the
        top."""
        share = (value - self._low) / self._width
        z = np.where(self._bounded, logit(np.clip(share, 1e-12, 1 - top_margin)), value)
        return self.free * np.log(np.maximum(value, 1e-300), out=z, where=self._logged)


class VariancePrior(NamedTuple):
    """Inverse-gamma(shape, scale), unless it is given a `fixed` value."""

    shape: float = 1.0
    scale: float = 1.0
    fixed: float = np.nan


@dataclass(frozen=True)
class VariancePriors:
    """Inverse-gamma(shape, scale) for the variances of sets of normal errors; NaN in `fixed` means
    estimated."""

    shape: Floats
    scale: Floats
    fixed: Floats
    count: NDArray[np.int64]  # of errors in each set

    @classmethod
    def of(cls, priors: Any, count: NDArray[np.int64]) -> Self:
        """From lists of `VariancePrior`, nested to the shape of `count`."""
        shape, scale, fixed = np.moveaxis(np.reshape(np.array(priors, float), (*count.shape, 3)), -1, 0)
        return cls(shape, scale, fixed, count)

    @property
    def estimated(self) -> NDArray[np.bool_]:
        return np.isnan(self.fixed)

    def draw(self, rng: np.random.Generator, squares: Floats) -> Floats:
        """From the conditional, Inverse-gamma(shape + n/2, scale + SS/2)."""
        draw = (self.scale + squares / 2) / rng.standard_gamma(self.shape + self.count / 2)
        return np.where(self.estimated, draw, self.fixed)

    def typical(self, squares: Floats) -> Floats:
        """1 / E[1 / variance]: the variance at which the conditional and marginal gradients agree."""
        return np.where(
            self.estimated, (self.scale + squares / 2) / (self.shape + self.count / 2), self.fixed
        )

    def log_marginal(self, squares: Floats) -> Floats:
        """The log density of each set of errors with its variance integrated out, less its constant."""
        integrated = -(self.shape + self.count / 2) * np.log(self.scale + squares / 2)
        return np.where(self.estimated, integrated, -squares / (2 * self.fixed))
