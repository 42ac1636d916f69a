"""A linear model of the cheap approximation's error, which brings its posterior close to the exact one."""

from collections.abc import Callable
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
_REACH = 2.0  # times the root-mean-square change where the chains have been
# The chains have seldom seen the tails, where fading helps. So it may add this much to the variance of the
# log density's error where they have been, which costs the second stage at most 6% of its acceptances.
_PRICE_OF_FADING = 0.01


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
    # The size of `change` at which the slopes have faded to half. Along a bending ridge the error stays much
    # the same while they promise ever more, so far from the centre the constant is safer.
    reach: float | None = None

    def change(self, x: Floats) -> Singles:
        """What the slopes add at x, by pattern, before it fades."""
        assert self.slopes is not None
        return (x - self.centre).astype(np.float32).dot(self.slopes)

    def shift_at(self, x: Floats) -> Floats:
        """What to add to the approximation's fitted logs."""
        return self.shift_with_pullback(x)[0]

    def shift_with_pullback(self, x: Floats) -> tuple[Floats, Callable[[Floats], Singles | float]]:
        """That shift, and the function from the derivative by it to the derivative by x."""
        slopes, patterns = self.slopes, self.patterns
        if slopes is None:
            return self.at_centre, lambda by_shift: 0.0
        change = self.change(x)
        per_square = 0.0 if self.reach is None else self.reach**-2
        distance = per_square * float(change.dot(change))  # squared, in reaches
        kept = 1 / (1 + distance * distance)

        def pullback(by_shift: Floats) -> Singles:
            by_faded = by_shift.astype(np.float32)
            if patterns is not None:
                by_faded = patterns.dot(by_faded)
            through_fading = -4 * kept * kept * distance * per_square * float(change.dot(by_faded))
            return slopes.dot(kept * by_faded + through_fading * change)

        faded = kept * change
        return self.at_centre + (faded if patterns is None else faded.dot(patterns)), pullback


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
    """That correction with or without fading, its constant alone, or none: whichever errs most evenly where
    the chains have been.

    It is measured at one point. Where the posterior bends, its slopes can mislead far from there, and the
    second stage then holds a chain still.
    """
    if len(visited) < _FEWEST_TRIAL_POINTS:
        return error
    constant = ApproximationError(error.anchor, error.centre, error.at_centre)
    candidates = [replace(constant, at_centre=np.zeros_like(error.at_centre)), constant, error]
    allowances = [0.0, 0.0, 0.0]
    if error.slopes is not None and (size := np.mean([np.sum(error.change(x) ** 2) for x in visited])) > 0:
        candidates.append(replace(error, reach=_REACH * float(size) ** 0.5))
        allowances.append(_PRICE_OF_FADING)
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
    if len(gaps) < _FEWEST_TRIAL_POINTS:
        return error
    return candidates[int((gaps.var(axis=0) - allowances).argmin())]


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
