"""Uphill on the posterior, by L-BFGS in coordinates whitened with the curvature, which is measured again
each round."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from calibrate.jobs import Job, parallel, remote
from calibrate.posterior import curvature
from calibrate.posterior.density import DensityWithGradient, Evaluation, Posterior
from calibrate.posterior.process import Floats
from calibrate.tuning.metric import conditional_factor

MOST_ROUNDS = 60
GRADIENTS_PER_ROUND = 30
# A chain's opening need only come near a peak, and a curvature costs as much as some hundreds of gradients.
OPENING_ROUNDS = 10
OPENING_GRADIENTS = 100  # in each round
OPENING_GAIN = 2.0  # in log density, below which a round is flat


def climb_together(posterior: Posterior, starts: Sequence[Evaluation]) -> Job[list[Evaluation]]:
    """Towards a peak of the approximation from each start. The climbers take turns to give the round's one
    curvature, and each stops after a flat round with its own, or two with any."""
    runs = list(starts)
    flat_rounds = [0] * len(runs)
    approximate = not posterior.approximation().process.why_no_gradients
    for turn in range(OPENING_ROUNDS):
        climbing = [number for number, flat in enumerate(flat_rounds) if flat < 2]
        if not climbing:
            break
        guide = climbing[turn % len(climbing)]
        precision = yield from curvature.precision(posterior, posterior.typical_point(runs[guide]))
        factor = conditional_factor(precision, posterior.space.free)
        ascents = yield from parallel(
            _ascend, [(runs[number], factor, approximate, OPENING_GRADIENTS) for number in climbing]
        )
        for number, (run, gain) in zip(climbing, ascents, strict=True):
            runs[number] = run
            flat_rounds[number] = 0 if gain >= OPENING_GAIN else flat_rounds[number] + 1 + (number == guide)
    return runs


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
        run, gain = yield from remote(_ascend, run, factor, approximate, GRADIENTS_PER_ROUND)
        flat_rounds = 0 if gain >= enough else flat_rounds + 1
        if flat_rounds == 2:
            break
    return run


def _ascend(
    posterior: Posterior, start: Evaluation, factor: Floats, approximate: bool, gradients: int
) -> tuple[Evaluation, float]:
    """The best run met on the way, and its gain."""
    screen = posterior.approximation(approximate)
    free = posterior.space.free
    met: list[DensityWithGradient] = []

    def descent(u: Floats) -> tuple[float, Floats]:
        x = start.x.copy()
        x[free] += factor @ u
        slope = screen.evaluate_with_gradient(x, start.start)
        met.append(slope)
        if np.isfinite(slope.guide) and np.isfinite(slope.gradient).all():
            return -slope.guide, -slope.gradient[free] @ factor
        return 1e3 - met[0].guide, np.zeros_like(u)  # finite, so that the line search backs away

    options = {"maxfun": gradients, "maxcor": GRADIENTS_PER_ROUND, "ftol": 1e-12}
    minimize(descent, np.zeros(free.size), jac=True, method="L-BFGS-B", options=options)
    best = max(met, key=lambda slope: slope.log_density)
    return (start, 0.0) if best.evaluation.failed else (best.evaluation, best.guide - met[0].guide)
