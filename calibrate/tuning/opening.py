"""Where chains with the gradient move begin: each climbs from its own start, and is then thrown outwards.

The climb saves a long way down, on which tuning would be wasted. But it leaves the chains far closer together
than draws of the posterior are, and R-hat can only see a slow chain if they start further apart than that.
Each is thrown from its own peak, so chains that found different modes stay in them and are seen to disagree.
"""

import numpy as np

from calibrate.jobs import Job, parallel, together
from calibrate.posterior import curvature
from calibrate.posterior.density import Evaluation, Posterior
from calibrate.posterior.process import Floats
from calibrate.randomness import Randomness
from calibrate.tuning.climb import best_on_way_back, climb_together
from calibrate.tuning.metric import conditional_factor

WIDTHS = (2.0, 1.5, 1.0, 0.5, 0.2)  # in standard deviations of the normal approximation at the peak
_TRIES = 8  # for each width, before a narrower one
_MOST_SURPRISE = 3.0  # the fall in log density, as a multiple of what a normal posterior would give
_RETREATS = (0.02, 0.1, 0.3)  # shares of the way back, since a peak can lie at the edge of a failing region


def opening_points(
    posterior: Posterior, starts: list[Evaluation], randomness: Randomness
) -> Job[list[Evaluation]]:
    """A run of the exact model for each start. Starts that are the same get the same point."""
    distinct = {start.x.tobytes(): start for start in starts}
    climbed = yield from climb_together(posterior, list(distinct.values()))
    peaks = yield from together(
        best_on_way_back(posterior, peak, start, _RETREATS)
        for peak, start in zip(climbed, distinct.values(), strict=True)
    )
    highest = posterior.typical_point(max(peaks, key=posterior.log_marginal))
    factor = conditional_factor((yield from curvature.precision(posterior, highest)), posterior.space.free)
    points = yield from together(
        _thrown(posterior, peak, factor, randomness.at(number)) for number, peak in enumerate(peaks)
    )
    by_start = dict(zip(distinct, points, strict=True))
    return [by_start[start.x.tobytes()] for start in starts]


def _thrown(
    posterior: Posterior, peak: Evaluation, factor: Floats, randomness: Randomness
) -> Job[Evaluation]:
    """The first point, from the widest down, that the model allows and that is not up a wall."""
    rng = randomness.generator()
    free = posterior.space.free
    for width in WIDTHS:
        offsets = width * rng.standard_normal((_TRIES, free.size))
        trials = np.tile(peak.x, (_TRIES, 1))
        trials[:, free] += offsets @ factor.T
        runs = yield from parallel(_run_if_both_allow, [(x, peak.start) for x in trials])
        for run, offset in zip(runs, offsets, strict=True):
            fall = posterior.log_marginal(peak) - posterior.log_marginal(run)
            if fall < _MOST_SURPRISE * (1 + offset @ offset / 2):
                return run
    return peak


def _run_if_both_allow(posterior: Posterior, x: Floats, hint: Floats) -> Evaluation:
    """A chain that follows the approximation could never leave a point at which that fails."""
    approximate = posterior.evaluate(x, hint, approximate=True)
    return approximate if approximate.failed else posterior.evaluate(x, hint)
