"""The gradient move: one No-U-Turn trajectory in all free parameters, with the variances integrated out.

The trajectory may follow the model's cheap approximation. It is then the first stage of delayed acceptance
(Christen & Fox 2005): NUTS is reversible, so a second stage with one exact run keeps the chain exact.

A trajectory is serial, so the whole step is one task.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calibrate.moves.common import Tally, TrajectoryRecord, chance
from calibrate.moves.gibbs import draw_variances
from calibrate.moves.trajectory import Phase, Place, Trajectory
from calibrate.posterior.density import Evaluation, Point, Posterior
from calibrate.posterior.process import Floats
from calibrate.randomness import Randomness
from calibrate.tuning.approximation_error import ApproximationError
from calibrate.tuning.metric import Metric
from calibrate.tuning.straightening import Limits, drawn_coordinates


@dataclass(frozen=True)
class Geometry:
    """What the burn-in has measured. It is large, so each worker gets it once and no task carries it."""

    metric: Metric
    approximation_error: ApproximationError | None  # None if trajectories follow the exact model
    limits: Limits | None = None  # those that the posterior leans on


@dataclass(frozen=True)
class Settings:
    """Of one trajectory."""

    step_size: float
    max_depth: int
    min_depth: int = 0
    # Early in the burn-in the approximation is not corrected yet, and the second stage would hold the chain
    # still. Any end that the exact model allows is then accepted.
    is_lenient: bool = False
    checks_failure: bool = False  # whether to run the exact model where the approximation first fails


class _Position(NamedTuple):
    y: Floats  # the coordinates of the trajectory
    log_factor: float  # from the density of x to that of y and of the draw of these coordinates
    evaluation: Evaluation
    gradient: Floats  # by x


@np.errstate(all="ignore")  # a trajectory can overflow, and then ends
def step(
    posterior: Posterior, point: Point, randomness: Randomness, geometry: Geometry, settings: Settings
) -> tuple[Point, Tally]:
    """One trajectory from `point`, and then new variances."""
    rng = randomness.generator()
    tally = Tally()
    metric, error = geometry.metric, geometry.approximation_error
    free = posterior.space.free
    moved = slice(None) if free.size == posterior.space.size else free  # a slice is quicker
    failures: list[Floats] = []
    coordinates = drawn_coordinates(geometry.limits, posterior.space.priors, point.evaluation.x, rng)

    def place_at(y: Floats, hint: Floats) -> Place:
        x, log_jacobian, to_y, log_chance = coordinates.to_x(y)
        if error is None:
            found = posterior.evaluate_with_gradient(x, hint)
            gradient = found.gradient
        else:
            shift, through_shift = error.shift_with_pullback(x)
            found = posterior.evaluate_with_gradient(x, error.anchor, shift)
            gradient = found.gradient + through_shift(found.by_log_fitted)
        tally.count([found.evaluation])
        if not math.isfinite(found.log_density):
            failures.append(x)
        position = _Position(y, log_jacobian + log_chance, found.evaluation, gradient)
        force = metric.force(to_y(gradient)[moved])
        return Place(position, found.log_density + position.log_factor, found.guide + log_jacobian, force)

    def displace(origin: _Position, displacement: Floats) -> Place:
        y = origin.y.copy()
        y[moved] += metric.displacement(displacement)
        return place_at(y, origin.evaluation.start)

    def exact_log_density(exact: Evaluation, phase: Phase) -> float:
        return posterior.log_marginal(exact) + float(phase.place.position.log_factor)

    here = place_at(coordinates.from_x(point.evaluation.x), point.evaluation.start)
    start = Phase(here, rng.standard_normal(free.size))
    trajectory = Trajectory(displace, rng, start, settings.step_size)
    chosen = start
    if np.isfinite(start.place.log_density):
        chosen = trajectory.sample(settings.max_depth, settings.min_depth)
    tally.tuning_rate = trajectory.acceptance_sum / max(trajectory.steps, 1)

    end = point.evaluation if chosen is start else chosen.place.position.evaluation
    if error is None:
        tally.acceptance = tally.tuning_rate
    elif chosen is not start:
        end = posterior.evaluate(end.x, end.start)
        tally.count([end])
        new = exact_log_density(end, chosen) - chosen.place.log_density
        old = exact_log_density(point.evaluation, start) - start.place.log_density
        tally.acceptance = float(rng.random() < chance(new, -np.inf if settings.is_lenient else old))
        if not tally.acceptance:
            chosen = start
            end = point.evaluation

    is_checked = error is not None and settings.checks_failure and bool(failures)
    tally.trajectory = TrajectoryRecord(
        diverging=trajectory.diverged or not trajectory.steps,
        n_steps=trajectory.steps,
        split_steps=trajectory.split_steps,
        tree_depth=trajectory.depth,
        wrongly_forbidden=is_checked and _is_plausible(posterior, failures[0], point.evaluation),
        step_size=settings.step_size,
        energy=chosen.kinetic_energy - exact_log_density(end, chosen),
    )
    tally.gradient = chosen.place.position.gradient
    # The variances are stale now, and the next move may condition on them.
    return draw_variances(posterior, end, rng), tally


def _is_plausible(posterior: Posterior, x: Floats, draw: Evaluation) -> bool:
    """Whether the exact density at x is within the range of the posterior's draws. In d dimensions their log
    density has a standard deviation of about √(d/2)."""
    reach = 4 + 4 * np.sqrt(posterior.space.free.size / 2)
    density = posterior.log_marginal(posterior.evaluate(x, draw.start))
    return bool(density > posterior.log_marginal(draw) - reach)
