"""A linear model of the cheap approximation's error, which brings its posterior close to the exact one."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calibrate.jobs import Job, parallel, together
from calibrate.posterior.curvature import linearised_errors
from calibrate.posterior.density import Evaluation, Posterior
from calibrate.posterior.process import Floats


@dataclass(frozen=True)
class ApproximationError:
    """ln exact - ln approximate, for each observation's prediction, as a function of x."""

    # The approximation may solve its spin-up loosely. It always starts from this state, and so stays a
    # function of x alone.
    anchor: Floats | None
    centre: Floats  # the x at which the error was measured
    at_centre: Floats
    slopes: NDArray[np.float32] | None = None  # element of x by observation

    def shift_at(self, x: Floats) -> Floats:
        """What to add to the approximation's fitted logs."""
        if self.slopes is None:
            return self.at_centre
        return self.at_centre + (x - self.centre).astype(np.float32) @ self.slopes

    def through_shift(self, by_log_fitted: Floats) -> Floats | float:
        """The derivative by x that goes through `shift_at`."""
        return 0.0 if self.slopes is None else self.slopes @ by_log_fitted.astype(np.float32)


def measure_error(posterior: Posterior, centre: Evaluation, with_slopes: bool) -> Job[ApproximationError]:
    """At a run of the exact model. The slopes cost a run of each model for each parameter."""
    x, anchor = centre.x, centre.start
    slopes = None
    if with_slopes:
        (_, exact_slopes), (approximate, approximate_slopes) = yield from together(
            linearised_errors(posterior, x, anchor, is_approximate) for is_approximate in (False, True)
        )
        slopes = (approximate_slopes - exact_slopes).astype(np.float32)
    else:
        [run] = yield from parallel(Posterior.evaluate, [(x, anchor, True)])
        approximate = run.errors
    with np.errstate(invalid="ignore"):
        error = np.nan_to_num(approximate - centre.errors, posinf=0, neginf=0)
    return ApproximationError(anchor, x, error, slopes)
