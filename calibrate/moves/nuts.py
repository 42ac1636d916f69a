"""The gradient move: one No-U-Turn trajectory in all free parameters, with the variances integrated out.

The trajectory may follow the model's cheap approximation. It is then the first stage of delayed acceptance
(Christen & Fox 2005): NUTS is reversible, so a second stage with one exact run keeps the chain exact.

A trajectory is serial, so the whole step is one task.
"""

import numpy as np

from calibrate.moves.common import Tally, chance
from calibrate.moves.gibbs import draw_variances
from calibrate.moves.trajectory import Phase, Place, Trajectory
from calibrate.posterior.density import Evaluation, Point, Posterior
from calibrate.posterior.process import Floats
from calibrate.randomness import Randomness
from calibrate.tuning.approximation_error import shift_at, through_shift


def step(
    posterior: Posterior,
    point: Point,
    randomness: Randomness,
    factor: Floats,
    bias: Floats | None,
    anchor: Floats | None,
    step_size: float,
    max_depth: int,
) -> tuple[Point, Tally]:
    """`factor` is a square root of the metric's inverse, with zero rows for fixed parameters. With the
    approximation's `bias`, the trajectory follows the approximation. That may solve its spin-up loosely, so
    it always starts from the same `anchor`, and stays a function of x alone."""
    rng, tally = randomness.generator(), Tally()

    def displace(origin: tuple[Evaluation, Floats], displacement: Floats) -> Place:
        x = origin[0].x + factor @ displacement
        if bias is None:
            slope = posterior.evaluate_with_gradient(x, origin[0].start)
            gradient = slope.gradient
        else:
            slope = posterior.evaluate_with_gradient(x, anchor, shift_at(bias, x))
            gradient = slope.gradient + through_shift(bias, slope.by_log_fitted)
        tally.count([slope.evaluation])
        return Place((slope.evaluation, gradient), slope.log_density, slope.guide, gradient @ factor)

    dimension: int = factor.shape[1]
    here = displace((point.evaluation, np.zeros(0)), np.zeros(dimension))
    trajectory = Trajectory(displace, rng, Phase(here, rng.standard_normal(dimension)), step_size)
    chosen = trajectory.sample(max_depth) if np.isfinite(here.log_density) else here
    tally.acceptance = tally.tuning_rate = trajectory.acceptance_sum / max(trajectory.steps, 1)
    tally.add(diverging=trajectory.diverged or not trajectory.steps)
    tally.add(n_steps=trajectory.steps, split_steps=trajectory.split_steps)

    run = chosen.position[0]
    if bias is not None and chosen is not here:
        run = posterior.evaluate(run.x, run.start)
        tally.count([run])
        new = posterior.log_marginal(run) - chosen.log_density
        old = posterior.log_marginal(point.evaluation) - here.log_density
        tally.acceptance = float(rng.random() < chance(new, old))
        chosen = chosen if tally.acceptance else here
    tally.gradient = chosen.position[1]
    # The variances are stale now, and the next move may condition on them.
    return draw_variances(posterior, point.evaluation if chosen is here else run, rng), tally
