"""Fitting a stock, and the quantities that follow from the fit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from assess.engine import Array, Fit, fit
from assess.single.configuration import UNUSED, Configuration, default_configuration
from assess.single.dynamics import baranov_catch, spawning_biomass_at_age
from assess.single.families import is_at_zero_variance
from assess.single.fields import from_field
from assess.single.layout import scale_keys
from assess.single.likelihood import Likelihood
from assess.single.peaks import neighbouring_peaks
from assess.single.starting import pack_states, parameters, rough_start, with_missing_predicted
from assess.single.stock import Biology, Integers, Stock

# Another peak is worth a warning if its negative log-likelihood is higher by less than this.
_RIVAL = 10.0
_REFITS = 3  # of the neighbouring peaks, in each move
_MOST_MOVES = 10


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


def fit_stock(
    stock: Stock, configuration: Configuration | None = None, near: Assessment | None = None
) -> Assessment:
    """Fit a stock, by default with SAM's default model. `near`, a fit to more of its data, gives a start."""
    model = Likelihood(stock, configuration or default_configuration(stock))
    if near is None and model.configuration.outliers is not None:
        near = _without_outliers(stock, model.configuration)
    attempts = []
    if near is not None and near.fit.verdict.stationary:
        attempts.append(_fit_from(model, *_start_near(model, near)))
    for oldest_f in (0.4, 0.1, 1.0):
        if attempts and attempts[-1].verdict.stationary:
            break
        attempts.append(_fit_from(model, *rough_start(model, oldest_f)))
    best = min(attempts, key=lambda a: (not a.verdict.stationary, np.isnan(a.nll), a.nll))
    # A refit stays on the peak of the fit that it is compared with.
    if model.configuration.has_heavy_tails and near is None and best.verdict.stationary:
        return _highest_peak(model, best)
    return Assessment(model, best)


def _without_outliers(stock: Stock, configuration: Configuration) -> Assessment:
    """A fit with normal errors to all but the chosen outliers. It lies below the peak that has just those."""
    values = [fleet.values.copy() for fleet in stock.fleets]
    for fleet, year, age in configuration.outliers or ():
        values[fleet][np.ix_(stock.years == year, stock.ages == age)] = np.nan
    fleets = tuple(replace(fleet, values=kept) for fleet, kept in zip(stock.fleets, values, strict=True))
    normal = replace(configuration, outliers=None, f_tails=0.0, n_tails=(), fleet_tails={})
    return fit_stock(replace(stock, fleets=fleets), normal)


def _highest_peak(model: Likelihood, best: Fit) -> Assessment:
    """Fit again from the most promising neighbouring peaks, and move on, until none is higher."""
    has_other_peaks = False
    for _ in range(_MOST_MOVES):
        assert best.point is not None
        rivals = [point for point in neighbouring_peaks(model, best.point) if point.value < best.nll + _RIVAL]
        has_other_peaks |= bool(rivals)
        refits = (
            _fit_from(model, Assessment(model, best).effects, point.states) for point in rivals[:_REFITS]
        )
        higher = next((x for x in refits if x.verdict.stationary and x.nll < best.nll - 1e-5), None)
        if higher is None:
            break
        best = higher
    return Assessment(model, best, has_other_peaks)


def _fit_from(model: Likelihood, known: dict[str, float], states: Array) -> Fit:
    start = parameters(model, known)
    return fit(model, start, with_missing_predicted(model, start.start, states))


def _start_near(model: Likelihood, near: Assessment) -> tuple[dict[str, float], Array]:
    # Where the likelihood is flat a search would never leave, so those parameters start afresh.
    stuck = near.fit.verdict.on_bound + near.fit.verdict.unidentified
    rows = model.stock.years - near.stock.years[0]
    log_n, log_f, log_scale = (
        np.log(np.maximum(table.value[rows], 1e-300)) for table in (near.numbers, near.f, near.scale)
    )
    fields = {
        table: near.fit.states[near.model.states.fields[table]][rows[0] : rows[0] + len(index)]
        for table, index in model.states.fields.items()
    }
    known = {name: value for name, value in near.effects.items() if name not in stuck}
    return known, pack_states(model, log_n, log_f, log_scale, fields)
