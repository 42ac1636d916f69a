"""The densities of the model's general terms, each for one row: a vector of errors that belong together.

A density reads named values, and does not know which are states, which fixed effects and which data. It is a
frozen dataclass, because its fields decide what JAX compiles.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import digamma, gammaln, polygamma

from assess.single.configuration import NEARLY_ONE_RHO, Correlation, Index, Recruitment
from assess.single.dynamics import expected_log_recruits

Values = Mapping[str, Any]


class Standardised(NamedTuple):
    """The errors of one row."""

    error: Any  # value less prediction, on the log scale
    z: Any  # each error given the earlier ones, over its standard deviation
    log_sd: Any  # of that standard deviation


class Density(ABC):
    """Errors that are normal or, if the values have "tails", normal mixed with that share of Student's t₃."""

    @abstractmethod
    def standardise(self, x: Values) -> Standardised: ...

    def nll(self, x: Values) -> Any:
        errors = self.standardise(x)
        return jnp.sum(errors.log_sd - _log_density(errors.z, x))

    def weight(self, x: Values) -> Any:
        """The pull of each error on the fit, as a share of the pull that a normal error would have."""
        z = self.standardise(x).z
        if "tails" not in x:
            return jnp.ones_like(z)
        normal, heavy = _log_components(z, x["tails"])
        is_heavy = jax.nn.sigmoid(heavy - normal)
        return 1 - is_heavy + is_heavy * 4 / (3 + z**2)


def _log_normal(z: Any) -> Any:
    return -0.5 * (z**2 + np.log(2 * np.pi))


def _log_components(z: Any, tails: Any) -> tuple[Any, Any]:
    log_t3 = np.log(2 / (np.pi * np.sqrt(3))) - 2 * jnp.log1p(z**2 / 3)
    return jnp.log1p(-tails) + _log_normal(z), jnp.log(tails) + log_t3


def _log_density(z: Any, x: Values) -> Any:
    return jnp.logaddexp(*_log_components(z, x["tails"])) if "tails" in x else _log_normal(z)


def _independent(error: Any, log_sd: Any) -> Standardised:
    error, log_sd = jnp.atleast_1d(error, log_sd)
    return Standardised(error, error * jnp.exp(-log_sd), log_sd)


def _given_earlier(alone: Standardised, expected: Any, variance: Any) -> Standardised:
    """Correlated errors, from the mean and variance of each z but the first, given those before it."""
    z = jnp.concatenate([alone.z[:1], (alone.z[1:] - expected) / jnp.sqrt(variance)])
    return Standardised(alone.error, z, alone.log_sd + jnp.pad(0.5 * jnp.log(variance), (1, 0)))


def _chained(alone: Standardised, rho: Any) -> Standardised:
    """Neighbours have the correlations `rho`, and others the product of those between them."""
    return _given_earlier(alone, rho * alone.z[:-1], 1 - rho**2)


def _equally_correlated(alone: Standardised, rho: Any) -> Standardised:
    earlier = np.arange(1, len(alone.z))
    slope = rho / (1 + (earlier - 1) * rho)
    return _given_earlier(alone, slope * jnp.cumsum(alone.z)[:-1], 1 - earlier * rho * slope)


def _unstructured(alone: Standardised, below_diagonal: Any) -> Standardised:
    """The correlation's Cholesky factor is a unit lower triangle whose rows are scaled to length 1."""
    size = len(alone.z)
    lower = jnp.eye(size).at[np.tril_indices(size, -1)].set(below_diagonal)
    lengths = jnp.linalg.norm(lower, axis=1)
    inverse = solve_triangular(lower, jnp.eye(size), lower=True)
    return Standardised(alone.error, inverse @ (alone.z * lengths), alone.log_sd - jnp.log(lengths))


def _biology(x: Values, table: str) -> Any:
    """A table's values, or those of its field if it is a process."""
    if table in x:
        return x[table]
    field = x[f"{table}_field"]
    return jax.nn.sigmoid(field) if table == "maturity" else jnp.exp(field)


def _f(x: Values) -> Any:
    return x["fished"] * jnp.exp(x["log_f"])


def _z(x: Values) -> Any:
    return _f(x) + _biology(x, "natural_mortality")


def _caught(x: Values) -> Any:
    z = _z(x) + 1e-30  # an age may have neither F nor M
    return jnp.exp(x["log_n"]) * _f(x) / z * -jnp.expm1(-z)


def _ssb(x: Values) -> Any:
    gone = x["f_before_spawning"] * _f(x) + x["m_before_spawning"] * _biology(x, "natural_mortality")
    return jnp.sum(jnp.exp(x["log_n"] - gone) * _biology(x, "maturity") * _biology(x, "stock_weight"))


@dataclass(frozen=True)
class FishingSteps(Density):
    """One year's steps in the random walk of log F."""

    correlation: Correlation

    def standardise(self, x: Values) -> Standardised:
        alone = _independent(x["log_f"] - x["previous"], x["log_sd"])
        if self.correlation == Correlation.NEARLY_ONE:
            return _equally_correlated(alone, NEARLY_ONE_RHO)
        rho = jnp.tanh(x["itrans_rho"])  # 0 if the steps are independent
        if self.correlation == Correlation.EQUAL:
            return _equally_correlated(alone, rho)
        return _chained(alone, jnp.full(len(alone.z) - 1, rho))


@dataclass(frozen=True)
class SeparableFishing(Density):
    """One year's log F as a level V, its mean, and a pattern U by age. Each is autoregressive."""

    def standardise(self, x: Values) -> Standardised:
        def pattern_and_level(log_f: Any) -> Any:
            return jnp.append(log_f[:-1] - log_f.mean(), log_f.mean())

        drift = jnp.append(x["alpha"][:-1], -x["alpha"][-1])
        expected = jnp.tanh(x["itrans_rho"]) * pattern_and_level(x["previous"]) + drift
        return _independent(pattern_and_level(x["log_f"]) - expected, x["log_sd"])

    def nll(self, x: Values) -> Any:
        return super().nll(x) + x["log_jacobian"]


@dataclass(frozen=True)
class Recruits(Density):
    """One year's recruitment."""

    model: Recruitment

    def standardise(self, x: Values) -> Standardised:
        parents = _ssb(x) if self.model.is_curve else x["previous"]
        expected = expected_log_recruits(self.model, x["rec_pars"], parents, jnp)
        if self.model == Recruitment.HOCKEY_STICK:
            # This rounding meets the two straight lines smoothly to the third derivative.
            near = jnp.clip(jnp.abs(jnp.log(parents) - x["rec_pars"][1]) / x["kink_width"], 0.0, 1.0)
            expected -= x["kink_width"] * (1 - near) ** 4 * (5 + 4 * near + near**2) / 32
        return _independent(x["recruits"] - expected, x["log_sd"])


@dataclass(frozen=True)
class Survivors(Density):
    """One age in one year, from the one or two ages that it was a year before."""

    def standardise(self, x: Values) -> Standardised:
        expected = jnp.log(jnp.sum(x["included"] * jnp.exp(x["log_n"] - _z(x))))
        return _independent(x["survivors"] - expected, x["log_sd"])


@dataclass(frozen=True)
class AtAge(Density):
    """Neighbouring ages of a fleet in one year. States beyond the last observation are in its plus group."""

    is_catch: bool
    correlation: Literal["none", "distance", "unstructured"]

    def standardise(self, x: Values) -> Standardised:
        if self.is_catch:
            predicted = jnp.log(_caught(x)) - x["log_scale"]
        else:
            log_alive = x["log_n"] - x["timing"] * _z(x)
            oldest = len(x["value"]) - 1
            if len(log_alive) > len(x["value"]):
                log_alive = jnp.append(log_alive[:oldest], jnp.log(jnp.exp(log_alive[oldest:]).sum()))
            predicted = x["log_q"] + jnp.exp(x["log_power"]) * log_alive
        log_sd = x["log_sd"] + x["log_extra_sd"]
        if "linked" in x:
            variance = jax.nn.softplus(x["log_sd"] + jnp.expm1(x["log_beta"]) * predicted)
            log_sd = jnp.where(x["linked"] > 0, 0.5 * jnp.log(variance), log_sd)
        alone = _independent(x["value"] - predicted, log_sd)
        if self.correlation == "distance":
            return _chained(alone, 0.5 ** (x["spans"] @ jnp.exp(x["log_gaps"])))
        return _unstructured(alone, x["below_diagonal"]) if self.correlation == "unstructured" else alone


@dataclass(frozen=True)
class WithoutAges(Density):
    """One year of a survey that has no ages."""

    measured: Index

    def standardise(self, x: Values) -> Standardised:
        if self.measured.is_total:
            landed = self.measured == Index.TOTAL_LANDINGS
            weights = _caught(x) * (x["landed_weight"] if landed else _biology(x, "catch_weight"))
            variance = jnp.sum((jnp.exp(x["log_sd"]) * weights / weights.sum()) ** 2)
            return _independent(x["value"] - jnp.log(weights.sum()), 0.5 * jnp.log(variance))
        predicted = x["log_q"] + jnp.exp(x["log_power"]) * jnp.log(self._quantity(x))
        return _independent(x["value"] - predicted, x["log_sd"])

    def _quantity(self, x: Values) -> Any:
        if self.measured == Index.SSB:
            return _ssb(x)
        if self.measured == Index.FBAR:
            return _f(x) @ x["in_fbar"] / x["in_fbar"].sum()
        if self.measured == Index.CATCH:
            return _caught(x) @ _biology(x, "catch_weight")
        if self.measured == Index.EXPLOITABLE_BIOMASS:
            at_midyear = jnp.exp(x["log_n"] - _z(x) / 2) * _biology(x, "catch_weight")
            return _f(x) @ at_midyear / _f(x).sum()
        alive = jnp.exp(x["log_n"] - x["timing"] * _z(x))
        return alive @ _biology(x, "stock_weight") if self.measured == Index.BIOMASS else alive.sum()


@dataclass(frozen=True)
class Maturity(Density):
    """One value of the table of maturity, which is beta about its field."""

    def _shapes(self, x: Values, field: Any) -> tuple[Any, Any]:
        precision = 1000 * jax.nn.sigmoid(x["logit_precision"])
        return precision * jax.nn.sigmoid(field), precision * jax.nn.sigmoid(-field)

    def nll(self, x: Values) -> Any:
        a, b = self._shapes(x, x["field"])
        log_beta = gammaln(a) + gammaln(b) - gammaln(a + b)
        return log_beta - (a - 1) * jnp.log(x["value"]) - (b - 1) * jnp.log1p(-x["value"])

    def standardise(self, x: Values) -> Standardised:
        """The logit of the value, by its mean and variance. The field moves only the mean."""
        a, b = self._shapes(x, x["field"])
        error = jnp.log(x["value"]) - jnp.log1p(-x["value"]) - digamma(a) + digamma(b)
        a, b = self._shapes(x, jax.lax.stop_gradient(x["field"]))
        return _independent(error, 0.5 * jnp.log(polygamma(1, a) + polygamma(1, b)))


@dataclass(frozen=True)
class Recaptures(Density):
    """One count of recaptured tags: negative binomial, with a variance of the mean times 1 + e^−η."""

    def _mean(self, x: Values) -> Any:
        return jax.nn.sigmoid(x["logit_survival"]) * x["effort"] * jnp.exp(-x["log_n"])

    def nll(self, x: Values) -> Any:
        count, eta = x["count"], x["eta"]
        size = self._mean(x) * jnp.exp(eta)
        log_ways = gammaln(count + size) - gammaln(size) - gammaln(count + 1)
        return size * jax.nn.softplus(-eta) + count * jax.nn.softplus(eta) - log_ways

    def standardise(self, x: Values) -> Standardised:
        """The error in the log of the mean, to first order."""
        mean = self._mean(x)
        held = jax.lax.stop_gradient(mean)
        return _independent((x["count"] - mean) / held, 0.5 * (jax.nn.softplus(-x["eta"]) - jnp.log(held)))
