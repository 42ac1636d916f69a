"""What all moves share: their tally, and the Metropolis rule."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from calibrate.posterior.density import Evaluation
from calibrate.posterior.process import Floats


@dataclass
class Tally:
    """What one move did in one iteration."""

    acceptance: float = 0.0  # the share of its proposals that changed the point
    tuning_rate: Floats | float = 0.0  # what tuning steers: it falls as proposals grow
    counts: dict[str, float] = field(
        default_factory=dict
    )  # added to the iteration's statistics of those names
    gradient: Floats | None = None  # of the log density at the new point, if the move has it

    def add(self, **counts: float) -> None:
        for name, count in counts.items():
            self.counts[name] = self.counts.get(name, 0) + count

    def count(self, runs: Iterable[Evaluation]) -> None:
        for run in runs:
            self.add(model_runs=1, failed_runs=run.failed, fallback_runs=run.fell_back)


def chance(log_new: float, log_old: float) -> float:
    """min(1, new / old). Nothing moves to a failed run, not even from another."""
    return 0.0 if not log_new > -math.inf else math.exp(min(log_new - log_old, 0.0))


def log_ratio(top: float, bottom: float) -> float:
    """ln(top / bottom) for the chances of a decision in reverse and as it was made; the latter is never 0."""
    return math.log(top) - math.log(bottom) if top > 0 else -math.inf


def replaced(x: Floats, indices: np.ndarray | slice, values: Floats) -> Floats:
    changed = x.copy()
    changed[indices] = values
    return changed
