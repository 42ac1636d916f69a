"""The gradient move: one No-U-Turn trajectory in all free parameters, with the variances integrated out."""

import numpy as np

from calibrate.jobs import Job, remote
from calibrate.moves.common import Randomness, Tally
from calibrate.moves.gibbs import draw_variances
from calibrate.moves.trajectory import Phase, Trajectory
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

    def displace(origin: Run, displacement: Floats) -> Job[tuple[Run, float, Floats, bool]]:
        x = origin.x + factor @ displacement
        run, log_density, gradient = yield from remote(Posterior.run_with_gradient, x, origin.start)
        allowed = not posterior.model.penalty(run.start) > 0
        tally.add(model_runs=1, failed_runs=run.failed or not allowed, fallback_runs=run.fell_back)
        return run, log_density, gradient @ factor, allowed

    dimension = factor.shape[1]
    start = Phase(*(yield from displace(point.run, np.zeros(dimension))), rng.standard_normal(dimension))
    trajectory = Trajectory(displace, rng, start, step_size)
    chosen = start if np.isinf(start.energy) else (yield from trajectory.sample(max_depth))
    tally.acceptance = tally.signal = trajectory.acceptance_sum / max(trajectory.steps, 1)
    tally.add(diverging=trajectory.diverged or not trajectory.steps, n_steps=trajectory.steps)
    # The variances are stale now, and the next move may condition on them.
    return draw_variances(posterior, point.run if chosen is start else chosen.position, rng), tally
