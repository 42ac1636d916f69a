"""One iteration of a chain, and the retuning for which all chains meet during the burn-in."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace

import numpy as np

from calibrate.jobs import Job, run_here, together
from calibrate.moves.common import RunCounts, Tally, TrajectoryRecord
from calibrate.moves.move import Move, StepInputs, TunedPosterior, TuningInputs
from calibrate.posterior import curvature
from calibrate.posterior.density import Evaluation, Posterior
from calibrate.posterior.process import Floats
from calibrate.randomness import Randomness
from calibrate.sampling.chain import Chain, Tuning
from calibrate.tuning import schedule
from calibrate.tuning.opening import opening_points

Statistics = dict[str, float]

MANY_CHAINS = 16  # from this many, chains with the gradient move start in groups, for nested R-hat
SUPERCHAINS = 8
_CURVATURES_AT_ONCE = 2  # the chains take turns to give the points
_OPENING = 1 << 20  # in the key of random numbers, in place of a chain's number


class Sampler:
    """The moves of a calibration. It holds nothing that changes as the chains advance."""

    def __init__(
        self, posterior: Posterior, moves: list[Move], randomness: Randomness, burn_in: int, chains: int = 1
    ) -> None:
        self.posterior = posterior
        self.burn_in = burn_in
        self._chain_count = chains
        self._randomness = randomness
        self._retunings = schedule.retunings(burn_in)
        self._first_slopes = min(at for at, retuning in self._retunings.items() if retuning.with_slopes)
        self._visiting = schedule.visiting_iterations(burn_in, chains)
        self.moves: dict[str, Move] = {}
        for move in moves:
            if move.updates(posterior).size or move.updates_variances:
                twins = sum(other.kind == move.kind for other in self.moves.values())
                self.moves[f"{move.kind}_{twins + 1}" if twins else move.kind] = move
        records = [RunCounts, TrajectoryRecord] if "nuts" in self.moves else [RunCounts]
        self.statistics = [f"{label}_acceptance" for label in self.moves]
        self.statistics += [field.name for record in records for field in fields(record)]
        self._meetings = [*self._retunings]
        if any(move.shares_scale for move in self.moves.values()):
            self._meetings.append(burn_in)
        self._opens_with_climb = burn_in > 0 and "nuts" in self.moves

    def superchains(self) -> list[int] | None:
        """For each chain, which start it shares with others. None if each has its own."""
        if self._chain_count < MANY_CHAINS or not self._opens_with_climb:
            return None
        return [number % SUPERCHAINS for number in range(self._chain_count)]

    def first_state(self, start: Evaluation) -> Chain:
        """A chain before its first iteration."""
        scales = {label: np.log(move.first_scale(self.posterior)) for label, move in self.moves.items()}
        return Chain(0, self.posterior.typical_point(start), scales)

    def next_retuning(self, tuning: Tuning) -> int | None:
        """The iteration at which the chains must next wait for `retune`."""
        return min((at for at in self._meetings if at > tuning.iteration), default=None)

    def context(self, tuning: Tuning) -> Posterior:
        """The first argument of the tasks of `iterate`, which the workers must have been sent."""
        geometries = {
            (key, label): geometry
            for key, proposals in tuning.proposals.items()
            for label, move in self.moves.items()
            if (geometry := move.geometry(proposals[label]))
        }
        return TunedPosterior(self.posterior, geometries) if geometries else self.posterior

    def retune(self, chains: Sequence[Chain], tuning: Tuning) -> Job[tuple[list[Chain], Tuning]]:
        """One curvature, one metric and one correction of the approximation, from all the chains. Once
        those are final, and the burn-in is over, one step size."""
        iteration = max(chain.iteration for chain in chains)
        if tuning.iteration >= max(self._retunings):
            return _with_shared_scales(chains), replace(tuning, iteration=max(iteration, self.burn_in))
        passed = [at for at in self._retunings if at <= iteration]
        retuning = self._retunings[max(passed)]
        chains = yield from self._opened(chains)
        precision = yield from self._curvature(chains, turn=len(passed))
        if retuning.weight < 1 and tuning.precision is not None:
            precision = retuning.weight * precision + (1 - retuning.weight) * tuning.precision
        visits = [chain.recent_visits() for chain in chains]
        given = TuningInputs(self.posterior, precision, visits, retuning.with_slopes)
        made = yield from together(move.proposal(given) for move in self.moves.values())
        proposals = {"0": dict(zip(self.moves, made, strict=True))}
        if retuning.is_final:
            return [replace(chain, visits=()) for chain in chains], Tuning(iteration, None, proposals)
        return chains, Tuning(iteration, precision, proposals)

    def _opened(self, chains: Sequence[Chain]) -> Job[list[Chain]]:
        opened = list(chains)
        new = [number for number, chain in enumerate(chains) if chain.iteration == 0]
        if new and self._opens_with_climb:
            starts = [chains[number].point.evaluation for number in new]
            points = yield from opening_points(self.posterior, starts, self._randomness.at(_OPENING))
            for number, point in zip(new, points, strict=True):
                opened[number] = replace(chains[number], point=self.posterior.typical_point(point))
        return opened

    def _curvature(self, chains: Sequence[Chain], turn: int) -> Job[Floats]:
        count = min(_CURVATURES_AT_ONCE, len(chains))
        runs = [chains[(turn * count + offset) % len(chains)].point.evaluation for offset in range(count)]
        precisions = yield from together(
            curvature.precision(self.posterior, self.posterior.typical_point(run)) for run in runs
        )
        return np.mean(precisions, axis=0)

    def iterate(self, number: int, chain: Chain, tuning: Tuning, ahead: int) -> Job[tuple[Chain, Statistics]]:
        """Each move once, in order. Returns the new state and the iteration's statistics."""
        statistics = dict.fromkeys(self.statistics, 0.0)
        key = tuning.key_of(number)
        for position, (label, move) in enumerate(self.moves.items()):
            given = StepInputs(
                posterior=self.posterior,
                point=chain.point,
                randomness=self._randomness.at(number, chain.iteration, position),
                proposal=tuning.proposals[key][label],
                proposal_key=(key, label),
                scale=np.exp(chain.log_scales[label]),
                iteration=chain.iteration,
                burn_in=self.burn_in,
                is_early=chain.iteration < self._first_slopes,
                ahead=ahead,
            )
            point, tally = yield from move.step(given)
            chain = replace(chain, point=point)
            if chain.iteration < self.burn_in:
                chain = self._steered(chain, label, tally)
            statistics[f"{label}_acceptance"] = tally.acceptance
            tally.add_to(statistics)
        before = {} if chain.iteration == self.burn_in else chain.totals
        counted = {**statistics, "iterations": 1}
        # A resumed run may have begun without some statistic, whose sum would then give a wrong mean.
        totals = {name: before.get(name, 0.0) + n for name, n in counted.items() if _is_summed(name, before)}
        return replace(chain, iteration=chain.iteration + 1, totals=totals), statistics

    def _steered(self, chain: Chain, label: str, tally: Tally) -> Chain:
        excess = self.moves[label].excess(tally)
        log_scale = schedule.steered(chain.log_scales[label], excess, chain.iteration, self.burn_in)
        visits = chain.visits
        gradient = tally.gradient
        if gradient is not None and chain.iteration in self._visiting and np.isfinite(gradient).all():
            visits = (*visits, np.array([chain.point.evaluation.x, gradient]))
        late = chain.late_scales
        if self.moves[label].shares_scale and chain.iteration >= self._first_slopes:
            late = {**late, label: late.get(label, 0.0) + np.append(log_scale, 1.0)}
        scales = {**chain.log_scales, label: log_scale}
        return replace(chain, visits=visits, log_scales=scales, late_scales=late)

    def run_here(self, chains: list[Chain], ahead: int = 1) -> Iterator[list[tuple[Chain, Statistics]]]:
        """Every iteration of new chains, without end, in this process and with nothing stored."""
        tuning = Tuning()
        context = self.posterior
        for iteration in itertools.count():
            if iteration == self.next_retuning(tuning):
                chains, tuning = run_here(self.retune(chains, tuning), context)
                context = self.context(tuning)
            jobs = (self.iterate(number, chain, tuning, ahead) for number, chain in enumerate(chains))
            results = run_here(together(jobs), context)
            chains = [chain for chain, _ in results]
            yield results


def _with_shared_scales(chains: Sequence[Chain]) -> list[Chain]:
    """Each chain takes the mean log scale of all of them, over the later burn-in.

    A chain's own last scale suits where it happened to be. One that ended in a hard corner of the posterior
    would crawl through all the rest, and the slowest chain decides when a run converges.
    """
    shared = {}
    for label in {label for chain in chains for label in chain.late_scales}:
        sums = np.sum([chain.late_scales[label] for chain in chains if label in chain.late_scales], axis=0)
        shared[label] = sums[:-1] / sums[-1]
    return [
        # A chain that an earlier release took past the burn-in has nothing to share, and keeps its own.
        replace(chain, log_scales=chain.log_scales | shared, late_scales={}) if chain.late_scales else chain
        for chain in chains
    ]


def _is_summed(name: str, totals: Statistics) -> bool:
    return not totals or name in totals or name == "wrongly_forbidden"
