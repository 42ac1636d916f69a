"""Gibbs updates of the variances."""

import numpy as np

from calibrate.posterior.density import Point, Posterior, Run


def draw_variances(posterior: Posterior, run: Run, rng: np.random.Generator) -> Point:
    """Each variance, of observations or of a random walk's steps, from its inverse-gamma conditional."""
    variance = posterior.variance_priors.draw(rng, run.squares)
    return Point(run, variance, posterior.space.walk_priors.draw(rng, posterior.space.walk_squares(run.x)))
