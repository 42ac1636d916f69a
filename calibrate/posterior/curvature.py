"""The errors' derivatives by finite differences, so for any model, and the Gauss-Newton precision they
give."""

import numpy as np

from calibrate.jobs import Job, parallel, remote
from calibrate.posterior.density import Point, Posterior
from calibrate.posterior.process import Floats
from calibrate.posterior.sources import Indices

STEP = 1e-5  # in z: far above a spin-up's tolerance, far below a posterior standard deviation
_NUDGES_PER_TASK = 16


def precision(posterior: Posterior, point: Point) -> Job[Floats]:
    """JᵀJ + the prior's precision, with J the derivatives of the standardised errors by x.

    It only shapes proposals, so it uses the model's cheap approximation if there is one.
    """
    here = point.evaluation
    _, slopes = yield from linearised_errors(posterior, here.x, here.start, approximate=True)
    slopes /= np.sqrt(posterior.observations.by_error(point.variance))
    return slopes @ slopes.T + posterior.space.prior_precision(point.step_variance)


def linearised_errors(
    posterior: Posterior, x: Floats, hint: Floats, approximate: bool
) -> Job[tuple[Floats, Floats]]:
    """The error of each observation, and their derivatives: element of x by observation."""
    free = posterior.space.free
    here = yield from remote(Posterior.evaluate, x, hint, approximate)
    batches = np.array_split(free, -(-free.size // _NUDGES_PER_TASK))
    nudged = yield from parallel(_nudged_errors, [(x, here.start, approximate, each) for each in batches])
    slopes = np.zeros((x.size, here.errors.size))
    with np.errstate(invalid="ignore"):
        slopes[free] = (np.vstack(nudged) - here.errors) / STEP
    slopes[~np.isfinite(slopes)] = 0.0  # at the edge of a failing region
    return here.errors, slopes


def _nudged_errors(
    posterior: Posterior, x: Floats, start: Floats, approximate: bool, elements: Indices
) -> Floats:
    """A row of errors for each element. A yearly parameter does not change the start."""
    posterior, rows = posterior.approximation(approximate), []
    needs_spin_up = np.isin(elements, posterior.space.indices(posterior.space.static))
    for element, spins_up in zip(elements, needs_spin_up, strict=True):
        nudged = x.copy()
        nudged[element] += STEP
        evaluate = posterior.evaluate if spins_up else posterior.evaluate_from
        rows.append(evaluate(nudged, start).errors)
    return np.array(rows)
