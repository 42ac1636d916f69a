"""Takes a calibration from wherever its folder stands to the end of its chains."""

import contextlib
import logging
from collections.abc import Iterator
from pathlib import Path

from calibrate.errors import InputError
from calibrate.matching.box import Box
from calibrate.matching.settings import MatchingSection
from calibrate.matching.starts import matched_starts, own_starts
from calibrate.matching.waves import Matcher
from calibrate.moves.catalogue import parse_move
from calibrate.posterior.density import Evaluation, Point
from calibrate.progress import Progress, wave_line
from calibrate.randomness import Randomness
from calibrate.results.diagnostics import has_converged
from calibrate.results.inputs import Inputs
from calibrate.results.stored_run import StoredRun
from calibrate.sampling.draws import Draw, draw_of, layout_of, within_layout
from calibrate.sampling.old_chains import with_current_chains
from calibrate.sampling.problem import Problem
from calibrate.sampling.sampler import Sampler
from calibrate.sampling.state import RunState
from calibrate.sampling.stopping_rule import next_check
from calibrate.store.checkpoints import RunFolder
from calibrate.store.files import Tree, WriteError
from calibrate.store.lock import LockLost, locked
from calibrate.store.provenance import refuse_changed_inputs, software, warn_of_other_software
from calibrate.workers import Workers

log = logging.getLogger("shoalfit")

_MATCHING, _SAMPLING, _STARTING = 0, 1, 2  # the first number in the key of every random draw
_RUNS_PER_WORKER = 8  # in one batch of a wave, after which its progress can be saved


class Calibration:
    """A run in its folder. Call `prepare`, `match_history` and `sample`; each does only what is left."""

    def __init__(self, problem: Problem, folder: RunFolder, workers: Workers) -> None:
        checkpoint = folder.latest()
        if checkpoint is None and (folder.posterior.exists() or folder.draws(1).parent.exists()):
            raise InputError(folder.path, None, "it holds results but no checkpoint", "Choose another --out")
        self.inputs = inputs = _settled_inputs(problem, folder, checkpoint)
        if checkpoint:
            with workers.stop.interruptible():
                folder.verify_draws(checkpoint)
                checkpoint = with_current_chains(checkpoint, problem.posterior)
        done = min((chain["iteration"] for chain in (checkpoint or {}).get("chains", {}).values()), default=0)
        if done > problem.iterations:
            log.info("The chains already have %d iterations. All are kept.", done)
        length = _length(problem, checkpoint or {}, done)
        self._iterations: int = length["iterations"]
        header = {"inputs": inputs, "software": software(), "assessments": problem.assessments, **length}
        self.state = RunState(folder, header, checkpoint, problem.checkpoint_seconds)
        folder.clear_after(self.state.number)
        self.posterior = problem.posterior
        self._workers = workers
        self._randomness = Randomness(inputs["sampling"]["seed"])
        moves = [parse_move(move) for move in inputs["moves"]]
        sampling = inputs["sampling"]
        self._sampler = Sampler(
            self.posterior, moves, self._randomness.at(_SAMPLING), sampling["burn_in"], sampling["chains"]
        )
        if checkpoint:
            where = f"at iteration {done}" if self.state.chains else "in history matching"
            log.info("Resuming from checkpoint %d, %s.", self.state.number, where)

    def prepare(self, with_gradients: bool = False) -> None:
        """Run the model here first, so that it is compiled once and not by every worker."""
        self.state.save()
        with self._workers.stop.interruptible():
            self.posterior.process.warm_up(with_gradients or "nuts" in self._sampler.moves)
        self._workers.share(self.posterior)

    def match_history(self) -> None:
        """Ends with a first state for every chain."""
        if self.state.chains:
            return
        superchains = self._sampler.superchains()
        start_of_chain = superchains or range(self.inputs["sampling"]["chains"])
        starts = self._starts(len(set(start_of_chain)))
        chains = [self._sampler.first_state(starts[number]) for number in start_of_chain]
        example = draw_of(self.posterior, chains[0].point, dict.fromkeys(self._sampler.statistics, 0.0))
        self.state.start_chains(chains, layout_of(self.posterior, example) | {"superchains": superchains})

    def _starts(self, count: int) -> list[Evaluation]:
        if self.inputs["sampling"].get("start") == "model" and not self.state.waves:
            starts = self._workers.run(own_starts(self.posterior, self._randomness.at(_STARTING), count))
            if len(starts) == count:
                return starts
            log.warning("The model fails near its own values, so history matching will search the priors.")
        return self._matched_starts(count)

    def _matched_starts(self, count: int) -> list[Evaluation]:
        settings = MatchingSection(**self.inputs["history_matching"])
        matcher = Matcher(Box(self.posterior), settings, self._randomness.at(_MATCHING))
        with Progress(
            "History matching", settings.waves * settings.runs, "runs", self._runs_done()
        ) as progress:
            while not matcher.is_finished(self.state.waves):
                batch = _RUNS_PER_WORKER * self._workers.size
                self.state.set_waves(self._workers.run(matcher.advance(self.state.waves, batch)))
                progress.update(self._runs_done())
                if summary := self.state.waves[-1].summary:
                    log.info(wave_line(len(self.state.waves), summary))
        if not any(wave.summary["matched_share"] for wave in self.state.waves):
            log.warning("No run of history matching matched every series. The chains start from the nearest.")
        return self._workers.run(matched_starts(matcher, self.state.waves, count))

    def sample(self) -> None:
        """The chains advance independently and share the workers. They wait for one another only to be tuned
        and, if the run is to stop once it has converged, to be checked."""
        state = self.state
        state.start_timing()
        total = sum(max(chain.iteration, self._iterations) for chain in state.chains)
        sooner_if = "the chains converge" if state.header["until_converged"] else ""
        with Progress(
            "Sampling", total, "iterations", state.iterations_done, sooner_if, slow_start=True
        ) as progress:
            check = self._next_check(max(chain.iteration for chain in state.chains))
            self._share_tuning()
            while (done := min(chain.iteration for chain in state.chains)) < self._iterations:
                retuning = self._sampler.next_retuning(state.tuning)
                if retuning is not None and done >= retuning:
                    state.retune(*self._workers.run(self._sampler.retune(state.chains, state.tuning)))
                    self._share_tuning()
                elif done == check:
                    self._stop_if_converged(done)
                    check = self._next_check(done + 1)
                else:
                    pauses = [at for at in (retuning, check) if at is not None]
                    self._advance_to(min([self._iterations, *pauses]), progress)

    def _advance_to(self, last: int, progress: Progress) -> None:
        chains = self.state.chains
        thin = self.inputs["sampling"]["thin"]
        active = sum(chain.iteration < last for chain in chains)

        def go_on(number: int) -> None:
            ahead = -(-self._workers.size // active)
            self._workers.start(
                number, self._sampler.iterate(number, chains[number], self.state.tuning, ahead)
            )

        for number, chain in enumerate(chains):
            if chain.iteration < last:
                go_on(number)
        for number, (chain, statistics) in self._workers.finished():
            is_kept = (chain.iteration - self._sampler.burn_in) % thin == 0
            self.state.advance(number, chain, self._draw(chain.point, statistics) if is_kept else None)
            progress.update(self.state.iterations_done)
            if chain.iteration < last:
                go_on(number)
            else:
                active -= 1

    def _share_tuning(self) -> None:
        context = self._sampler.context(self.state.tuning)
        if context is not self.posterior:
            self._workers.share(context)

    def _next_check(self, iteration: int) -> int | None:
        if not self.state.header["until_converged"]:
            return None
        sampling = self.inputs["sampling"]
        return next_check(iteration, sampling["burn_in"], sampling["thin"], sampling["chains"])

    def _stop_if_converged(self, iteration: int) -> None:
        self.state.save()
        with self._workers.stop.interruptible():
            converged = has_converged(StoredRun(self.state.folder.path))
        if converged:
            log.info("The chains have converged after %d iterations.", iteration)
            stopping = {"limit": self._iterations, "reached": True}
            self.state.update_header(iterations=iteration, until_converged=stopping)
            self._iterations = iteration

    def _draw(self, point: Point, statistics: dict[str, float]) -> Draw:
        return within_layout(draw_of(self.posterior, point, statistics), self.state.layout)

    def _runs_done(self) -> int:
        return sum(len(wave.errors) for wave in self.state.waves)


@contextlib.contextmanager
def calibration(problem: Problem, out: Path, workers: Workers) -> Iterator[Calibration]:
    """Holds the folder, and saves every finished iteration on the way out, whatever ends the work."""
    with locked(out) as lock:
        run = Calibration(problem, RunFolder(out, lock), workers)
        try:
            with workers.stop.rescuing(run.state.save):
                yield run
        except (WriteError, LockLost):
            raise
        except BaseException:
            run.state.save()
            raise
        run.state.save()


def _length(problem: Problem, checkpoint: Tree, done: int) -> Tree:
    """The `iterations` to reach, and the state of `until_converged`: see `StoredRun`."""
    iterations = max(problem.iterations, done)
    if not problem.until_converged:
        return {"iterations": iterations, "until_converged": None}
    reached = bool((checkpoint.get("until_converged") or {}).get("reached"))
    if reached:
        log.info("The chains converged after %d iterations. To go on, use --no-until-converged.", done)
    return {
        "iterations": done if reached else iterations,
        "until_converged": {"limit": iterations, "reached": reached},
    }


def _settled_inputs(problem: Problem, folder: RunFolder, checkpoint: Tree | None) -> Inputs:
    """The burn-in, if the run file leaves it open, is half of the first run's length, and stays so."""
    sampling = problem.inputs["sampling"]
    if sampling["burn_in"] is None:
        burn_in = checkpoint["inputs"]["sampling"]["burn_in"] if checkpoint else problem.iterations // 2
        sampling = {**sampling, "burn_in": burn_in}
    inputs = {**problem.inputs, "sampling": sampling}
    if checkpoint:
        stored = checkpoint["inputs"]
        # The order of the sources decides which random number each variance gets.
        old, new = (
            {**each, "order of observations": list(each["observations"])} for each in (stored, inputs)
        )
        refuse_changed_inputs(folder.path, old, new, defaults=problem.defaults)
        warn_of_other_software(checkpoint["software"], software())
    return inputs
