"""The chains' first points: from the survivors of history matching, or from the model's own values."""

from collections.abc import Callable

import numpy as np

from calibrate.errors import ShoalfitError
from calibrate.jobs import Job, parallel
from calibrate.matching.box import DEAD, Box
from calibrate.matching.waves import Matcher, Wave
from calibrate.names import listed
from calibrate.posterior.density import Evaluation, Posterior
from calibrate.posterior.process import Floats
from calibrate.randomness import Randomness

ROUNDS = 20  # of scaling the rates towards the catches
DAMPING = 0.5
SURVIVORS_PER_CHAIN = 3
LARGEST_ERROR = 2.0  # in log, that one round acts on
MARGIN = 0.1  # of a uniform prior's range, kept free above the first rates
MOST_TRIED = 200
SCATTER = 0.1  # of starts round the model's own values, on the sampled scale


def matched_starts(matcher: Matcher, waves: list[Wave], chains: int) -> Job[list[Evaluation]]:
    """A different survivor for each chain, passing over any under which the model fails.

    A survivor matches the mean catch, but its stock can be too small for the largest. So more are tried than
    are needed, and those whose rates can follow the catches best are kept.
    """
    design = np.concatenate([wave.design for wave in waves])
    errors = np.concatenate([wave.errors for wave in waves])
    ranking = matcher.ranking(errors)[: MOST_TRIED + SURVIVORS_PER_CHAIN * chains]
    starts = yield from _working_starts(_from_design, design[ranking], SURVIVORS_PER_CHAIN * chains)
    if len(starts) < chains:
        species = np.array(matcher.box.posterior.process.species)
        best = errors[ranking[0]]
        lost = best.max(axis=0) >= DEAD
        missed = matcher.implausibility(best).max(axis=0) > matcher.settings.cutoff
        raise ShoalfitError(
            f"history matching found only {len(starts)} of {chains} starting points at which the model runs "
            "and every observed species survives. "
            + (f"In its best run, these died out: {listed(species[lost])}. " if lost.any() else "")
            + (f"It could not fit: {listed(species[missed])}. " if missed.any() else "")
            + "Check their priors and units with `shoalfit check`, or raise history_matching.waves and "
            "runs, and use a new --out."
        )
    driven = _driven_sources(matcher.box.posterior)
    return sorted(starts, key=lambda start: start.squares[driven].sum())[:chains]


def own_starts(posterior: Posterior, randomness: Randomness, chains: int) -> Job[list[Evaluation]]:
    """Scattered round the model's own values. A parameter that has none starts at its prior's median."""
    space = posterior.space
    medians = space.priors.from_quantile(np.full(space.size, 0.5))
    own = {name: value for name, value in posterior.process.own_values().items() if name in space.slices}
    centre = space.with_values(medians, own)
    offsets = np.zeros((MOST_TRIED + chains, space.size))
    static = space.indices(space.static)
    offsets[:, static] = SCATTER * randomness.generator().standard_normal((len(offsets), static.size))
    starts = yield from _working_starts(follow_catches, centre + offsets, chains)
    if len(starts) < chains:
        raise ShoalfitError(
            f"the model runs at only {len(starts)} of {len(offsets)} points round its own values. Remove "
            "sampling.start, so that history matching searches the priors, and use a new --out."
        )
    return starts


def _working_starts(
    prepare: Callable[[Posterior, Floats], Evaluation], candidates: Floats, chains: int
) -> Job[list[Evaluation]]:
    starts: list[Evaluation] = []
    while len(starts) < chains and len(candidates):
        wanted = chains - len(starts)
        tried = yield from parallel(prepare, [(point,) for point in candidates[:wanted]])
        starts += [each for each in tried if not each.failed]
        candidates = candidates[wanted:]
    return starts


def _from_design(posterior: Posterior, quantiles: Floats) -> Evaluation:
    return follow_catches(posterior, Box(posterior).x(quantiles))


def follow_catches(posterior: Posterior, x: Floats) -> Evaluation:
    """Scale each year's rate by observed over modelled catch, a few times, keeping the closest fit."""
    space, process = posterior.space, posterior.process
    driven = _driven_sources(posterior)
    best = latest = posterior.evaluate(x, None)
    if process.rate is None or latest.failed or not driven.any():
        return best
    for _ in range(ROUNDS):
        rates = space.values(latest.x)[process.rate] * np.exp(
            DAMPING * _catch_errors(posterior, latest, driven)
        )
        x = space.with_values(latest.x, {process.rate: rates}, top_margin=MARGIN)
        latest = posterior.evaluate_from(x, latest.start)
        if latest.failed:
            break
        if latest.squares[driven].sum() < best.squares[driven].sum():
            best = latest
    return best


def _driven_sources(posterior: Posterior) -> np.ndarray:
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
