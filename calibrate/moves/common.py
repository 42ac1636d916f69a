"""What all moves share: their tally, and the Metropolis rule."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from calibrate.posterior.density import Evaluation
from calibrate.posterior.process import Floats

_NOT_COUNTS = ("tree_depth", "step_size", "energy")


@dataclass
class RunCounts:
    """Runs of the model, or of its approximation. The fields are named as in `sample_stats`."""

    model_runs: int = 0
    failed_runs: int = 0
    fallback_runs: int = 0  # whose spin-up needed a slow method


@dataclass(frozen=True)
class TrajectoryRecord:
    """What one trajectory of the gradient move did. The fields are named as in `sample_stats`."""

    diverging: bool  # a step kept no energy however finely it was split
    n_steps: int
    split_steps: int  # those that had to be taken in pieces
    tree_depth: int  # how often the trajectory was doubled
    wrongly_forbidden: bool  # the approximation was seen to fail where the exact density is plausible
    step_size: float  # in whitened coordinates
    energy: float  # the Hamiltonian at the chosen point


@dataclass
class Tally:
    """What one move did in one iteration."""

    acceptance: float = 0.0  # the share of its proposals that changed the point
    tuning_rate: Floats | float = 0.0  # what tuning steers: it falls as proposals grow
    runs: RunCounts = field(default_factory=RunCounts)
    trajectory: TrajectoryRecord | None = None
    gradient: Floats | None = None  # of the log density at the new point, if the move has it

    def count(self, runs: Iterable[Evaluation]) -> None:
        """Add these to `runs`."""
        for run in runs:
            self.runs.model_runs += 1
            self.runs.failed_runs += run.failed
            self.runs.fallback_runs += run.fell_back

    def add_to(self, statistics: dict[str, float]) -> None:
        """Counts add up over an iteration's moves. The other figures are those of its last trajectory."""
        for name, value in (vars(self.runs) | (vars(self.trajectory) if self.trajectory else {})).items():
            statistics[name] = value + (0 if name in _NOT_COUNTS else statistics[name])


def chance(log_new: float, log_old: float) -> float:
    """min(1, new / old). Nothing moves to a failed run, not even from another."""
    return 0.0 if not log_new > -math.inf else math.exp(min(log_new - log_old, 0.0))


def log_ratio(top: float, bottom: float) -> float:
    """ln(top / bottom) for the chances of a decision in reverse and as it was made; the latter is never 0."""
    return math.log(top) - math.log(bottom) if top > 0 else -math.inf


def replaced(x: Floats, indices: np.ndarray | slice, values: Floats) -> Floats:
    """A copy of x with those values at those places."""
    changed = x.copy()
    changed[indices] = values
    return changed
