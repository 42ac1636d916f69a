"""The chains' first points: from the survivors of history matching, or from the model's own values."""

from collections.abc import Callable

import numpy as np

from calibrate.errors import ShoalfitError
from calibrate.jobs import Job, parallel
from calibrate.matching.box import DEAD, Box
from calibrate.matching.following import driven_sources, follow_catches, follow_levels
from calibrate.matching.waves import Matcher, Wave
from calibrate.names import listed
from calibrate.posterior.density import Evaluation, Posterior
from calibrate.posterior.process import Floats
from calibrate.randomness import Randomness

SURVIVORS_PER_CHAIN = 3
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
    driven = driven_sources(matcher.box.posterior)
    return sorted(starts, key=lambda start: start.squares[driven].sum())[:chains]


def own_starts(posterior: Posterior, randomness: Randomness, chains: int) -> Job[list[Evaluation]]:
    """Scattered round the model's own values. There are fewer than `chains` if it seldom runs there.

    A parameter that has none starts at its prior's median, or, if it is the abundance, at the data's level.
    """
    space = posterior.space
    own = {name: value for name, value in posterior.process.own_values().items() if name in space.slices}
    centre = space.out_of_tails(space.with_values(space.medians, own))
    offsets = np.zeros((MOST_TRIED + chains, space.size))
    static = space.indices(space.static)
    offsets[:, static] = SCATTER * randomness.generator().standard_normal((len(offsets), static.size))
    prepare = follow_catches if posterior.process.abundance in own else _levelled
    return (yield from _working_starts(prepare, centre + offsets, chains))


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
    """History matching can end among overcrowded seas, so the survivor is tried with new abundances too."""
    x = Box(posterior).x(quantiles)
    return max(follow_catches(posterior, x), _levelled(posterior, x), key=posterior.log_marginal)


def _levelled(posterior: Posterior, x: Floats) -> Evaluation:
    return follow_catches(posterior, follow_levels(posterior, x))
