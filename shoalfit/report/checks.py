"""Residuals and posterior predictive checks, from stored draws alone.

Arrays of errors are draw by year by source by species, with NaN where nothing was observed.
"""

import numpy as np
from scipy.linalg import orth
from scipy.special import chdtrc, ndtr

from calibrate.posterior.process import Floats

FEWEST_OBSERVATIONS = 4  # in a series, for a trend or an autocorrelation
SURPRISING = 0.01  # a predictive p-value below this is reported
_BISECTIONS = 30


def autocorrelation(errors: Floats, lag: int) -> Floats:
    """About each series' mean, with gaps in the years kept as gaps. NaN where no pair is that far apart."""
    present = ~np.isnan(errors)
    centred = _centred(errors)
    products, total = (centred[:, lag:] * centred[:, :-lag]).sum(axis=1), (centred**2).sum(axis=1)
    usable = (present[:, lag:] & present[:, :-lag]).any(axis=1) & (total > 0)
    return np.where(usable, products / np.where(usable, total, 1.0), np.nan)


def _centred(values: Floats) -> Floats:
    count = np.maximum((~np.isnan(values)).sum(axis=1, keepdims=True), 1)
    return np.nan_to_num(values - np.nansum(values, axis=1, keepdims=True) / count)


def _statistics(errors: Floats) -> dict[str, Floats]:
    """Each is larger the worse the fit."""
    time = _centred(np.arange(errors.shape[1])[:, None, None] + 0 * errors[:1])
    return {
        "bias": np.abs(np.nansum(errors, axis=1)),
        "spread": np.nansum(errors**2, axis=1),
        "trend": np.abs(np.nansum(errors * time, axis=1)),
        "autocorrelation": autocorrelation(errors, 1),
    }


def predictive_p_values(errors: Floats, rng: np.random.Generator) -> dict[str, Floats]:
    """Source by species: the chance that data simulated from a draw fit it worse than the real data do."""
    # A short run gets several replicates for each draw, so that a p-value is not 0 for want of them.
    errors = np.tile(errors, (-(-1000 // len(errors)), 1, 1, 1))
    count = (~np.isnan(errors[0])).sum(axis=0)
    real, simulated = _statistics(errors), _statistics(rng.standard_normal(errors.shape) + 0 * errors)
    fewest = {"bias": 1, "spread": 1, "trend": FEWEST_OBSERVATIONS, "autocorrelation": FEWEST_OBSERVATIONS}
    return {
        name: np.where(
            (count >= fewest[name]) & ~np.isnan(real[name][0]),
            (simulated[name] >= real[name]).mean(0),
            np.nan,
        )
        for name in real
    }


def pattern_p_value(errors: Floats, patterns: Floats) -> float:
    """The chance that standard normal errors have more of those patterns in them than these do.

    `errors` is draw by observation, and `patterns` is observation by pattern. The squared length of the
    errors' projection on the patterns is chi-squared.
    """
    basis = orth(patterns)
    return float(chdtrc(basis.shape[1], ((errors @ basis) ** 2).sum(axis=1)).mean())


def predictive_quantiles(mean: Floats, sd: Floats, shares: list[float]) -> Floats:
    """Of an equal mixture of normals along the first axis, which the quantiles replace."""
    quantiles = []
    for share in shares:
        low, high = (mean - 4 * sd).min(axis=0), (mean + 4 * sd).max(axis=0)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_above = ndtr((middle - mean) / sd).mean(axis=0) > share
            low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
        quantiles.append((low + high) / 2)
    return np.array(quantiles)
