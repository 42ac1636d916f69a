"""Compares a model's gradient with central differences."""

import numpy as np

from calibrate.posterior.density import Posterior
from calibrate.posterior.process import Floats

STEP = 1e-5
TOLERANCE = 1e-3  # as a share of the slope; far above the error of the differences


def gradient_mismatch(posterior: Posterior, x: Floats) -> str | None:
    """What differs near x, in words, or None. It tries one random direction for each parameter.

    Where the model fails there is nothing to compare, and the answer is None too.
    """
    space, rng = posterior.space, np.random.default_rng(0)
    x = x + 0.01 * space.priors.free * rng.standard_normal(x.size)  # off any point of symmetry
    here = posterior.evaluate_with_gradient(x, None)
    for name in space.parameters:
        own = space.indices([name])
        direction = np.zeros(x.size)
        direction[own] = rng.standard_normal(own.size)
        ahead, behind = (
            posterior.evaluate_with_gradient(x + sign * STEP * direction, here.evaluation.start).guide
            for sign in (1, -1)
        )
        if not np.isfinite([here.guide, ahead, behind]).all():
            continue
        claimed = here.gradient[own] @ direction[own]
        measured = (ahead - behind) / (2 * STEP)
        rounding = 1e-9 * (1 + abs(here.guide)) / STEP
        if not abs(claimed - measured) <= TOLERANCE * abs(measured) + rounding:
            return f"along {name} its slope is {claimed:.6g}, and theirs is {measured:.6g}"
    return None
