"""A linear model of the cheap approximation's error, which brings its posterior close to the exact one.

It is one array. Row 0 is ln exact - ln approximate for each observation at x = 0. Any other rows are its
slopes.
"""

import numpy as np

from calibrate.jobs import Job, parallel
from calibrate.posterior.curvature import linearised_errors
from calibrate.posterior.density import Posterior
from calibrate.posterior.process import Floats


def measure(posterior: Posterior, x: Floats, hint: Floats, with_slopes: bool) -> Job[Floats]:
    """At x. The slopes cost a run of the exact model for each parameter."""
    if with_slopes:
        exact, exact_slopes = yield from linearised_errors(posterior, x, hint, approximate=False)
        rough, rough_slopes = yield from linearised_errors(posterior, x, hint, approximate=True)
    else:
        runs = yield from parallel(Posterior.evaluate, [(x, hint, False), (x, hint, True)])
        exact, rough = (run.errors for run in runs)
    with np.errstate(invalid="ignore"):
        error = np.nan_to_num(rough - exact, posinf=0, neginf=0)
    if not with_slopes:
        return error[None]
    slopes = rough_slopes - exact_slopes
    # Single precision is plenty, and this array goes with every task and is read twice for every gradient.
    return np.vstack([error - x @ slopes, slopes]).astype(np.float32)


def shift_at(bias: Floats, x: Floats) -> Floats:
    """What to add to the approximation's fitted logs."""
    return bias[0] + x.astype(bias.dtype) @ bias[1:] if len(bias) > 1 else bias[0]


def through_shift(bias: Floats, by_log_fitted: Floats) -> Floats | float:
    """The derivative by x that goes through `shift_at`."""
    return bias[1:] @ by_log_fitted.astype(bias.dtype) if len(bias) > 1 else 0.0
