"""Fitting a stock, and the quantities that follow from the fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from assess.engine import Array, Fit, fit
from assess.single.configuration import UNUSED, Configuration, default_configuration
from assess.single.dynamics import baranov_catch, spawning_biomass_at_age
from assess.single.layout import scale_keys
from assess.single.likelihood import Likelihood
from assess.single.starting import pack_states, parameters, rough_start
from assess.single.stock import Integers, Stock


@dataclass(frozen=True)
class Estimate:
    """Positive quantities, with the standard errors of their logs."""

    value: Array
    log_se: Array

    def bounds(self, standard_errors: float = 2.0) -> tuple[Array, Array]:
        factor = np.exp(standard_errors * self.log_se)
        return self.value / factor, self.value * factor


@dataclass(frozen=True)
class Assessment:
    """A fitted stock. Series run over the stock's years, and tables are year by age."""

    model: Likelihood
    fit: Fit

    @property
    def stock(self) -> Stock:
        return self.model.stock

    @property
    def configuration(self) -> Configuration:
        return self.model.configuration

    @property
    def effects(self) -> dict[str, float]:
        return dict(zip(self.fit.names, self.fit.theta.tolist(), strict=True))

    @cached_property
    def _errors(self) -> Array:
        return np.append(self.fit.state_standard_errors(), 0.0)

    def _states(self, index: Integers, unused: float) -> Estimate:
        return Estimate(np.append(np.exp(self.fit.states), unused)[index], self._errors[index])

    @cached_property
    def numbers(self) -> Estimate:
        return self._states(self.model.states.n, np.nan)

    @cached_property
    def f(self) -> Estimate:
        return self._states(self.model.states.f_at_age, 0.0)

    @cached_property
    def scale(self) -> Estimate:
        """True catch over reported catch."""
        if self.model.states.walks.size:
            return self._states(self.model.states.scale_at_age, 1.0)
        index = self.model.effects.index("logScale", scale_keys(self.stock, self.configuration))
        return Estimate(
            np.exp(np.append(self.fit.theta, 0.0))[index], np.append(self.fit.standard_errors, 0)[index]
        )

    @cached_property
    def catch_numbers(self) -> Array:
        """What was really caught, reported or not."""
        return baranov_catch(self.numbers.value, self.f.value, self.stock.biology.natural_mortality)

    @cached_property
    def yearly_covariance(self) -> Array:
        """For each year, the covariance of log N at age followed by log F at age."""
        layout = self.model.states
        index = np.hstack([layout.n, np.where(layout.f_at_age == UNUSED, layout.n, layout.f_at_age)])
        real = np.append(np.ones(layout.n.shape[1]), layout.f_at_age[0] != UNUSED)
        return self.fit.state_covariance(index) * np.outer(real, real)

    def _total(self, at_age: Array, by_log_n: Array, by_log_f: Array) -> Estimate:
        """A sum over ages, with the delta method from the derivatives of its terms."""
        total, slope = at_age.sum(axis=1), np.hstack([by_log_n, by_log_f])
        variance = np.einsum("ti,tij,tj->t", slope, self.yearly_covariance, slope)
        return Estimate(total, np.sqrt(variance) / np.where(total > 0, total, np.nan))

    @cached_property
    def ssb(self) -> Estimate:
        biology, f = self.stock.biology, self.f.value
        at_age = spawning_biomass_at_age(self.numbers.value, f, biology)
        return self._total(at_age, at_age, -at_age * biology.f_before_spawning * f)

    def mean_f(self, ages: tuple[int, int]) -> Estimate:
        inside = (self.stock.ages >= ages[0]) & (self.stock.ages <= ages[1])
        at_age = self.f.value * inside / inside.sum()
        return self._total(at_age, np.zeros_like(at_age), at_age)

    @cached_property
    def fbar(self) -> Estimate:
        return self.mean_f(self.configuration.fbar_ages)

    @cached_property
    def recruitment(self) -> Estimate:
        return Estimate(self.numbers.value[:, 0], self.numbers.log_se[:, 0])

    @cached_property
    def catch(self) -> Estimate:
        """The weight really caught; NaN in years without catch weights."""
        biology, f = self.stock.biology, self.f.value
        weight, z = np.where(f > 0, biology.catch_weight, 0.0), f + biology.natural_mortality
        at_age = self.catch_numbers * weight
        with np.errstate(all="ignore"):
            elasticity = np.where(f > 0, 1 - f / z + f / np.expm1(z), 0.0)
        return self._total(at_age, at_age, at_age * elasticity)

    @property
    def summary(self) -> dict[str, Estimate]:
        return {"ssb": self.ssb, "fbar": self.fbar, "recruitment": self.recruitment}

    def fitted(self, fleet: int) -> Array:
        """A fleet's expected values on the scale of its data, wherever it has data."""
        equations, values = self.model.equations, np.full(self.stock.catch.values.shape, np.nan)
        rows = equations.fleet == fleet
        residual = self.model.expand(self.fit.theta, self.fit.states).residual
        values[equations.year[rows], equations.column[rows]] = np.exp((equations.constant - residual)[rows])
        return values


def fit_stock(
    stock: Stock, configuration: Configuration | None = None, near: Assessment | None = None
) -> Assessment:
    """Fit a stock, by default with SAM's default model. `near`, a fit to more of its data, gives a start."""
    model = Likelihood(stock, configuration or default_configuration(stock))
    attempts = []
    if near is not None and near.fit.verdict.stationary:
        attempts.append(_fit_from(model, *_start_near(model, near)))
    for oldest_f in (0.4, 0.1, 1.0):
        if attempts and attempts[-1].verdict.stationary:
            break
        attempts.append(_fit_from(model, *rough_start(model, oldest_f)))
    return Assessment(model, min(attempts, key=lambda a: (not a.verdict.stationary, np.isnan(a.nll), a.nll)))


def _fit_from(model: Likelihood, known: dict[str, float], states: Array) -> Fit:
    return fit(model, parameters(model, known), states)


def _start_near(model: Likelihood, near: Assessment) -> tuple[dict[str, float], Array]:
    # Where the likelihood is flat a search would never leave, so those parameters start afresh.
    stuck = near.fit.verdict.on_bound + near.fit.verdict.unidentified
    rows = model.stock.years - near.stock.years[0]
    tables = (np.log(np.maximum(table.value[rows], 1e-300)) for table in (near.numbers, near.f, near.scale))
    return {name: x for name, x in near.effects.items() if name not in stuck}, pack_states(model, *tables)
