"""From the survivors of history matching to the chains' first points."""

import numpy as np

from calibrate.errors import ShoalfitError
from calibrate.jobs import Job, parallel
from calibrate.matching.box import Box
from calibrate.matching.waves import Matcher, Wave
from calibrate.posterior.density import Posterior, Run
from calibrate.posterior.model import Floats

ROUNDS, DAMPING = 8, 0.5
LARGEST_ERROR = 2.0  # in log, that one round acts on
MARGIN = 0.1  # of a uniform prior's range, kept free above the first rates
MOST_TRIED = 200


def starting_runs(matcher: Matcher, waves: list[Wave], chains: int) -> Job[list[Run]]:
    """A different survivor for each chain, best first, passing over any under which the model fails."""
    design, errors = (
        np.concatenate([wave.design for wave in waves]),
        np.concatenate([wave.errors for wave in waves]),
    )
    ranked = design[matcher.ranking(errors)][: MOST_TRIED + chains]
    starts: list[Run] = []
    while len(starts) < chains and len(ranked):
        wanted = chains - len(starts)
        runs = yield from parallel(follow_catches, [(point,) for point in ranked[:wanted]])
        starts, ranked = starts + [run for run in runs if not run.failed], ranked[wanted:]
    if len(starts) < chains:
        raise ShoalfitError(
            f"history matching found only {len(starts)} of {chains} starting points at which the model runs "
            "and every observed species survives. Check the priors and units with `shoalfit check`, or "
            "raise history_matching.waves and runs, and use a new --out."
        )
    return starts


def follow_catches(posterior: Posterior, quantiles: Floats) -> Run:
    """Scale each year's rate by observed over modelled catch, a few times, keeping the closest fit."""
    space, model, x = posterior.space, posterior.model, Box(posterior).x(quantiles)
    driven = np.array([model.outputs[output] in model.driven for output in posterior.source_outputs])
    best = run = posterior.run(x, None)
    for _ in range(ROUNDS * bool(driven.any() and not run.failed)):
        errors = np.clip(
            posterior.errors(run.outputs, posterior.multipliers(x)), -LARGEST_ERROR, LARGEST_ERROR
        )
        observed = posterior.present[:, driven].sum(axis=1)
        by_year = errors[:, driven].sum(axis=1) / np.maximum(observed, 1)
        for species in np.flatnonzero(observed.any(axis=0)):  # a year without a catch follows its neighbours
            years = np.flatnonzero(observed[:, species])
            by_year[:, species] = np.interp(np.arange(len(by_year)), years, by_year[years, species])
        values = space.priors.value(run.x)
        space.rates(values)[:] *= np.exp(DAMPING * by_year)
        x = run.x.copy()
        x[space.yearly] = space.priors.coordinate(values, top_margin=MARGIN)[space.yearly]
        run = posterior.run_from(x, run.start)
        if run.failed:
            break
        best = run if _misfit(run, driven) < _misfit(best, driven) else best
    return best


def _misfit(run: Run, driven: np.ndarray) -> float:
    return float(run.squares[driven].sum())
