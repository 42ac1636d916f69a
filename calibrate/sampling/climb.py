"""Uphill on the posterior, by L-BFGS in coordinates whitened with the curvature, which is measured again each round."""

import numpy as np
from scipy.optimize import minimize

from calibrate.jobs import Job, remote
from calibrate.moves.tuning import conditional_factor
from calibrate.posterior import curvature
from calibrate.posterior.density import Posterior, Run
from calibrate.posterior.model import Floats

MOST_ROUNDS, GRADIENTS_PER_ROUND = 60, 30


def climb(posterior: Posterior, run: Run, enough: float, approximate: bool) -> Job[Run]:
    """Until two rounds in a row gain less than `enough` in log density. The result is a run of the exact model."""
    best, flat_rounds = run, 0
    for _ in range(MOST_ROUNDS):
        precision = yield from curvature.precision(posterior, posterior.typical_point(best))
        factor = conditional_factor(precision, posterior.space.free)
        best, gain = yield from remote(_ascend, best, factor, approximate)
        flat_rounds = 0 if gain >= enough else flat_rounds + 1
        if flat_rounds == 2:
            break
    exact = yield from remote(Posterior.run, best.x, best.start)
    return exact if posterior.log_marginal(exact) > posterior.log_marginal(run) else run


def _ascend(posterior: Posterior, start: Run, factor: Floats, approximate: bool) -> tuple[Run, float]:
    """The best run met on the way, and its gain."""
    screen, free = posterior.screening(approximate), posterior.space.free
    met: list[tuple[float, Run]] = []

    def descent(u: Floats) -> tuple[float, Floats]:
        x = start.x.copy()
        x[free] += factor @ u
        slope = screen.run_with_gradient(x, start.start)
        met.append((slope.log_density, slope.run))
        if np.isfinite(slope.guide) and np.isfinite(slope.gradient).all():
            return -slope.guide, -slope.gradient[free] @ factor
        return 1e3 - met[0][0], np.zeros_like(u)  # finite, so that the line search backs away

    options = {"maxfun": GRADIENTS_PER_ROUND, "maxcor": GRADIENTS_PER_ROUND, "ftol": 1e-12}
    minimize(descent, np.zeros(free.size), jac=True, method="L-BFGS-B", options=options)
    highest, best = max(met, key=lambda pair: pair[0])
    return (best, highest - met[0][0]) if highest > -np.inf else (start, 0.0)
