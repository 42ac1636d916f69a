"""A linear Gaussian state-space model, whose posterior is known in closed form."""

import copy
from dataclasses import replace
from itertools import islice

import numpy as np

from calibrate import Model
from calibrate.posterior.density import Posterior
from calibrate.posterior.model_process import ModelProcess
from calibrate.posterior.parameters import ParameterSpace
from calibrate.posterior.priors import Prior, VariancePrior
from calibrate.posterior.sources import OutputSeries
from calibrate.posterior.time_series import TimeSeries
from calibrate.randomness import Randomness
from calibrate.sampling.sampler import Sampler

MEMORY = 0.9
FREE, FIXED = Prior("normal", 0.0, 1.0), Prior("fixed", 0.0)


class LinearModel(Model):
    """s(0) = level + coupling size; ln catch(t) = s(t) + rate(t); s(t + 1) = MEMORY s(t) - depletion
    rate(t)."""

    shared, per_species = ("level",), ("size",)

    def __init__(self, coupling, years, depletion=1.0, lowest=-np.inf):
        super().__init__([f"s{i}" for i in range(len(coupling))], range(years))
        self.coupling, self.depletion, self.lowest, self.bias = (
            np.array(coupling, float),
            depletion,
            lowest,
            0.0,
        )

    def spin_up(self, static, hint):
        return static["level"] + self.coupling @ static["size"]

    def advance(self, state, static, rates, year):
        log_catch = state + rates
        catch = (
            np.exp(log_catch + self.bias * (1 + np.sin(2 * log_catch)))
            if log_catch.min() > self.lowest
            else np.nan * rates
        )
        return MEMORY * state - self.depletion * rates, catch[None]

    def approximation(self):
        wrong = copy.copy(self)
        wrong.bias = 0.3
        return wrong

    def differentiate(self, static, rates, hint):
        start = self.spin_up(static, hint)
        outputs = self.project(start, static, rates)

        def pullback(by_outputs):
            linear = self.design() @ np.concatenate([[static["level"]], static["size"], rates.ravel()])
            by_x = ((by_outputs * outputs).ravel() * (1 + 2 * self.bias * np.cos(2 * linear))) @ self.design()
            count = len(self.species)
            return {"level": by_x[0], "size": by_x[1 : 1 + count]}, by_x[1 + count :].reshape(rates.shape)

        return start, outputs, pullback

    def design(self):
        """ln catch = design x, written out as a matrix rather than by running the model."""
        years, count = np.arange(len(self.years)), len(self.species)
        lag = years[:, None] - years
        by_rates = np.where(lag > 0, -self.depletion * MEMORY ** (lag - 1.0), lag == 0)
        by_static = np.kron(MEMORY ** years[:, None], np.column_stack([np.ones(count), self.coupling]))
        return np.hstack([by_static, np.kron(by_rates, np.eye(count))])


def linear_posterior(
    model, level=FIXED, size=FIXED, rate=FIXED, variance=0.3, walk=None, log_observed=None, rho=1.0
):
    """`variance` is a fixed value, or the shape and scale of its prior. `walk` is the variance of the rates'
    steps, and `rho` their autocorrelation."""
    count, years, process = len(model.species), len(model.years), ModelProcess(model)
    priors = {"level": [level], "size": [size] * count, "fishing_rate": [rate] * (count * years)}
    series = {"fishing_rate": TimeSeries([VariancePrior(fixed=walk)] * count, rho)} if walk else {}
    if log_observed is None:
        log_observed = np.random.default_rng(0).normal(0.5, 1, (years, count))
    prior = VariancePrior(*variance) if isinstance(variance, tuple) else VariancePrior(fixed=variance)
    sources = [OutputSeries("catch", "catch", np.exp(log_observed))]
    return Posterior(process, ParameterSpace(process, priors, series), sources, [[prior] * count])


def closed_form(posterior, variance=0.3, walk=None, rho=1.0):
    """The mean and precision of the free parameters, under standard normal priors."""
    model, free = posterior.process.model, posterior.space.free
    count, years = len(model.species), len(model.years)
    prior = np.eye(posterior.space.size)
    if walk:
        time = np.arange(years)
        if rho == 1:
            covariance = 1 + walk * np.minimum.outer(time, time)
        else:
            covariance = walk / (1 - rho**2) * rho ** np.abs(time[:, None] - time)
        prior[1 + count :, 1 + count :] = np.kron(np.linalg.inv(covariance), np.eye(count))
    design = model.design()[:, free]
    precision = design.T @ design / variance + prior[np.ix_(free, free)]
    return np.linalg.solve(precision, design.T @ posterior.observations.observed / variance), precision


def run_chain(posterior, moves, draws, start=0.0, burn_in=100, ahead=1, scale=None):
    """The points after burn-in, and their statistics. A `scale` replaces the tuning."""
    burn_in = 0 if scale else burn_in
    sampler, points, statistics = Sampler(posterior, moves, Randomness(1), burn_in), [], []
    first = sampler.first_state(posterior.evaluate(start * posterior.space.priors.free, None))
    if scale:
        first = replace(first, log_scales={label: np.log([scale]) for label in first.log_scales})
    for [(chain, iteration)] in islice(sampler.run_here([first], ahead), burn_in + draws):
        points.append(chain.point)
        statistics.append(iteration)
    return points[burn_in:], statistics[burn_in:]


def standard_errors_off(values, expected, batches=40):
    """How far each column's mean is from its expectation, in Monte Carlo standard errors from batch means."""
    means = np.array([batch.mean(axis=0) for batch in np.array_split(np.asarray(values), batches)])
    return np.abs(means.mean(axis=0) - expected) / (means.std(axis=0, ddof=1) / np.sqrt(batches))
