"""A fitted stock, and the quantities that follow from the fit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from assess.engine import Array, Fit
from assess.single.configuration import UNUSED, Configuration
from assess.single.dynamics import baranov_catch, spawning_biomass_at_age
from assess.single.families import is_at_zero_variance
from assess.single.fields import from_field
from assess.single.layout import scale_keys
from assess.single.likelihood import Likelihood
from assess.single.starting import parameters
from assess.single.stock import Biology, Integers, Stock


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
    has_other_peaks: bool = False  # of nearly the same height, under heavy tails

    @property
    def stock(self) -> Stock:
        return self.model.stock

    @property
    def configuration(self) -> Configuration:
        return self.model.configuration

    @property
    def effects(self) -> dict[str, float]:
        return dict(zip(self.fit.names, self.fit.theta.tolist(), strict=True))

    @property
    def is_sound(self) -> bool:
        """Whether the fit converged, or its only fault is a variance at zero.

        Such a variance has no standard error, but the fit is still the most likely one.
        """
        verdict = self.fit.verdict
        if not verdict.stationary:
            return False
        starts = dict(zip(self.fit.names, parameters(self.model, {}).start, strict=True))
        faulty = verdict.on_bound + verdict.unidentified
        return all(is_at_zero_variance(name, self.effects[name] - starts[name]) for name in faulty)

    @cached_property
    def fields(self) -> dict[str, Array]:
        """Each table that is a process, as estimated. Its rows run on past the stock's last year."""
        states = np.append(self.fit.states, np.nan)
        return {table: from_field(table, states[index]) for table, index in self.model.states.fields.items()}

    @cached_property
    def biology(self) -> Biology:
        """The stock's biology, with the estimates in place of the tables that are processes."""
        years = len(self.stock.years)
        return replace(self.stock.biology, **{table: values[:years] for table, values in self.fields.items()})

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
        return baranov_catch(self.numbers.value, self.f.value, self.biology.natural_mortality)

    def _covariance(self, *tables: Integers) -> Array:
        """For each year, the covariance of the states in those tables of year by age, side by side."""
        index = np.hstack([table[: len(self.stock.years)] for table in tables])
        real = index != UNUSED
        covariance = self.fit.state_covariance(np.where(real, index, self.model.states.n[:, :1]))
        return covariance * real[:, :, None] * real[:, None, :]

    @cached_property
    def yearly_covariance(self) -> Array:
        """For each year, the covariance of log N at age followed by log F at age."""
        return self._covariance(self.model.states.n, self.model.states.f_at_age)

    @cached_property
    def _covariance_with_fields(self) -> Array:
        layout = self.model.states
        if not layout.fields:
            return self.yearly_covariance
        return self._covariance(layout.n, layout.f_at_age, *layout.fields.values())

    def _total(self, at_age: Array, **elasticities: Array | float) -> Estimate:
        """A sum over ages, by the delta method.

        The keywords give the derivative of the log of each term by log N (`n`), log F (`f`) and the fields.
        """
        total = at_age.sum(axis=1)
        slope = np.hstack([at_age * elasticities.get(name, 0.0) for name in ("n", "f", *self.fields)])
        variance = np.einsum("ti,tij,tj->t", slope, self._covariance_with_fields, slope)
        return Estimate(total, np.sqrt(variance) / np.where(total > 0, total, np.nan))

    @cached_property
    def ssb(self) -> Estimate:
        biology, f = self.biology, self.f.value
        return self._total(
            spawning_biomass_at_age(self.numbers.value, f, biology),
            n=1.0,
            f=-biology.f_before_spawning * f,
            stock_weight=1.0,
            maturity=1 - biology.maturity,
            natural_mortality=-biology.m_before_spawning * biology.natural_mortality,
        )

    def mean_f(self, ages: tuple[int, int]) -> Estimate:
        inside = (self.stock.ages >= ages[0]) & (self.stock.ages <= ages[1])
        at_age = self.f.value * inside / inside.sum()
        return self._total(at_age, f=1.0)

    @cached_property
    def fbar(self) -> Estimate:
        return self.mean_f(self.configuration.fbar_ages)

    @cached_property
    def recruitment(self) -> Estimate:
        return Estimate(self.numbers.value[:, 0], self.numbers.log_se[:, 0])

    @cached_property
    def catch(self) -> Estimate:
        """The weight really caught; NaN in years without catch weights."""
        f, m = self.f.value, self.biology.natural_mortality
        at_age = self.catch_numbers * np.where(f > 0, self.biology.catch_weight, 0.0)
        with np.errstate(all="ignore"):
            by_z = np.where(f > 0, 1 / np.expm1(f + m) - 1 / (f + m), 0.0)
        return self._total(at_age, n=1.0, f=1 + f * by_z, catch_weight=1.0, natural_mortality=m * by_z)

    @property
    def summary(self) -> dict[str, Estimate]:
        return {"ssb": self.ssb, "fbar": self.fbar, "recruitment": self.recruitment}

    @cached_property
    def fitted(self) -> Array:
        """The expected values on the scale of the data, fleet by year by age, wherever there are data."""
        errors = self.model.expand(self.fit.theta, self.fit.states).observation_errors()
        return np.array([fleet.values for fleet in self.stock.fleets]) * np.exp(-errors)

    @cached_property
    def expected_recaptures(self) -> Array:
        """For each entry of the tags, if there are any."""
        tags = self.stock.tags
        if tags is None:
            return np.zeros(0)
        logits = self.fit.theta[self.model.effects.index("logitReleaseSurvival", tags.kind)]
        return expit(logits) * tags.effort / self.numbers.value[tags.cells(self.stock)]
