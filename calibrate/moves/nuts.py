"""The gradient move: one No-U-Turn trajectory in all free parameters, with the variances integrated out."""

import numpy as np

from calibrate.jobs import Job, remote
from calibrate.moves.common import Randomness, Tally
from calibrate.moves.gibbs import draw_variances
from calibrate.moves.trajectory import Phase, Place, Trajectory
from calibrate.posterior.density import Point, Posterior, Run
from calibrate.posterior.model import Floats


def step(
    posterior: Posterior,
    point: Point,
    randomness: Randomness,
    factor: Floats,
    step_size: float,
    max_depth: int,
) -> Job[tuple[Point, Tally]]:
    """`factor` is a square root of the metric's inverse, with zero rows for fixed parameters."""
    rng, tally = randomness.generator(), Tally()

    def displace(origin: tuple[Run, Floats], displacement: Floats) -> Job[Place]:
        x, hint = origin[0].x + factor @ displacement, origin[0].start
        run, log_density, guide, gradient = yield from remote(Posterior.run_with_gradient, x, hint)
        tally.count([run])
        return Place((run, gradient), log_density, guide, gradient @ factor)

    dimension = factor.shape[1]
    here = yield from displace((point.run, np.zeros(0)), np.zeros(dimension))
    trajectory = Trajectory(displace, rng, Phase(here, rng.standard_normal(dimension)), step_size)
    chosen = (yield from trajectory.sample(max_depth)) if np.isfinite(here.log_density) else here
    run, tally.gradient = chosen.position
    tally.acceptance = tally.signal = trajectory.acceptance_sum / max(trajectory.steps, 1)
    tally.add(diverging=trajectory.diverged or not trajectory.steps)
    tally.add(n_steps=trajectory.steps, split_steps=trajectory.split_steps)
    # The variances are stale now, and the next move may condition on them.
    return draw_variances(posterior, point.run if chosen is here else run, rng), tally
