"""R-hat and effective sample sizes, for many quantities at once.

Every array of draws here is quantity by chain by draw. The definitions are those of Vehtari et al. (2021),
and of Margossian et al. (2024) for nested R-hat.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft
from scipy.special import ndtri

from calibrate.posterior.process import Floats

TAILS = (0.05, 0.95)  # the quantiles whose effective sample size is the tail's


def r_hat_and_bulk_size(draws: Floats) -> tuple[Floats, Floats]:
    """Rank-normalised split R-hat, and the bulk effective sample size. They share their ranks.

    R-hat is the larger of two: one compares the chains' locations, and the other their spreads.
    """
    halves = _halves(draws)
    scores = _normal_scores(halves)
    r_hat = np.fmax(_r_hat(scores), _r_hat(_normal_scores(_folded(halves))))
    return r_hat, _effective_size(scores)


def tail_size(draws: Floats) -> Floats:
    """The smaller of the effective sample sizes for the 5% and 95% quantiles."""
    limits = np.quantile(draws, TAILS, axis=(1, 2), keepdims=True)
    return np.min([_effective_size(_halves(draws <= limit).astype(float)) for limit in limits], axis=0)


def nested_r_hat(draws: Floats, superchains: Sequence[int]) -> Floats:
    """Rank-normalised R-hat between superchains, which are groups of chains that had the same start.

    `superchains` gives each chain's group. Unlike R-hat, this nears 1 once the chains have forgotten their
    starts, however short each one is.
    """
    groups = [np.flatnonzero(np.equal(superchains, group)) for group in np.unique(superchains)]

    def of(scores: Floats) -> Floats:
        means = scores.mean(axis=2)
        variances = scores.var(axis=2, ddof=1)
        between = np.var([means[:, group].mean(axis=1) for group in groups], axis=0, ddof=1)
        within = [means[:, group].var(axis=1, ddof=1) + variances[:, group].mean(axis=1) for group in groups]
        with np.errstate(all="ignore"):
            return np.sqrt(1 + between / np.mean(within, axis=0))

    return np.fmax(of(_normal_scores(draws)), of(_normal_scores(_folded(draws))))


def _halves(draws: np.ndarray) -> np.ndarray:
    """Each chain as two, so that a trend within it counts as disagreement."""
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _folded(draws: Floats) -> Floats:
    return np.abs(draws - np.median(draws, axis=(1, 2), keepdims=True))


def _normal_scores(draws: Floats) -> Floats:
    """The normal quantile of each draw's rank among all chains. Ties share their mean rank."""
    rows = draws.reshape(len(draws), -1)
    count = rows.shape[1]
    ranks = 1 + np.arange(2 * count - 1) / 2  # a mean rank is a whole or a half number
    score_of_rank = ndtri((ranks - 3 / 8) / (count + 1 / 4))
    scores = np.empty(rows.shape)
    for row, row_scores in zip(rows, scores, strict=True):
        order = np.argsort(row)
        edges = np.concatenate([[0], np.flatnonzero(np.diff(row[order])) + 1, [count]])  # of runs of ties
        row_scores[order] = np.repeat(score_of_rank[edges[:-1] + edges[1:] - 1], np.diff(edges))
    return scores.reshape(draws.shape)


@np.errstate(all="ignore")
def _r_hat(draws: Floats) -> Floats:
    length = draws.shape[2]
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    between = draws.mean(axis=2).var(axis=1, ddof=1)
    return np.sqrt((length - 1) / length + between / within)


@np.errstate(all="ignore")
def _effective_size(draws: Floats) -> Floats:
    """The autocorrelations are summed in pairs, while those are positive and falling (Geyer 1992)."""
    quantities, chains, length = draws.shape
    means = draws.mean(axis=2, keepdims=True)
    padded = fft.next_fast_len(2 * length, real=True)
    transform = fft.rfft(draws - means, padded)
    power = (transform.real**2 + transform.imag**2).mean(axis=1)
    autocovariance = fft.irfft(power, padded)[:, :length] / length
    within = autocovariance[:, :1] * length / (length - 1)
    total = autocovariance[:, :1] + means.var(axis=1, ddof=1)
    correlation = 1 - (within - autocovariance) / total
    correlation[:, 0] = 1.0

    pair_count = max((length - 1) // 2, 1)
    pairs = correlation[:, : 2 * pair_count].reshape(quantities, pair_count, 2).sum(axis=2)
    is_summed = np.logical_and.accumulate(pairs > 0, axis=1)
    is_summed[:, -1] = False
    time = 2 * (np.minimum.accumulate(pairs, axis=1) * is_summed).sum(axis=1) - 1
    # The next even lag steadies the estimate for chains whose draws alternate.
    each, end = np.arange(quantities), is_summed.sum(axis=1)
    next_lag = correlation[each, 2 * end]
    time += np.where((next_lag > 0) | (pairs[each, end] >= 0), next_lag, 0.0)
    count = chains * length
    return np.where(total[:, 0] > 0, count / np.maximum(time, 1 / np.log10(count)), count)
