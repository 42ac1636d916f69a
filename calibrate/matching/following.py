"""Cheap ways to bring a starting point near the data: scale its stocks, and then its rates."""

import numpy as np

from calibrate.posterior.density import Evaluation, Posterior
from calibrate.posterior.process import Floats

ROUNDS = 20
DAMPING = 0.5
LARGEST_ERROR = 2.0  # in log, that one round acts on
MARGIN = 0.1  # of a uniform prior's range, kept free above the first rates
THIN = 1e-3  # the quantile of its prior at which a stock is taken to be too small to affect any other
FIRST_SHORTFALL = 6.0  # in log: how far below their data the stocks begin


def follow_levels(posterior: Posterior, x: Floats) -> Floats:
    """Set each species' abundance so that its observations are right on average.

    An overcrowded stock starves, and can then look too small. So the stocks start thin, where their outputs
    are in proportion to their abundance, and all grow towards their data together.
    """
    space, observations, name = posterior.space, posterior.observations, posterior.process.abundance
    if name is None:
        return x
    level = space.values(space.priors.from_quantile(np.full(space.size, THIN)))[name]
    thin = posterior.evaluate(space.with_values(x, {name: level}), None, approximate=True)
    thicker = posterior.evaluate(space.with_values(x, {name: level + 1}), thin.start, approximate=True)
    if thin.failed or thicker.failed:
        return x
    # Ages, rates and compositions do not rise with abundance, so they get no weight.
    weights = (thin.errors - thicker.errors > 0.5).astype(float)
    counts = observations.by_series(weights).sum(axis=0)

    if not counts.any():
        return x

    latest = thin
    for shortfall in np.append(np.linspace(FIRST_SHORTFALL, 0, ROUNDS), np.zeros(ROUNDS)):
        errors = observations.by_series(weights * latest.errors).sum(axis=0) / np.maximum(counts, 1)
        step = errors - shortfall
        if latest is not thin:
            step = DAMPING * np.clip(step, -LARGEST_ERROR, LARGEST_ERROR)
        level = space.values(latest.x)[name] + np.where(counts > 0, step, np.median(step[counts > 0]))
        trial = posterior.evaluate(space.with_values(x, {name: level}), latest.start, approximate=True)
        if trial.failed:
            break
        latest = trial
    return latest.x


def follow_catches(posterior: Posterior, x: Floats) -> Evaluation:
    """Scale each year's rate by observed over modelled catch, a few times, keeping the closest fit."""
    space, process = posterior.space, posterior.process
    driven = driven_sources(posterior)
    best = latest = posterior.evaluate(x, None)
    if process.rate is None or latest.failed or not driven.any():
        return best
    for _ in range(ROUNDS):
        rates = space.values(latest.x)[process.rate] * np.exp(
            DAMPING * _catch_errors(posterior, latest, driven)
        )
        x = space.with_values(latest.x, {process.rate: rates}, top_margin=MARGIN)
        rate_elements = space.slices[process.rate]
        x[rate_elements] = space.out_of_tails(x)[rate_elements]
        latest = posterior.evaluate_from(x, latest.start)
        if latest.failed:
            break
        if latest.squares[driven].sum() < best.squares[driven].sum():
            best = latest
    return best


def driven_sources(posterior: Posterior) -> np.ndarray:
    return np.array([source.follows(posterior.process.driven) for source in posterior.observations.sources])


def _catch_errors(posterior: Posterior, evaluation: Evaluation, driven: np.ndarray) -> Floats:
    """Year by species: the mean error of the `driven` sources. A year without a catch follows its
    neighbours."""
    observations, process = posterior.observations, posterior.process
    chosen = driven[observations.source]
    cells = observations.year[chosen], observations.species[chosen]
    sums, counts = np.zeros((2, len(process.years), len(process.species)))
    np.add.at(sums, cells, np.clip(evaluation.errors[chosen], -LARGEST_ERROR, LARGEST_ERROR))
    np.add.at(counts, cells, 1)
    errors = sums / np.maximum(counts, 1)
    for species in np.flatnonzero(counts.any(axis=0)):
        years = np.flatnonzero(counts[:, species])
        errors[:, species] = np.interp(np.arange(len(errors)), years, errors[years, species])
    return errors
