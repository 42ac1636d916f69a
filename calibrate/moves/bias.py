"""A linear model of the cheap approximation's error, which brings its posterior close to the exact one.

It is one array. Row 0 is ln exact - ln approximate for each observation at x = 0, and the rest are its
slopes.
"""

import numpy as np

from calibrate.jobs import Job, parallel
from calibrate.posterior.curvature import linearised_errors
from calibrate.posterior.density import Posterior
from calibrate.posterior.model import Floats


def measure(posterior: Posterior, x: Floats, hint: Floats, with_slopes: bool) -> Job[Floats]:
    """At x. The slopes cost a run of the exact model for each parameter."""
    if with_slopes:
        exact, exact_slopes = yield from linearised_errors(posterior, x, hint, approximate=False)
        rough, rough_slopes = yield from linearised_errors(posterior, x, hint, approximate=True)
        slopes = rough_slopes - exact_slopes
    else:
        runs = yield from parallel(Posterior.run, [(x, hint, False), (x, hint, True)])
        exact, rough = (posterior.errors(run.outputs, 1.0)[posterior.present] for run in runs)
        slopes = np.zeros((x.size, exact.size))
    with np.errstate(invalid="ignore"):
        return np.vstack([np.nan_to_num(rough - exact, posinf=0, neginf=0) - x @ slopes, slopes])
