"""One chain's state, and one iteration of it."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from calibrate.jobs import Job
from calibrate.moves import tuning
from calibrate.moves.catalogue import Move
from calibrate.moves.common import Randomness
from calibrate.posterior import curvature
from calibrate.posterior.density import Point, Posterior, Run
from calibrate.posterior.model import Floats
from calibrate.sampling.climb import climb

_NEAR_ENOUGH = 2.0  # gain in log density at which the opening climb stops


@dataclass(frozen=True)
class Chain:
    """All that the next iteration depends on. It is replaced, never changed, so it can be saved at any moment."""

    iteration: int  # how many are complete
    point: Point
    precision: Floats  # empty once the shapes are final, as is the next
    visits: Floats  # pairs of x and its gradient
    shapes: dict[str, Floats]  # by move
    log_scales: dict[str, Floats]
    totals: dict[str, float]  # sums of the statistics over this phase, burn-in or sampling, thinned or not

    def to_tree(self) -> dict[str, Any]:
        return {**vars(self), "point": asdict(self.point)}

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "Chain":
        return cls(**{**tree, "point": Point(**{**tree["point"], "run": Run(**tree["point"]["run"])})})


class Sampler:
    def __init__(self, posterior: Posterior, moves: list[Move], randomness: Randomness, burn_in: int) -> None:
        self.posterior, self._randomness, self.burn_in = posterior, randomness, burn_in
        self._curvature_weights = tuning.curvature_weights(burn_in)
        self._visiting = tuning.visiting_iterations(burn_in)
        self.moves: dict[str, Move] = {}
        for move in moves:
            if move.updates(posterior).size or move.updates_variances:
                twins = sum(other.kind == move.kind for other in self.moves.values())
                self.moves[f"{move.kind}_{twins + 1}" if twins else move.kind] = move

    def first_state(self, start: Run) -> Chain:
        scales = {label: np.log(move.first_scale(self.posterior)) for label, move in self.moves.items()}
        return Chain(
            0,
            self.posterior.typical_point(start),
            np.zeros(0),
            np.zeros((0, 2, start.x.size)),
            {},
            scales,
            {},
        )

    def iterate(self, number: int, chain: Chain, ahead: int) -> Job[tuple[Chain, dict[str, float]]]:
        """Each move once, in order. Returns the new state and the iteration's statistics."""
        if chain.iteration == 0 and self.burn_in and "nuts" in self.moves:
            # Tuning a metric on a long way down wastes the burn-in, and the climb is cheap.
            run = yield from climb(self.posterior, chain.point.run, _NEAR_ENOUGH, approximate=True)
            chain = replace(chain, point=self.posterior.typical_point(run))
        if weight := self._curvature_weights.get(chain.iteration):
            chain = yield from self._reshaped(chain, weight)
        point, log_scales, statistics = (
            chain.point,
            dict(chain.log_scales),
            dict.fromkeys(self.statistics, 0.0),
        )
        for position, (label, move) in enumerate(self.moves.items()):
            randomness, scale = (
                self._randomness.at(number, chain.iteration, position),
                np.exp(log_scales[label]),
            )
            point, tally = yield from move.step(
                self.posterior, point, randomness, chain.shapes[label], scale, ahead
            )
            statistics[f"{label}_acceptance"] = tally.acceptance
            for name, count in tally.counts.items():
                statistics[name] += count
            if (
                tally.gradient is not None
                and chain.iteration in self._visiting
                and np.isfinite(tally.gradient).all()
            ):
                chain = replace(chain, visits=np.concatenate([chain.visits, [[point.run.x, tally.gradient]]]))
            if chain.iteration < self.burn_in:
                log_scales[label] = tuning.steered(
                    log_scales[label], tally.signal, move.target, chain.iteration, self.burn_in
                )
        before = {} if chain.iteration == self.burn_in else chain.totals
        totals = {
            name: before.get(name, 0.0) + value for name, value in {**statistics, "iterations": 1}.items()
        }
        return replace(
            chain, iteration=chain.iteration + 1, point=point, log_scales=log_scales, totals=totals
        ), statistics

    @property
    def statistics(self) -> list[str]:
        hamiltonian = ["diverging", "n_steps", "split_steps"] if "nuts" in self.moves else []
        return [
            *(f"{label}_acceptance" for label in self.moves),
            "model_runs",
            "failed_runs",
            "fallback_runs",
            *hamiltonian,
        ]

    def _reshaped(self, chain: Chain, weight: float) -> Job[Chain]:
        precision = yield from curvature.precision(
            self.posterior, self.posterior.typical_point(chain.point.run)
        )
        if weight < 1:
            precision = weight * precision + (1 - weight) * chain.precision
        shapes = {
            label: move.shape(self.posterior, precision, chain.visits) for label, move in self.moves.items()
        }
        if chain.iteration == max(self._curvature_weights):
            return replace(chain, precision=np.zeros(0), visits=chain.visits[:0].copy(), shapes=shapes)
        return replace(chain, precision=precision, shapes=shapes)
