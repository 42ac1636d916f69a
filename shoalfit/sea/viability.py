"""The limit that goes with sampling the steady state's recruitment R in place of R_max.

With L the eggs that one recruit lays in its life, R / R_max = 1 - 1/L. A species with L <= 1 cannot replace
itself, so no R_max gives it that recruitment, and the prior there is zero.
"""

import numpy as np

from calibrate.posterior.process import Floats

WALL_WIDTH = 0.06  # in ln L: how far the gradient move typically coasts past the limit
# In L. An approximation must allow all that the exact model does, so its limit lies further out than it errs.
APPROXIMATION_SLACK = 0.05
# It seldom errs by more than this, in ln L. Ends beyond that are nearly all rejected by the exact model, so
# they get little weight. A weight w holds a chain for 1/w iterations where the exact model does allow it.
_USUAL_ERROR, _LEAST_LOG_WEIGHT = 0.002, -3.0


def log_prior(eggs: Floats, slack: float) -> tuple[float, float]:
    """The log prior, which is zero within the limit and minus infinity beyond its slack, and a smooth guide
    that falls as a parabola beyond the limit."""
    least = float(eggs.min())
    if least > 1:
        return 0.0, 0.0
    guide = -float((_shortfall(eggs) ** 2).sum()) / 2
    if not least > 1 - slack:
        return -np.inf, guide
    return max(guide * (WALL_WIDTH / _USUAL_ERROR) ** 2, _LEAST_LOG_WEIGHT), guide


def guide_gradient(eggs: Floats) -> Floats:
    return _shortfall(eggs) / (WALL_WIDTH * eggs)


def _shortfall(eggs: Floats) -> Floats:
    return np.maximum(-np.log(eggs), 0.0) / WALL_WIDTH
