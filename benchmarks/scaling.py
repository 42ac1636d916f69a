"""What 1 to 512 MPI ranks give a calibration: measured on one and two, and projected for the rest.

    python benchmarks/scaling.py DIR [--moves-of RUN.toml] [--seconds 12] [--rounds 7]

DIR is a calibration with tuned chains, and is only read. Its chains are advanced on one rank while every
task, and the coordinator's work between tasks, is timed. Two real ranks give the time of a message, and how
much longer tasks take when both work, since they share a cache and repeat what one would have remembered.
Those times are replayed through the real scheduler and pool on a simulated clock, and the result is compared
with further real runs on two ranks. A shared machine's speed drifts, so all this is repeated, and the
projections use the round with the median slowdown. Needs two idle cores, for about four minutes.
"""

import argparse
import os
import pickle
import statistics
import subprocess
import sys
import time
import tomllib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from simulated_ranks import MessageTimes, Stage, TaskTime, Trace, simulated_seconds, task_seconds, traced

from calibrate.jobs import Job, run_here
from calibrate.moves.catalogue import parse_move
from calibrate.randomness import Randomness
from calibrate.results.diagnostics import diagnose
from calibrate.results.stored_run import StoredRun
from calibrate.sampling.chain import Chain, Tuning
from calibrate.sampling.draws import draw_of
from calibrate.sampling.old_chains import with_current_chains
from calibrate.sampling.sampler import SUPERCHAINS, Sampler
from calibrate.sampling.state import numbered
from calibrate.tuning import climb, schedule
from calibrate.workers import Workers, open_workers
from calibrate.workers.options import Backend, WorkerOptions
from calibrate.workers.pool import MOST_PEERS_WITH_A_WORKING_COORDINATOR, encode
from shoalfit.calibration.building import build_posterior, build_process

RANKS = [2**power for power in range(10)]
CHAINS = [1, 4, 16, 64]
AHEAD = [1, 2, 8]  # how far PDA runs ahead changes the tasks, so each has its own traces
TRACED_CHAINS = 4
MESSAGE_BYTES = 60_000  # about one Celtic Sea task or result
NETWORK_BYTES_PER_SECOND = 1e9  # assumed, for sending the tuning to each rank
FEWEST_DRAWS = 10  # of a chain, however many chains there are


class Case:
    """The stored chains, which every measurement advances from the same states."""

    def __init__(self, folder: Path, moves_of: Path | None) -> None:
        self.run = StoredRun(folder)
        if not self.run.checkpoint or min(self.run.completed, default=0) < 1:
            sys.exit(f"{folder} must hold a calibration whose chains have started.")
        posterior = build_posterior(self.run.inputs, build_process(self.run.inputs))
        listed = (tomllib.loads(moves_of.read_text()) if moves_of else self.run.inputs)["moves"]
        self.sampler = Sampler(posterior, list(map(parse_move, listed)), Randomness(1), burn_in=0)
        posterior.process.warm_up("nuts" in self.sampler.moves)
        checkpoint = with_current_chains(self.run.checkpoint, posterior)
        # This sampler has no burn-in, and the trajectories of nuts depend on the iterations since that ended.
        self.chains = [
            replace(chain, iteration=max(chain.iteration - self.run.burn_in, 1))
            for chain in map(Chain.from_tree, numbered(checkpoint["chains"]))
        ]
        self.tuning = Tuning(**checkpoint["tuning"])
        self.context = self.sampler.context(self.tuning)

    def iterations(self, number: int, ahead: int, count: int) -> Job[None]:
        chain = self.chains[number % len(self.chains)]
        for _ in range(count):
            chain, totals = yield from self.sampler.iterate(number, chain, self.tuning, ahead)
            draw_of(self.sampler.posterior, chain.point, totals)

    def traces(self, ahead: int, count: int) -> list[Trace]:
        jobs = [self.iterations(number, ahead, count) for number in range(TRACED_CHAINS)]
        return [run_here(traced(job), self.context) for job in jobs]


def working_ranks(ranks: int) -> int:
    return ranks - (ranks - 1 > MOST_PEERS_WITH_A_WORKING_COORDINATOR)


@dataclass(frozen=True)
class ScalingModel:
    traces: dict[int, list[Trace]]  # by how far ahead, and by chain
    count: int  # of iterations in a trace
    messages: MessageTimes
    slowdown: float

    def seconds(self, traces: list[Trace], ranks: int) -> float:
        return simulated_seconds(traces, self.messages, ranks, self.slowdown)

    def iteration_seconds(self, ranks: int, chains: int) -> float:
        """Of every chain. Each goes through all the traces, from a different place in them."""
        most_ahead = -(-working_ranks(ranks) // chains)
        traces = self.traces[max(ahead for ahead in self.traces if ahead <= most_ahead)]
        whole = [stage for trace in traces for stage in trace]
        firsts = [chain * len(whole) // chains for chain in range(chains)]
        seconds = self.seconds([whole[first:] + whole[:first] for first in firsts], ranks)
        return seconds / (self.count * len(traces))


def echo(context: None, content: bytes) -> bytes:
    return content


def message_times(pool: Any) -> MessageTimes:
    """The fastest tenth's, because on a busy machine the rest include another process's time slice."""
    message = encode(0, (echo, (bytes(MESSAGE_BYTES),)))
    sends, trips = [], []
    for _ in range(300):
        started = time.perf_counter()
        pool._channels.send(1, message)
        sends.append(time.perf_counter() - started)
        while not pool._channels.receive(1.0):
            pass
        trips.append(time.perf_counter() - started)
    trip, send = (statistics.quantiles(each, n=10)[0] for each in (trips, sends))
    return MessageTimes(trip, max(send, trip / 4))


def on_two_ranks(workers: Workers, jobs: list[Job[Any]]) -> tuple[float, list[Any]]:
    """The seconds that they take side by side, and their results."""
    started = time.perf_counter()
    for number, job in enumerate(jobs):
        workers.start(number, job)
    results = [result for _, result in workers.finished()]
    return time.perf_counter() - started, results


def measured_model(case: Case, workers: Workers, seconds: float) -> ScalingModel:
    messages = message_times(workers._pool)
    workers.share(case.context)
    while any(workers._pool._loading.values()):  # type: ignore[attr-defined]
        workers._pool.collect()
    on_two_ranks(workers, [case.iterations(number, 1, 1) for number in range(2)])  # loads the kernels
    one = task_seconds([run_here(traced(case.iterations(0, 1, 1)), case.context)])
    count = max(round(seconds / one / TRACED_CHAINS), 1)
    aheads = AHEAD if "pda" in case.sampler.moves else [1]
    traces = {ahead: case.traces(ahead, count) for ahead in aheads}
    for _ in range(2):  # the first is a warm-up: a shared machine may slow only once both cores stay busy
        jobs = [traced(case.iterations(n, 1, count), with_pickling=False) for n in range(TRACED_CHAINS)]
        wall, shared = on_two_ranks(workers, jobs)
    print(f"Two ranks spent {task_seconds(shared) / (2 * wall):.0%} of their time on tasks.")
    return ScalingModel(traces, count, messages, task_seconds(shared) / task_seconds(traces[1]))


def print_check(case: Case, model: ScalingModel, workers: Workers) -> None:
    traces = model.traces[1]
    stages = [stage for trace in traces for stage in trace]
    iterations = model.count * TRACED_CHAINS
    tasks = sum(len(stage.tasks) for stage in stages)
    between = sum(stage.before for stage in stages)
    print(
        f"An iteration of {', '.join(case.sampler.moves)}: {tasks / iterations:.0f} task(s) of "
        f"{1e3 * task_seconds(traces) / tasks:.2f} ms, and {1e3 * between / iterations:.1f} ms on the "
        f"coordinator. Tasks take {model.slowdown:.2f} times as long when two ranks work. "
        f"A round trip of {MESSAGE_BYTES} bytes: {1e6 * model.messages.round_trip:.0f} µs."
    )
    # One chain of nuts alone has one task at a time, so a second rank does nothing for it.
    for chains in (TRACED_CHAINS, 1) if tasks > iterations else (TRACED_CHAINS,):
        ahead = -(-2 // chains)
        groups = [range(first, first + chains) for first in range(0, TRACED_CHAINS, chains)]
        same = model.traces.get(ahead, traces)
        modelled = sum(model.seconds([same[number] for number in group], 2) for group in groups)
        measured = sum(
            on_two_ranks(workers, [case.iterations(number, ahead, model.count) for number in group])[0]
            for group in groups
        )
        print(
            f"{chains} chain(s) on two ranks: measured {measured:.2f} s, modelled {modelled:.2f} s "
            f"({modelled / measured - 1:+.0%}). Measured speed-up: "
            f"{(task_seconds(traces) + between) / measured:.2f}",
            flush=True,
        )


def print_paces(model: ScalingModel) -> None:
    print("\nModelled iterations an hour of each chain, and the share of the ranks' time that is put to use")
    print("\n| Ranks |", " | ".join(f"{chains} chain{'s' * (chains > 1)}" for chains in CHAINS), "|")
    print("|---" * (1 + len(CHAINS)) + "|")
    alone = model.iteration_seconds(1, 1)
    for ranks in RANKS:
        seconds = {chains: model.iteration_seconds(ranks, chains) for chains in CHAINS}
        cells = [
            f"{float(f'{3600 / each:.2g}'):,.0f} ({chains * alone / (ranks * each):.0%})"
            for chains, each in seconds.items()
        ]
        print(f"| {ranks}{', projected' * (ranks > 2)} |", " | ".join(cells), "|")


def print_whole_runs(case: Case, model: ScalingModel) -> None:
    """With the stored run's burn-in in every chain, and its later iterations shared out among the chains.

    The opening climb is charged all its rounds, each with one of a retuning's two curvatures.
    """
    run, sampler = case.run, case.sampler
    posterior = sampler.posterior
    started = time.perf_counter()
    diagnose(run)
    diagnosing = time.perf_counter() - started
    chains = [replace(chain, iteration=1) for chain in case.chains]
    retuning = run_here(traced(sampler.retune(chains, Tuning())), posterior)
    run_of_first = chains[0].point.evaluation
    started = time.perf_counter()
    for _ in range(10):
        posterior.approximation().evaluate_with_gradient(run_of_first.x, run_of_first.start)
    ascent = TaskTime(climb.OPENING_GRADIENTS * (time.perf_counter() - started) / 10, 0.0)
    marks = schedule.retunings(run.burn_in).values()
    dear = sum(mark.with_slopes for mark in marks)
    # The first two stages measure the curvatures, and the work before the third factorises them.
    curvatures = [*retuning[:2], Stage(retuning[2].before, [])]
    sending = len(pickle.dumps(case.context)) / NETWORK_BYTES_PER_SECOND
    later = sum(max(done - run.burn_in, 0) for done in run.completed)

    print(
        f"\nModelled minutes for a burn-in of {run.burn_in} in each chain, and {later:,} iterations after it"
    )
    print("\n| Ranks | Chains | Climb and tuning | Burn-in | Sampling and diagnostics | Whole run |")
    print("|---" * 6 + "|")
    for ranks in RANKS:
        count = max(working_ranks(ranks), len(run.completed))
        iteration = model.iteration_seconds(ranks, count)
        climbers = count if count < 2 * SUPERCHAINS else SUPERCHAINS
        tuning = dear * model.seconds([retuning], ranks) + len(marks) * (ranks - 1) * sending
        tuning += (len(marks) - dear + climb.OPENING_ROUNDS / 2) * model.seconds([curvatures], ranks)
        tuning += climb.OPENING_ROUNDS * model.seconds([[Stage(0.0, [ascent] * climbers)]], ranks)
        parts = [tuning, run.burn_in * iteration, max(later / count, FEWEST_DRAWS) * iteration + diagnosing]
        cells = [f"{seconds / 60:.1f}" for seconds in (*parts, sum(parts))]
        print(f"| {ranks}{', projected' * (ranks > 2)} | {count} |", " | ".join(cells), "|")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--moves-of", type=Path, help="a run file whose moves DIR has tuned too")
    parser.add_argument("--seconds", type=float, default=12, help="of work in each measurement")
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--as-rank", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if not options.as_rank:
        launcher = [str(Path(sys.executable).with_name("mpirun")), "-hosts", "127.0.0.1", "-n", "2"]
        environment = os.environ | {"FI_TCP_IFACE": "lo", "UCX_NET_DEVICES": "lo"}
        sys.exit(
            subprocess.run([*launcher, sys.executable, *sys.argv, "--as-rank"], env=environment).returncode
        )
    with open_workers(WorkerOptions(Backend.mpi), preload=["shoalfit.sea.process"]) as workers:
        case = Case(options.folder, options.moves_of)
        models = []
        for _ in range(options.rounds):
            models.append(measured_model(case, workers, options.seconds))
            print_check(case, models[-1], workers)
        model = sorted(models, key=lambda each: each.slowdown)[len(models) // 2]
        print_paces(model)
        if "nuts" in case.sampler.moves:
            print_whole_runs(case, model)


if __name__ == "__main__":
    main()
