"""Multiple proposals (Calderhead 2014)."""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from calibrate.jobs import Job, parallel
from calibrate.moves.common import Tally, replaced
from calibrate.posterior.density import Point, Posterior
from calibrate.posterior.process import Floats
from calibrate.posterior.sources import Indices
from calibrate.randomness import Randomness


def step(
    posterior: Posterior,
    point: Point,
    randomness: Randomness,
    indices: Indices,
    factor: Floats,
    proposals: int,
) -> Job[tuple[Point, Tally]]:
    """Pick among the current point and `proposals` others, in proportion to their density."""
    rng = randomness.generator()
    here = point.evaluation
    trials = [
        replaced(here.x, indices, here.x[indices] + offset) for offset in offsets(rng, factor, proposals)
    ]
    runs = [here, *(yield from parallel(Posterior.evaluate, [(x, here.start) for x in trials]))]
    shares = softmax([posterior.log_density(run, point) for run in runs])
    chosen = rng.choice(len(runs), p=shares)
    tally = Tally(acceptance=float(chosen > 0), tuning_rate=(1 - shares[0]) * len(runs) / proposals)
    tally.count(runs[1:])
    return replace(point, evaluation=runs[chosen]), tally


def offsets(rng: np.random.Generator, factor: Floats, proposals: int) -> Floats:
    """A centre, and points round it from the same kernel, so that the current point is one of them like any
    other."""
    draws = rng.standard_normal((1 + proposals, len(factor))) @ factor.T
    return draws[0] + draws[1:]
