"""Model runs, and the posterior density that follows from them."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calibrate.posterior.model import Floats, Model
from calibrate.posterior.parameters import CATCHABILITY, ParameterSpace
from calibrate.posterior.priors import VariancePriors

SMALLEST_PREDICTION = 1e-36  # 1e-30 g in tonnes; a run that predicts less for an observation has failed


@dataclass(frozen=True)
class Run:
    """The model's answer to one x."""

    x: Floats
    start: Floats  # the state after the spin-up
    outputs: Floats  # year by output by species
    squares: Floats  # source by species: the sum of squared log errors, or infinity if the run failed
    fell_back: bool

    @property
    def failed(self) -> bool:
        return bool(np.isinf(self.squares).any())


@dataclass(frozen=True)
class Point:
    """One state of a chain."""

    run: Run
    variance: Floats  # source by species
    walk_variance: Floats  # by species


@dataclass(frozen=True)
class Slope:
    run: Run
    log_density: float  # with the variances integrated out
    guide: float  # the same, with the model's smooth stand-in for its state prior
    gradient: Floats  # of the guide, by x
    by_log_fitted: Floats  # and by each observation's fitted log


class Posterior:
    """Each observation is log-normal about an output of the model, with a variance for each source and
    species."""

    def __init__(
        self,
        model: Model,
        space: ParameterSpace,
        sources: dict[str, str],
        observed: Floats,
        variance_priors: Sequence[Sequence[tuple[float, float, float]]],
    ) -> None:
        """`sources` maps each source to the output that it observes. `observed` is year by source by
        species, with NaN where missing. `variance_priors` is source by species of shape, scale and fixed
        value."""
        self.model, self.space, self.sources = model, space, tuple(sources)
        self.source_outputs = np.array([model.outputs.index(output) for output in sources.values()])
        self.observed, self.present = observed, ~np.isnan(observed)
        self._log_observed = np.log(np.where(self.present, observed, 1.0))
        count = self.present.sum(axis=0)
        shape, scale, fixed = np.moveaxis(np.array(variance_priors, float), -1, 0)
        self.variance_priors = VariancePriors(shape, scale, np.where(count > 0, fixed, 1.0), count)
        self._screen: Posterior | None = None

    def screening(self, approximate: bool) -> "Posterior":
        """This posterior, or the same one on the model's cheap approximation."""
        if approximate and self._screen is None:
            screen, cheap = copy.copy(self), self.model.approximation()
            screen.model, self._screen = cheap or self.model, screen
        return self._screen if approximate and self._screen else self

    def run(self, x: Floats, hint: Floats | None, approximate: bool = False) -> Run:
        with np.errstate(all="ignore"):
            start = self.screening(approximate).model.spin_up(self.space.values(x), hint)
        return self.screening(approximate).run_from(x, start)

    def run_from(self, x: Floats, start: Floats) -> Run:
        with np.errstate(all="ignore"):
            values = self.space.values(x)
            return self.finish(x, start, self.model.project(start, values, values[self.model.yearly]))

    def finish(self, x: Floats, start: Floats, outputs: Floats) -> Run:
        run = self._unconstrained_run(x, start, outputs, self.errors(outputs, self.multipliers(x)))
        return run if self.model.state_prior(start)[0] > -np.inf else _failed(run)

    def _unconstrained_run(self, x: Floats, start: Floats, outputs: Floats, errors: Floats) -> Run:
        squares = (errors**2).sum(axis=0)
        run = Run(x, start, outputs, squares, self.model.fell_back(start))
        is_finite = np.isfinite(squares).all() and np.isfinite(outputs).all() and not np.isnan(start).any()
        return run if is_finite else _failed(run)

    def multipliers(self, x: Floats) -> Floats | float:
        return self.space.values(x)[CATCHABILITY] if CATCHABILITY in self.space.shapes else 1.0

    def fitted(self, outputs: Floats, multipliers: Floats | float) -> Floats:
        return outputs[..., self.source_outputs, :] * multipliers

    def errors(
        self, outputs: Floats, multipliers: Floats | float, years: int | slice = slice(None)
    ) -> Floats:
        """ln observed - ln fitted; 0 where nothing was observed, and infinite where the run has failed."""
        fitted = self.fitted(outputs, multipliers)
        usable = fitted >= SMALLEST_PREDICTION
        errors = np.where(usable, self._log_observed[years] - np.log(np.where(usable, fitted, 1.0)), np.inf)
        return np.where(self.present[years], errors, 0.0)

    def log_likelihood(self, run: Run, variance: Floats) -> Floats:
        """By species, less the terms that depend on the variances alone."""
        return -(run.squares / (2 * variance)).sum(axis=0)

    def log_prior(self, run: Run, given: Point) -> float:
        if run.failed:
            return -np.inf
        return self.space.log_prior(run.x, given.walk_variance) + self.model.state_prior(run.start)[0]

    def log_density(self, run: Run, given: Point) -> float:
        """ln π of a run, given the variances of a point."""
        return self.log_prior(run, given) + float(self.log_likelihood(run, given.variance).sum())

    def log_marginal(self, run: Run) -> float:
        """ln π of a run, with all estimated variances integrated out."""
        return (
            -np.inf
            if run.failed
            else self._log_marginal_without_state(run) + self.model.state_prior(run.start)[0]
        )

    def _log_marginal_without_state(self, run: Run) -> float:
        return float(self.variance_priors.log_marginal(run.squares).sum()) + self.space.log_marginal_prior(
            run.x
        )

    def typical_point(self, run: Run) -> Point:
        walk_variance = self.space.walk_priors.typical(self.space.walk_squares(run.x))
        return Point(run, self.variance_priors.typical(run.squares), walk_variance)

    @np.errstate(all="ignore")
    def run_with_gradient(self, x: Floats, hint: Floats | None, shift: Floats | None = None) -> Slope:
        """With a `shift` for each observation's fitted log, it runs the model's approximation."""
        model, values = self.screening(shift is not None).model, self.space.values(x)
        start, outputs, pullback = model.differentiate(values, values[model.yearly], hint)
        multipliers = values.get(CATCHABILITY, 1.0)
        errors = self.errors(outputs, multipliers)
        if shift is not None:
            errors[self.present] -= shift
        run = self._unconstrained_run(x, start, outputs, errors)
        if run.failed:
            return Slope(run, -np.inf, -np.inf, np.zeros_like(x), np.zeros(np.count_nonzero(self.present)))

        typical, by_outputs = self.typical_point(run), np.zeros_like(outputs)
        by_log_fitted = errors / typical.variance
        for source, output in enumerate(self.source_outputs):
            observed = np.where(self.present[:, source], outputs[:, output], 1)
            by_outputs[:, output] += by_log_fitted[:, source] / observed
        by_static, by_rates = pullback(by_outputs)
        by_value = {
            **by_static,
            model.yearly: by_rates,
            CATCHABILITY: by_log_fitted.sum(axis=0) / multipliers,
        }
        by_values = np.concatenate([np.ravel(by_value[name]) for name in self.space.shapes])
        gradient = np.where(self.space.priors.free, by_values * self.space.priors.slope(x), 0)
        gradient += self.space.prior_gradient(x, typical.walk_variance)
        rest, (exact, guide) = self._log_marginal_without_state(run), model.state_prior(start)
        run = run if exact > -np.inf else _failed(run)
        return Slope(run, rest + exact, rest + guide, gradient, by_log_fitted[self.present])


def _failed(run: Run) -> Run:
    return replace(run, squares=np.full_like(run.squares, np.inf))
