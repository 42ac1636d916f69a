"""Priors, and the unbounded coordinates in which their parameters are sampled."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit, ndtri

from calibrate.posterior.process import Floats

LOGISTIC_VARIANCE = np.pi**2 / 3
_TINY = 1e-300  # keeps a logarithm finite where it is then multiplied by zero


class Prior(NamedTuple):
    """uniform(low, high), normal(mean, sd), log_normal(median, sd of the log), logit_normal(median, sd of the
    logit) or fixed(value)."""

    kind: Literal["uniform", "normal", "log_normal", "logit_normal", "fixed"]
    first: float
    second: float = 1.0


class Linearised(NamedTuple):
    """A prior at one z."""

    value: Floats
    slope: Floats  # d value / dz
    log_density: float  # less its constant
    gradient: Floats  # of that, by z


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
        # The same as factors, for `linearised`.
        self._offset = np.where(self.free, self._low, first)
        self._bounded_width = self._bounded * self._width
        self._is_plain, self._is_uniform = (kinds == "normal").astype(float), self._uniform.astype(float)
        self._normal_precision = ~self._uniform * self.precision
        self._logged_elements = np.flatnonzero(self._logged)

    def __getitem__(self, part: slice | NDArray[np.intp]) -> "Priors":
        return Priors([self._priors[index] for index in np.arange(self.free.size)[part]])

    def value(self, z: Floats) -> Floats:
        value = np.where(self._bounded, self._low + self._width * expit(z), z)
        return np.where(self.free, np.exp(z, out=value, where=self._logged), self._fixed_value)

    def log_density(self, z: Floats) -> Floats:
        """For each element, less its constant."""
        logistic = -np.abs(z) - 2 * np.log1p(np.exp(-np.abs(z)))
        return self.free * np.where(self._uniform, logistic, -0.5 * ((z - self._centre) / self._sd) ** 2)

    def value_with_slope(self, z: Floats) -> tuple[Floats, Floats]:
        """`value` and its derivative by z."""
        share = expit(z)
        return self._value_with_slope(z, share, share * (1 - share))

    def _value_with_slope(self, z: Floats, share: Floats, share_slope: Floats) -> tuple[Floats, Floats]:
        value = self._offset + self._bounded_width * share + self._is_plain * z
        slope = self._bounded_width * share_slope + self._is_plain
        if (logged := self._logged_elements).size:
            value[logged] = slope[logged] = np.exp(z[logged])
        return value, slope

    def linearised(self, z: Floats, counted: Floats) -> Linearised:
        """All that a gradient needs, in few array operations. The density is that of the elements which are 1
        in `counted`. Overflow must be silenced by the caller."""
        odds_against = np.exp(-z)
        share = 1 / (1 + odds_against)
        rest = 1 / (1 + 1 / odds_against)  # 1 - share, without the cancellation
        share_slope = share * rest
        value, slope = self._value_with_slope(z, share, share_slope)
        uniform, shortfall = counted * self._is_uniform, self._centre - z
        pull = counted * self._normal_precision * shortfall
        log_density = uniform.dot(np.log(share_slope + _TINY)) - pull.dot(shortfall) / 2
        return Linearised(value, slope, float(log_density), uniform * (rest - share) + pull)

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

    def marginal_with_precision(self, squares: Floats) -> tuple[float, Floats]:
        """The sum of `log_marginal`, and 1 / `typical`, in few array operations."""
        power, fixed_precision = self._factors
        scale = self.scale + squares / 2
        log_marginal = -np.vdot(power, np.log(scale)) - np.vdot(fixed_precision, squares) / 2
        return float(log_marginal), power / scale + fixed_precision

    @cached_property
    def _factors(self) -> tuple[Floats, Floats]:
        return self.estimated * (self.shape + self.count / 2), np.where(self.estimated, 0.0, 1 / self.fixed)
