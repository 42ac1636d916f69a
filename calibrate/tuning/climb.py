"""Uphill on the posterior, by L-BFGS in coordinates whitened with the curvature, which is measured again
each round."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from calibrate.jobs import Job, parallel, remote
from calibrate.posterior import curvature
from calibrate.posterior.density import DensityWithGradient, Evaluation, Posterior
from calibrate.posterior.process import Floats
from calibrate.tuning.schedule import conditional_factor

MOST_ROUNDS, GRADIENTS_PER_ROUND = 60, 30
_RETREATS = (0.02, 0.1, 0.3)  # shares of the way back to the start


def approach_peak(posterior: Posterior, start: Evaluation) -> Job[Evaluation]:
    """A good place for a chain to begin. It stops short, since a peak can lie right at the edge of a
    failing region."""
    peak = yield from climb(posterior, start, enough=2.0, approximate=True)
    return (yield from best_on_way_back(posterior, peak, start, _RETREATS))


def best_on_way_back(
    posterior: Posterior, peak: Evaluation, start: Evaluation, shares: Sequence[float]
) -> Job[Evaluation]:
    """The best run of the exact model at those shares of the way from `peak` to `start`, or else `start`."""
    runs = yield from parallel(
        Posterior.evaluate, [(peak.x + back * (start.x - peak.x), peak.start) for back in shares]
    )
    return max([start, *runs], key=posterior.log_marginal)


def climb(posterior: Posterior, run: Evaluation, enough: float, approximate: bool) -> Job[Evaluation]:
    """Until two rounds in a row gain less than `enough` in log density.

    The result is a run of the model that was climbed, so with `approximate` the exact model may forbid it.
    """
    approximate = approximate and not posterior.approximation().process.why_no_gradients
    flat_rounds = 0
    for _ in range(MOST_ROUNDS):
        precision = yield from curvature.precision(posterior, posterior.typical_point(run))
        factor = conditional_factor(precision, posterior.space.free)
        run, gain = yield from remote(_ascend, run, factor, approximate)
        flat_rounds = 0 if gain >= enough else flat_rounds + 1
        if flat_rounds == 2:
            break
    return run


def _ascend(
    posterior: Posterior, start: Evaluation, factor: Floats, approximate: bool
) -> tuple[Evaluation, float]:
    """The best run met on the way, and its gain."""
    screen, free = posterior.approximation(approximate), posterior.space.free
    met: list[DensityWithGradient] = []

    def descent(u: Floats) -> tuple[float, Floats]:
        x = start.x.copy()
        x[free] += factor @ u
        slope = screen.evaluate_with_gradient(x, start.start)
        met.append(slope)
        if np.isfinite(slope.guide) and np.isfinite(slope.gradient).all():
            return -slope.guide, -slope.gradient[free] @ factor
        return 1e3 - met[0].guide, np.zeros_like(u)  # finite, so that the line search backs away

    options = {"maxfun": GRADIENTS_PER_ROUND, "maxcor": GRADIENTS_PER_ROUND, "ftol": 1e-12}
    minimize(descent, np.zeros(free.size), jac=True, method="L-BFGS-B", options=options)
    best = max(met, key=lambda slope: slope.log_density)
    return (start, 0.0) if best.evaluation.failed else (best.evaluation, best.guide - met[0].guide)
