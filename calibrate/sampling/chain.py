"""What the next iteration depends on: each chain's own state, and the tuning that all of them share.

Both are replaced and never changed, so they can be saved at any moment.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from calibrate.moves.move import Proposal
from calibrate.posterior.density import Evaluation, Point
from calibrate.posterior.process import Floats
from calibrate.tuning.visits import Visits


@dataclass(frozen=True)
class Chain:
    """One chain's state."""

    iteration: int  # how many are complete
    point: Point
    log_scales: dict[str, Floats]  # by move: the sizes of its proposals
    visits: tuple[Floats, ...] = ()  # pairs of x and its gradient, until the tuning is final
    # Sums of the statistics over this phase, burn-in or sampling, thinned or not.
    totals: dict[str, float] = field(default_factory=dict)
    # By move that shares its scale: the sum of its log scales late in the burn-in, and then their number.
    late_scales: dict[str, Floats] = field(default_factory=dict)

    def recent_visits(self) -> Visits:
        """Without the first third, in which the chain may still have been on its way."""
        latest = self.point.evaluation
        pairs = np.reshape(self.visits[len(self.visits) // 3 :], (-1, 2, latest.x.size))
        return Visits(latest, positions=pairs[:, 0], gradients=pairs[:, 1])

    def to_tree(self) -> dict[str, Any]:
        """As a checkpoint holds it."""
        point = {**vars(self.point), "evaluation": vars(self.point.evaluation)}
        return {**vars(self), "point": point, "visits": np.array(self.visits)}

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "Chain":
        """The reverse of `to_tree`."""
        point = {**tree["point"], "evaluation": Evaluation(**tree["point"]["evaluation"])}
        return cls(**{**tree, "point": Point(**point), "visits": tuple(tree["visits"])})


@dataclass(frozen=True)
class Tuning:
    """What the chains have measured together."""

    iteration: int = -1  # before which it was measured; -1 until the first time
    precision: Floats | None = None  # the running mean of the curvature, until the proposals are final
    # The shape of each move's proposals, by move, under the key "0". The chains of a version 1 run were tuned
    # apart, so there each has its own, under its number.
    proposals: dict[str, dict[str, Proposal]] = field(default_factory=dict)

    def key_of(self, chain_number: int) -> str:
        """Which of the `proposals` that chain uses."""
        return str(chain_number) if str(chain_number) in self.proposals else "0"
