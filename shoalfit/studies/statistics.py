"""Summaries over replicates. Each gives (estimate, low, high), with a 95% interval, and skips NaN."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

Interval = tuple[Any, Any, Any]


def median_interval(values: ArrayLike, axis: int = 0) -> Interval:
    """The interval is between order statistics (Thompson 1936), and is NaN for fewer than six values."""
    ordered = np.sort(np.moveaxis(np.asarray(values, float), axis, 0), axis=0)
    count = (~np.isnan(ordered)).sum(axis=0)
    ordered = np.concatenate([ordered, np.full((1, *ordered.shape[1:]), np.nan)])

    def ranked(rank: Any, exists: Any) -> Any:
        return np.take_along_axis(ordered, np.where(exists, rank - 1, -1)[None], axis=0)[0]

    # The largest r with Pr[Binomial(n, ½) < r] ≤ 0.025
    rank = stats.binom.ppf(0.025, count, 0.5).astype(int)
    median = (ranked((count + 1) // 2, count > 0) + ranked(count // 2 + 1, count > 0)) / 2
    return median, ranked(rank, rank > 0), ranked(count + 1 - rank, rank > 0)


def mean_interval(values: ArrayLike, axis: int = 0) -> Interval:
    """Student's t interval."""
    values = np.asarray(values, float)
    count = (~np.isnan(values)).sum(axis=axis)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # too few values give NaN
        mean = np.nanmean(values, axis=axis)
        half = stats.t.ppf(0.975, count - 1) * np.nanstd(values, axis=axis, ddof=1) / np.sqrt(count)
    return mean, mean - half, mean + half


def proportion_interval(successes: int, trials: int) -> Interval:
    """Wilson's score interval."""
    if trials == 0:
        return np.nan, np.nan, np.nan
    interval = stats.binomtest(int(successes), int(trials)).proportion_ci(method="wilson")
    return successes / trials, interval.low, interval.high
