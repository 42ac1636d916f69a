"""Gibbs updates of the variances."""

import numpy as np

from calibrate.posterior.density import Evaluation, Point, Posterior


def draw_variances(posterior: Posterior, run: Evaluation, rng: np.random.Generator) -> Point:
    """Each variance, of observations or of a random walk's steps, from its inverse-gamma conditional."""
    variance = posterior.variance_priors.draw(rng, run.squares)
    return Point(run, variance, posterior.space.steps.priors.draw(rng, posterior.space.steps.squares(run.x)))
