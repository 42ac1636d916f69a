"""What the sampler asks of a move, and what it gives one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from calibrate.jobs import Job, done
from calibrate.moves import nuts
from calibrate.moves.common import Tally
from calibrate.posterior.density import Point, Posterior
from calibrate.posterior.process import Floats
from calibrate.posterior.sources import Indices
from calibrate.randomness import Randomness
from calibrate.schema import Section
from calibrate.tuning.visits import Visits

Outcome = Job[tuple[Point, Tally]]
Proposal = dict[str, Any]  # the shape of a move's proposals, as a checkpoint holds it
ProposalKey = tuple[str, str]  # which set of proposals, and which move's


@dataclass(frozen=True)
class TuningInputs:
    """What a move may shape its proposals from."""

    posterior: Posterior
    precision: Floats
    visits: Sequence[Visits]  # by chain
    with_slopes: bool  # whether to measure the slopes of the approximation's error, which is dear


@dataclass(frozen=True)
class StepInputs:
    """What a move gets for one step."""

    posterior: Posterior
    point: Point
    randomness: Randomness
    proposal: Proposal
    proposal_key: ProposalKey  # under which the workers hold its geometry
    scale: Floats  # tuned
    iteration: int
    burn_in: int
    is_early: bool  # in the burn-in, so that the step need not be exact
    ahead: int  # how many workers this chain can count on; it must not affect the result


class TunedPosterior(Posterior):
    """A posterior together with the gradient moves' geometries, which so reach each worker only once."""

    def __init__(self, posterior: Posterior, geometries: dict[ProposalKey, nuts.Geometry]) -> None:
        vars(self).update(vars(posterior))
        self.geometries = geometries


class Move(Section):
    """One way to update a chain. Its fields are the keys of its [[moves]] section."""

    kind: str
    target: ClassVar[float] = 0.0  # of the tally's tuning rate
    updates_variances: ClassVar[bool] = False
    shares_scale: ClassVar[bool] = False  # whether all chains end the burn-in with one size of proposal

    def updates(self, posterior: Posterior) -> Indices:
        """The elements of x that it moves."""
        return np.array([], np.intp)

    def first_scale(self, posterior: Posterior) -> Floats:
        """The sizes of its proposals before any tuning, as multiples of their factor."""
        return np.ones(1)

    def excess(self, tally: Tally) -> Floats | float:
        """Positive if the proposals could be larger."""
        return tally.tuning_rate - self.target

    def proposal(self, given: TuningInputs) -> Job[Proposal]:
        """The shape of its proposals. A `proposal_factor` is a square root of their covariance."""
        return done({})

    def geometry(self, proposal: Proposal) -> nuts.Geometry | None:
        """What every worker must hold for `step`, because it is too large to go with each task."""
        return None

    def step(self, given: StepInputs) -> Outcome:
        """The chain's next point, and what it took."""
        raise NotImplementedError
