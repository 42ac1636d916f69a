"""One chain's state, and one iteration of it."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from calibrate.jobs import Job
from calibrate.moves.catalogue import Move, Shape, StepInputs, TuningInputs
from calibrate.moves.common import Tally
from calibrate.posterior import curvature
from calibrate.posterior.density import Evaluation, Point, Posterior
from calibrate.posterior.process import Floats
from calibrate.randomness import Randomness
from calibrate.tuning import schedule as tuning
from calibrate.tuning.climb import approach_peak


@dataclass(frozen=True)
class Chain:
    """All that the next iteration depends on. It is replaced, never changed, so it can be saved at any
    moment."""

    iteration: int  # how many are complete
    point: Point
    precision: Floats  # empty once the shapes are final, as is the next
    visits: Floats  # pairs of x and its gradient
    shapes: dict[str, Shape]  # by move
    log_scales: dict[str, Floats]
    totals: dict[str, float]  # sums of the statistics over this phase, burn-in or sampling, thinned or not

    def to_tree(self) -> dict[str, Any]:
        return {**vars(self), "point": asdict(self.point)}

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "Chain":
        point = {**tree["point"], "evaluation": Evaluation(**tree["point"]["evaluation"])}
        return cls(**{**tree, "point": Point(**point)})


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
        counts = ["model_runs", "failed_runs", "fallback_runs"]
        counts += ["diverging", "n_steps", "split_steps"] if "nuts" in self.moves else []
        self.statistics = [*(f"{label}_acceptance" for label in self.moves), *counts]

    def first_state(self, start: Evaluation) -> Chain:
        scales = {label: np.log(move.first_scale(self.posterior)) for label, move in self.moves.items()}
        no_visits = np.zeros((0, 2, start.x.size))
        return Chain(0, self.posterior.typical_point(start), np.zeros(0), no_visits, {}, scales, {})

    def iterate(self, number: int, chain: Chain, ahead: int) -> Job[tuple[Chain, dict[str, float]]]:
        """Each move once, in order. Returns the new state and the iteration's statistics."""
        if chain.iteration == 0 and self.burn_in and "nuts" in self.moves:
            # Tuning a metric on a long way down wastes the burn-in, and the climb is cheap.
            run = yield from approach_peak(self.posterior, chain.point.evaluation)
            chain = replace(chain, point=self.posterior.typical_point(run))
        if weight := self._curvature_weights.get(chain.iteration):
            chain = yield from self._reshaped(chain, weight)
        statistics = dict.fromkeys(self.statistics, 0.0)
        for position, (label, move) in enumerate(self.moves.items()):
            randomness = self._randomness.at(number, chain.iteration, position)
            tuned = chain.shapes[label], np.exp(chain.log_scales[label])
            point, tally = yield from move.step(
                StepInputs(self.posterior, chain.point, randomness, *tuned, ahead)
            )
            chain = replace(chain, point=point)
            chain = self._tuned(chain, label, tally) if chain.iteration < self.burn_in else chain
            statistics[f"{label}_acceptance"] = tally.acceptance
            for name, count in tally.counts.items():
                statistics[name] += count
        before = {} if chain.iteration == self.burn_in else chain.totals
        totals = {name: before.get(name, 0.0) + n for name, n in {**statistics, "iterations": 1}.items()}
        return replace(chain, iteration=chain.iteration + 1, totals=totals), statistics

    def _tuned(self, chain: Chain, label: str, tally: Tally) -> Chain:
        excess, visits = self.moves[label].excess(tally), chain.visits
        log_scale = tuning.steered(chain.log_scales[label], excess, chain.iteration, self.burn_in)
        if (
            tally.gradient is not None
            and chain.iteration in self._visiting
            and np.isfinite(tally.gradient).all()
        ):
            visits = np.concatenate([visits, [[chain.point.evaluation.x, tally.gradient]]])
        return replace(chain, visits=visits, log_scales={**chain.log_scales, label: log_scale})

    def _reshaped(self, chain: Chain, weight: float) -> Job[Chain]:
        typical = self.posterior.typical_point(chain.point.evaluation)
        precision = yield from curvature.precision(self.posterior, typical)
        if weight < 1:
            precision = weight * precision + (1 - weight) * chain.precision
        recent = chain.visits[len(chain.visits) // 3 :]  # the chain may still have been on its way
        is_final, shapes = chain.iteration == max(self._curvature_weights), {}
        for label, move in self.moves.items():
            shapes[label] = yield from move.shape(
                TuningInputs(self.posterior, typical, precision, recent, is_final)
            )
        if is_final:
            return replace(chain, precision=np.zeros(0), visits=chain.visits[:0].copy(), shapes=shapes)
        return replace(chain, precision=precision, shapes=shapes)
