"""Runs of the model, and the posterior density that follows from them."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calibrate.posterior.observations import Observations, Prediction
from calibrate.posterior.parameters import CATCHABILITY, ParameterSpace
from calibrate.posterior.priors import VariancePrior, VariancePriors
from calibrate.posterior.process import Floats, Process, Values
from calibrate.posterior.sources import Source


@dataclass(frozen=True)
class Evaluation:
    """The model's answer to one x."""

    x: Floats
    start: Floats  # the state after the spin-up
    recorded: dict[str, Floats]  # the outputs that are stored with a draw
    fitted: Floats  # year by source by species
    errors: Floats  # of each observation
    squares: Floats  # source by species: the sum of squared errors, or all infinity if the run failed
    fell_back: bool

    @property
    def failed(self) -> bool:
        return self.squares.item(0) == math.inf

    def as_failed(self) -> "Evaluation":
        return replace(self, squares=np.full_like(self.squares, np.inf))


@dataclass(frozen=True)
class Point:
    """One state of a chain."""

    evaluation: Evaluation
    variance: Floats  # of the errors: source by species
    step_variance: Floats  # of the yearly parameters' steps: see `Steps`


@dataclass(frozen=True)
class DensityWithGradient:
    evaluation: Evaluation
    log_density: float  # with the variances integrated out
    guide: float  # the same, with the model's smooth stand-in for its state prior
    gradient: Floats  # of the guide, by x
    by_log_fitted: Floats  # of the guide, by each observation's log prediction


class Posterior:
    """A process, the priors of its parameters, and observations of its outputs."""

    def __init__(
        self,
        process: Process,
        space: ParameterSpace,
        sources: Sequence[Source],
        variance_priors: Sequence[Sequence[VariancePrior]],
    ) -> None:
        """`variance_priors` is source by species."""
        self.process = process
        self.space = space
        self.observations = Observations(sources)
        priors = VariancePriors.of(variance_priors, self.observations.count)
        self.variance_priors = replace(priors, fixed=np.where(priors.count > 0, priors.fixed, 1.0))
        self._no_catchability = np.ones(self.observations.shape)
        self._approximation: Posterior | None = None

    def approximation(self, wanted: bool = True) -> "Posterior":
        """The same posterior on the process's cheap approximation, if that is wanted and there is one."""
        if not wanted:
            return self
        if self._approximation is None:
            other = copy.copy(self)
            other.process = self.process.approximation() or self.process
            other._approximation = self._approximation = other
        return self._approximation

    @np.errstate(all="ignore")
    def evaluate(self, x: Floats, hint: Floats | None, approximate: bool = False) -> Evaluation:
        """Spin up and run the model. `hint` is the start for nearby parameters, if one is known."""
        posterior, values = self.approximation(approximate), self.space.values(x)
        start = posterior.process.spin_up(values, hint)
        return posterior.judge(x, start, posterior.process.project(start, values))

    @np.errstate(all="ignore")
    def evaluate_from(self, x: Floats, start: Floats) -> Evaluation:
        """Without a spin-up, for an x whose static parameters gave that start."""
        return self.judge(x, start, self.process.project(start, self.space.values(x)))

    @np.errstate(all="ignore")
    def judge(self, x: Floats, start: Floats, outputs: Values) -> Evaluation:
        """Compare outputs that have been computed already with the observations."""
        prediction = self.observations.predict(outputs, self.catchability(self.space.values(x)))
        evaluation = self._evaluation(
            x, start, outputs, prediction, self.observations.errors(prediction.cells)
        )
        return evaluation if self.process.state_prior(start)[0] > -np.inf else evaluation.as_failed()

    def _evaluation(
        self, x: Floats, start: Floats, outputs: Values, prediction: Prediction, errors: Floats
    ) -> Evaluation:
        recorded = {name: outputs[name] for name in self.process.recorded}
        squares = self.observations.by_series(errors**2)
        evaluation = Evaluation(
            x, start, recorded, prediction.series, errors, squares, self.process.fell_back(start)
        )
        ran = math.isfinite(_sum(squares)) and are_finite(outputs) and not math.isnan(np.vdot(start, start))
        return evaluation if ran else evaluation.as_failed()

    def catchability(self, values: Values) -> Floats:
        """Source by species."""
        return values.get(CATCHABILITY.name, self._no_catchability)

    def log_likelihood(self, evaluation: Evaluation, variance: Floats) -> Floats:
        """By species, less the terms that depend on the variances alone."""
        return -(evaluation.squares / (2 * variance)).sum(axis=0)

    def log_prior(self, evaluation: Evaluation, given: Point) -> float:
        """Given the variances of a point."""
        if evaluation.failed:
            return -np.inf
        of_x = float(self.space.log_priors(evaluation.x, given.step_variance).sum())
        return of_x + self.process.state_prior(evaluation.start)[0]

    def log_density(self, evaluation: Evaluation, given: Point) -> float:
        """ln π, given the variances of a point."""
        return self.log_prior(evaluation, given) + float(
            self.log_likelihood(evaluation, given.variance).sum()
        )

    def log_marginal(self, evaluation: Evaluation) -> float:
        """ln π, with all estimated variances integrated out."""
        if evaluation.failed:
            return -np.inf
        of_errors = float(self.variance_priors.log_marginal(evaluation.squares).sum())
        of_state = self.process.state_prior(evaluation.start)[0]
        return of_errors + self.space.log_marginal_prior(evaluation.x) + of_state

    def typical_point(self, evaluation: Evaluation) -> Point:
        """With the variances at which the conditional and the marginal density have the same gradient."""
        steps = self.space.steps
        step_variance = steps.priors.typical(steps.squares(evaluation.x))
        return Point(evaluation, self.variance_priors.typical(evaluation.squares), step_variance)

    @np.errstate(all="ignore")
    def evaluate_with_gradient(
        self, x: Floats, hint: Floats | None, shift: Floats | None = None
    ) -> DensityWithGradient:
        """With a `shift` for each observation's log prediction, it runs the process's approximation."""
        space, observations = self.space, self.observations
        process = self.approximation(shift is not None).process
        prior = space.linearised(x)
        values = space.split(prior.value)
        start, outputs, process_pullback = process.differentiate(values, hint)
        prediction = observations.predict(outputs, self.catchability(values))
        errors = observations.errors(prediction.cells)
        if shift is not None:
            errors -= shift
        evaluation = self._evaluation(x, start, outputs, prediction, errors)
        if evaluation.failed:
            return DensityWithGradient(evaluation, -np.inf, -np.inf, np.zeros_like(x), np.zeros_like(errors))

        of_errors, precision = self.variance_priors.marginal_with_precision(evaluation.squares)
        by_log_fitted = errors * observations.by_error(precision)
        by_outputs, by_catchability = prediction.pullback(-by_log_fitted)
        by_name = {**process_pullback(by_outputs), CATCHABILITY.name: by_catchability}
        by_values = np.zeros(space.size)
        for name in space.slices.keys() & by_name.keys():
            by_values[space.slices[name]] = np.asarray(by_name[name]).ravel()
        gradient = np.where(space.priors.free, by_values * prior.slope, 0) + prior.gradient

        rest = of_errors + prior.log_density
        exact, guide = process.state_prior(start)
        if not exact > -np.inf:
            evaluation = evaluation.as_failed()
        return DensityWithGradient(evaluation, rest + exact, rest + guide, gradient, by_log_fitted)


def are_finite(outputs: Values) -> bool:
    return math.isfinite(sum(map(_sum, outputs.values())))


def _sum(values: Floats) -> float:
    """Without the layers of Python in `values.sum()`, which cost more than a short sum."""
    return float(np.add.reduce(values, None))
