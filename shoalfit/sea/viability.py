"""The limit that goes with sampling the steady state's recruitment R in place of R_max.

With L the eggs that one recruit lays in its life, R / R_max = 1 - 1/L. A species with L <= 1 cannot replace
itself, so no R_max gives it that recruitment, and the prior there is zero.
"""

import numpy as np

from calibrate.posterior.process import Floats

WALL_WIDTH = 0.06  # in ln L: how far the gradient move typically coasts past the limit
# In L. An approximation must allow all that the exact model does, so its limit lies further out than it errs.
APPROXIMATION_SLACK = 0.05


def log_prior(eggs: Floats, slack: float) -> tuple[float, float]:
    """Zero or minus infinity, and a smooth guide that falls as a parabola beyond the limit."""
    return 0.0 if (eggs > 1 - slack).all() else -np.inf, -float((_shortfall(eggs) ** 2).sum()) / 2


def guide_gradient(eggs: Floats) -> Floats:
    return _shortfall(eggs) / (WALL_WIDTH * eggs)


def _shortfall(eggs: Floats) -> Floats:
    return np.maximum(-np.log(eggs), 0.0) / WALL_WIDTH
