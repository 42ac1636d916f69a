"""The points that the chains have visited during the burn-in, and the middle of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibrate.jobs import Job, remote
from calibrate.posterior.density import Evaluation, Posterior
from calibrate.posterior.process import Floats

_SEPARATION = 3.0  # within-chain standard deviations between the means of chains in different modes
_FEWEST_TO_COMPARE = 10


@dataclass(frozen=True)
class Visits:
    """One chain's recent points, if a move of it computes gradients."""

    latest: Evaluation
    positions: Floats  # visit by element of x
    gradients: Floats  # of the log density, likewise


def central_run(posterior: Posterior, visits: Sequence[Visits]) -> Job[Evaluation]:
    """The exact model at the mean of the largest group of chains that agree, and so never between modes."""
    ranked = sorted(visits, key=lambda each: -posterior.log_marginal(each.latest))
    points = [np.vstack([each.positions, each.latest.x]) for each in ranked]
    means = np.array([each.mean(axis=0) for each in points])
    reach = _SEPARATION * np.sqrt(np.mean([each.var(axis=0) for each in points], axis=0))
    if min(map(len, points)) < _FEWEST_TO_COMPARE:
        reach[:] = 0.0
    agree = np.array([(np.abs(means - mean) <= reach).all(axis=1) for mean in means])
    leader = int(agree.sum(axis=1).argmax())
    latest = ranked[leader].latest
    centre = yield from remote(Posterior.evaluate, means[agree[leader]].mean(axis=0), latest.start)
    return latest if centre.failed else centre
