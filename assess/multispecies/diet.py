"""Stomach samples reduced to sufficient statistics, so that their number does not slow a fit."""

from typing import NamedTuple

import numpy as np

from assess.multispecies.data import Biology, DietSamples
from assess.multispecies.model import Model


class DirichletStatistics(NamedTuple):
    """Samples by period, predator age and pattern: the categories that are left once zeros are dropped."""

    pattern: np.ndarray  # [periods, R, patterns, categories] 1 for the categories kept
    samples: np.ndarray  # [periods, R, patterns]
    sum_log: np.ndarray  # as `pattern`: Σ ln(renormalised share)


class RootNormalStatistics(NamedTuple):
    samples: np.ndarray  # [periods, R, categories]
    mean_root: np.ndarray  # mean of √share
    scatter: np.ndarray  # [periods] Σ (√share − mean)²


def period_of_year(model: Model) -> np.ndarray:
    """[T]: the period over which each year's diet is averaged."""
    year, length = np.arange(model.years), model.diet.block_years
    if model.diet.aggregation == "series":
        return np.zeros_like(year)
    if model.diet.aggregation == "block":
        # A remainder shorter than half a block goes into the block before it.
        blocks = max(1, (2 * model.years + length) // (2 * length))
        return np.minimum(year // length, blocks - 1)
    return year


def _sums(group: np.ndarray, values: np.ndarray, groups: int) -> np.ndarray:
    return np.stack([np.bincount(group, column, groups) for column in values.T], axis=-1).astype(float)


def _means(samples: DietSamples, period: np.ndarray, rows: int) -> DietSamples:
    cells, group = np.unique(period * rows + samples.row, return_inverse=True)
    count = _sums(group, ~np.isnan(samples.shares), len(cells))
    total = _sums(group, np.nan_to_num(samples.shares), len(cells))
    return DietSamples(cells // rows, cells % rows, np.where(count > 0, total / np.maximum(count, 1), np.nan))


def period_means(model: Model, samples: DietSamples) -> DietSamples:
    """The mean of each year's stomachs, then the plain mean of a period's years; `year` holds the period."""
    rows = len(model.row_predator)
    annual = _means(samples, samples.year, rows)
    return _means(annual, period_of_year(model)[annual.year], rows) if model.diet.pooled else annual


def aggregate(model: Model, samples: DietSamples) -> DietSamples:
    """The samples as the likelihood sees them."""
    return samples if model.diet.aggregation == "stomach" else period_means(model, samples)


def pooling_weights(model: Model, samples: DietSamples) -> np.ndarray:
    """[periods, T, R]: the weight of each year in a period's predicted diet."""
    period = period_of_year(model)
    counted = np.full((model.years, len(model.row_predator)), not model.diet.sampled_years_only)
    counted[samples.year, samples.row] = True
    member = (period == np.arange(period[-1] + 1)[:, None])[:, :, None]
    weights = member & (counted | ~(member & counted).any(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)


def edible(model: Model, biology: Biology) -> np.ndarray:
    """[T, R, S]: whether the predator can eat any age of the species; if not, the share is exactly 0."""
    smaller = (biology.predator_weight[:, :, None, None] > biology.weight[:, None]) & model.alive
    found = smaller.any(axis=-1) & model.eats[model.row_predator]
    return np.broadcast_to(found, (model.years, *found.shape[1:]))


def dirichlet_statistics(model: Model, biology: Biology, raw: DietSamples) -> DirichletStatistics:
    samples, rows, categories = aggregate(model, raw), len(model.row_predator), model.diet_categories
    possible = edible(model, biology)
    if model.diet.pooled:
        possible = np.einsum("ptr,trs->prs", pooling_weights(model, raw), possible) > 0
    periods = len(possible)
    kept = samples.shares > 0
    kept[:, :-1] &= possible[samples.year, samples.row]
    informative = kept.sum(axis=1) >= 2
    samples, kept = samples.where(informative), kept[informative]
    shares = np.where(kept, samples.shares, 0.0)
    log_shares = np.log(np.where(kept, shares, 1.0)) - kept * np.log(shares.sum(axis=1, keepdims=True))

    cell = samples.year * rows + samples.row
    code = kept @ (1 << np.arange(categories))
    keys, first, group = np.unique((cell << categories) + code, return_index=True, return_inverse=True)
    slot = np.arange(len(keys)) - np.searchsorted(cell[first], cell[first])
    # The number of slots is rounded up, so that data sets of one kind have one shape and one compilation.
    least = 4 if model.diet.aggregation == "stomach" else 1
    slots = max(least, 1 << int(slot.max(initial=0)).bit_length())
    pattern, sum_log = np.zeros((2, periods * rows, slots, categories))
    count = np.zeros((periods * rows, slots))
    pattern[cell[first], slot] = kept[first]
    count[cell[first], slot] = np.bincount(group)
    sum_log[cell[first], slot] = _sums(group, log_shares, len(keys))
    return DirichletStatistics(*(x.reshape(periods, rows, *x.shape[1:]) for x in (pattern, count, sum_log)))


def prey_cells(model: Model) -> np.ndarray:
    """[R, categories]: the cells of the root-normal likelihood, which leaves out other food."""
    cells = model.eats[model.row_predator]
    if model.diet.by_prey_age:
        cells = (cells[:, :, None] & model.alive).reshape(len(cells), -1)
    return np.pad(cells, ((0, 0), (0, 1)))


def root_normal_statistics(model: Model, raw: DietSamples) -> RootNormalStatistics:
    samples, rows = aggregate(model, raw), len(model.row_predator)
    periods = period_of_year(model)[-1] + 1
    seen = ~np.isnan(samples.shares) & prey_cells(model)[samples.row]
    shares = np.where(seen, samples.shares, 0.0)
    # Only a simulated share can be negative: see `Sampling.signed_roots`.
    root = np.sign(shares) * np.sqrt(np.abs(shares))
    cell = samples.year * rows + samples.row
    count = _sums(cell, seen, periods * rows)
    mean = _sums(cell, root, periods * rows) / np.maximum(count, 1)
    scatter = np.bincount(samples.year, np.sum(seen * (root - mean[cell]) ** 2, axis=1), periods)
    return RootNormalStatistics(
        count.reshape(periods, rows, -1), mean.reshape(periods, rows, -1), scatter.astype(float)
    )
