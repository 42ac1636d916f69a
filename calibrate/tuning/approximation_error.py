"""A linear model of the cheap approximation's error, which brings its posterior close to the exact one."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from calibrate.jobs import Job, parallel, remote, together
from calibrate.posterior.curvature import linearised_errors
from calibrate.posterior.density import Evaluation, Posterior
from calibrate.posterior.process import Floats

Singles = NDArray[np.float32]

_NEGLECTED_VARIANCE = 1e-3  # of the log density, which costs the second stage about 2% of its acceptances
_TRIAL_POINTS = 32
_FEWEST_TRIAL_POINTS = 8


@dataclass(frozen=True)
class ApproximationError:
    """ln exact - ln approximate, for each observation's prediction, as a function of x."""

    # The approximation may solve its spin-up loosely. It always starts from this state, and so stays a
    # function of x alone.
    anchor: Floats | None
    centre: Floats  # the x at which the error was measured
    at_centre: Floats
    slopes: Singles | None = None  # element of x by pattern, or by observation if there are no patterns
    patterns: Singles | None = None  # pattern by observation

    def shift_at(self, x: Floats) -> Floats:
        """What to add to the approximation's fitted logs."""
        if self.slopes is None:
            return self.at_centre
        change = (x - self.centre).astype(np.float32) @ self.slopes
        return self.at_centre + (change if self.patterns is None else change @ self.patterns)

    def through_shift(self, by_log_fitted: Floats) -> Singles | float:
        """The derivative by x that goes through `shift_at`."""
        if self.slopes is None:
            return 0.0
        by_shift = by_log_fitted.astype(np.float32)
        return self.slopes @ (by_shift if self.patterns is None else self.patterns @ by_shift)


def measure_error(posterior: Posterior, centre: Evaluation) -> Job[ApproximationError]:
    """As a constant, at a run of the exact model."""
    approximate = yield from remote(Posterior.evaluate, centre.x, centre.start, True)
    with np.errstate(invalid="ignore"):
        error = np.nan_to_num(approximate.errors - centre.errors, posinf=0, neginf=0)
    return ApproximationError(centre.start, centre.x, error)


def measure_error_with_slopes(
    posterior: Posterior, centre: Evaluation, root: Floats
) -> Job[ApproximationError]:
    """It costs a run of each model for each parameter. `root` is a square root of the posterior's covariance.

    Most of the error moves many observations together, so a few patterns of them stand for all the slopes.
    """
    constant = yield from measure_error(posterior, centre)
    (_, exact), (_, approximate) = yield from together(
        linearised_errors(posterior, centre.x, centre.start, is_approximate)
        for is_approximate in (False, True)
    )
    slopes = approximate - exact
    sd = np.sqrt(posterior.observations.by_error(posterior.typical_point(centre).variance))
    basis = _main_patterns(root.T @ slopes[posterior.space.free] / sd, centre.errors / sd)
    if basis.shape[1] * sum(slopes.shape) >= slopes.size:
        return replace(constant, slopes=_single(slopes))
    return replace(constant, slopes=_single((slopes / sd) @ basis), patterns=_single(basis.T * sd))


def safest_correction(
    posterior: Posterior, error: ApproximationError, visited: Floats
) -> Job[ApproximationError]:
    """That correction, its constant alone, or none: whichever errs most evenly where the chains have been.

    It is measured at one point. Where the posterior bends, its slopes can mislead far from there, and the
    second stage then holds a chain still.
    """
    if len(visited) < _FEWEST_TRIAL_POINTS:
        return error
    constant = ApproximationError(error.anchor, error.centre, error.at_centre)
    candidates = [replace(constant, at_centre=np.zeros_like(error.at_centre)), constant, error]
    trials = visited[np.unique(np.linspace(0, len(visited) - 1, _TRIAL_POINTS).astype(int))]
    runs = yield from parallel(_errors_of_both, [(x, error.anchor) for x in trials])

    def log_likelihood(errors: Floats) -> float:
        return float(
            posterior.variance_priors.log_marginal(posterior.observations.by_series(errors**2)).sum()
        )

    gaps = np.array(
        [
            [log_likelihood(exact) - log_likelihood(approximate - each.shift_at(x)) for each in candidates]
            for x, (exact, approximate) in zip(trials, runs, strict=True)
            if np.isfinite(exact).all() and np.isfinite(approximate).all()
        ]
    )
    return candidates[int(gaps.var(axis=0).argmin())] if len(gaps) >= _FEWEST_TRIAL_POINTS else error


def _errors_of_both(posterior: Posterior, x: Floats, hint: Floats | None) -> tuple[Floats, Floats]:
    return posterior.evaluate(x, hint).errors, posterior.evaluate(x, hint, approximate=True).errors


def _main_patterns(whitened_slopes: Floats, misfit: Floats) -> Floats:
    """Orthonormal columns, on the scale of the standardised errors.

    The misfit at the centre is among them, which keeps the gradient there as it is with all the slopes. What
    the others leave out adds a variance of about its sum of squares to the log density.
    """
    squares, directions = np.linalg.eigh(whitened_slopes @ whitened_slopes.T)
    kept = directions[:, np.cumsum(squares) > _NEGLECTED_VARIANCE]
    return np.linalg.qr(np.column_stack([misfit, whitened_slopes.T @ kept]))[0].astype(float)


def _single(matrix: Floats) -> Singles:
    return np.ascontiguousarray(matrix, np.float32)
