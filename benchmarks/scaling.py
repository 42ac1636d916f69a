"""Iterations an hour on 1 to 512 MPI ranks: measured on one and two, and projected for the rest.

    python benchmarks/scaling.py DIR [--moves-of RUN.toml]

DIR is a calibration with tuned chains, and is only read. Its first chain is advanced here while every task,
and the coordinator's work between tasks, is timed. Those times are then replayed through the real scheduler
and pool on a simulated clock, with message times measured between two real ranks. Needs two idle cores.
"""

import argparse
import heapq
import json
import os
import pickle
import statistics
import subprocess
import sys
import time
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from calibrate.jobs import Job
from calibrate.moves.catalogue import parse_move
from calibrate.randomness import Randomness
from calibrate.results.stored_run import StoredRun
from calibrate.sampling.chain import Chain, Sampler
from calibrate.sampling.draws import draw_of
from calibrate.workers import Workers, open_workers
from calibrate.workers.options import Backend, WorkerOptions
from calibrate.workers.pool import PeerPool, encode
from calibrate.workers.stopping import StopRequest
from shoalfit.calibration.building import build_posterior, build_process

RANKS, CHAINS = [2**power for power in range(10)], [1, 4, 16, 64]
AHEAD = [1, 2, 8]  # how far PDA runs ahead changes the tasks, so each has its own trace
NETWORK_SECONDS = 1e-4  # assumed on top of each measured message, beyond two ranks
MESSAGE_BYTES = 30_000  # about one Celtic Sea task or result


@dataclass(frozen=True)
class Stage:
    """The coordinator's work, and then the tasks that it waits for."""

    before: float
    tasks: list[tuple[float, float]]  # seconds to run, and for one side to pickle and unpickle its messages


def load(folder: Path, moves_of: Path | None) -> tuple[Sampler, Chain]:
    run = StoredRun(folder)
    if not run.checkpoint or min(run.completed, default=0) < 1:
        sys.exit(f"{folder} must hold a calibration whose chains have started.")
    posterior = build_posterior(run.inputs, build_process(run.inputs))
    listed = (tomllib.loads(moves_of.read_text()) if moves_of else run.inputs)["moves"]
    sampler = Sampler(posterior, list(map(parse_move, listed)), Randomness(1), burn_in=0)
    posterior.process.warm_up("nuts" in sampler.moves)
    return sampler, Chain.from_tree(run.checkpoint["chains"]["0"])


def iterations(sampler: Sampler, chain: Chain, ahead: int, count: int) -> Job[None]:
    for _ in range(count):
        chain, totals = yield from sampler.iterate(0, chain, ahead)
        draw_of(sampler.posterior, chain.point, totals)


def record(sampler: Sampler, chain: Chain, ahead: int, count: int) -> list[Stage]:
    """In CPU seconds, which other work on the machine disturbs least."""
    job, stages, clock = iterations(sampler, chain, ahead, count), [], time.thread_time
    results: Any = None
    while True:
        started = clock()
        try:
            tasks = job.send(results)
        except StopIteration:
            return [*stages, Stage(clock() - started, [])]
        stages.append(Stage(clock() - started, []))
        results = []
        for function, arguments in tasks:
            started = clock()
            results.append(function(sampler.posterior, *arguments))
            finished = clock()
            pickle.loads(encode(0, (function, arguments)))
            pickle.loads(encode(0, results[-1]))
            stages[-1].tasks.append((finished - started, (clock() - finished) / 2))


class SimulatedRanks:
    """Channels to ranks that only keep time. `now` is the coordinator's clock."""

    def __init__(self, ranks: int, messages: dict[str, float]) -> None:
        self.peers, self.now, self._handling = list(range(1, ranks)), 0.0, messages["handling"]
        self._flight = max(messages["round_trip"] / 2 - 2 * self._handling, 0) + NETWORK_SECONDS * (ranks > 2)
        self._free_at = dict.fromkeys(self.peers, 0.0)
        self._replies: list[tuple[float, int, int, float]] = []

    def send(self, peer: int, message: bytes) -> None:
        ticket, (_, (seconds, pickling)) = pickle.loads(message)
        self.now += self._handling + pickling / 2
        start = self._noticed(self._free_at[peer], self.now + self._flight)
        self._free_at[peer] = start + seconds + pickling + 2 * self._handling
        heapq.heappush(self._replies, (self._free_at[peer] + self._flight, peer, ticket, pickling))

    def receive(self, timeout: float) -> list[tuple[int, bytes | None]]:
        if timeout and self._replies:
            self.now = self._noticed(self.now, self._replies[0][0])
        messages: list[tuple[int, bytes | None]] = []
        while self._replies and self._replies[0][0] <= self.now:
            _, peer, ticket, pickling = heapq.heappop(self._replies)
            self.now += self._handling + pickling / 2
            messages.append((peer, encode(ticket, None)))
        return messages

    def close(self, exit_status: int) -> None:
        pass

    @staticmethod
    def _noticed(waiting_since: float, arrival: float) -> float:
        """A rank that has waited a while is, on average, halfway through a nap."""
        waited = arrival - waiting_since
        return max(waiting_since, arrival) + (min(waited / 20, 1e-3) / 2 if waited > 2e-3 else 0)


def spend(ranks: SimulatedRanks, seconds: float, pickling: float) -> None:
    ranks.now += seconds


def simulated_seconds(
    traces: dict[int, list[Stage]], messages: dict[str, float], ranks: int, chains: int
) -> float:
    """For every chain to go through the whole trace, each from a different place in it."""
    channels, stop = SimulatedRanks(ranks, messages), StopRequest()
    pool = PeerPool("simulated", stop, channels)
    pool._context = channels  # not shared, because only the coordinator's own tasks use it
    workers = Workers(pool, stop)
    trace = traces[max(ahead for ahead in AHEAD if ahead <= -(-pool.size // chains))]

    def replay(first: int) -> Job[None]:
        for stage in trace[first:] + trace[:first]:
            channels.now += stage.before
            yield [(spend, task) for task in stage.tasks]

    for chain in range(chains):
        workers.start(chain, replay(chain * len(trace) // chains))
    list(workers.finished())
    return channels.now


def echo(context: None, content: bytes) -> bytes:
    return content


def message_times(pool: Any) -> dict[str, float]:
    """Seconds for a round trip, and for one rank's part in one message. They are the fastest tenth's, because
    on a busy machine the rest include another process's time slice."""
    channels, message, sends, trips = pool._channels, encode(0, (echo, (bytes(MESSAGE_BYTES),))), [], []
    for _ in range(1000):
        started = time.perf_counter()
        channels.send(1, message)
        sends.append(time.perf_counter() - started)
        while not channels.receive(1.0):
            pass
        trips.append(time.perf_counter() - started)
    trip, send = (statistics.quantiles(each, n=10)[0] for each in (trips, sends))
    return {"round_trip": trip, "handling": max(send, trip / 4)}


def as_rank(options: argparse.Namespace) -> None:
    with open_workers(WorkerOptions(Backend.mpi), preload=["shoalfit.sea.process"]) as workers:
        sampler, chain = load(options.folder, options.moves_of)
        measured = message_times(workers._pool) if workers.size > 1 else {}
        workers.share(sampler.posterior)
        while any(workers._pool._loading.values()):  # type: ignore[attr-defined]
            workers._pool.collect()
        workers.run(iterations(sampler, chain, workers.size, 1))  # each rank loads the compiled kernels
        started, cpu = time.perf_counter(), time.process_time()
        workers.run(iterations(sampler, chain, workers.size, options.iterations))
        print(
            json.dumps(measured | {"wall": time.perf_counter() - started, "cpu": time.process_time() - cpu})
        )


def real_run(ranks: int) -> dict[str, float]:
    launcher = [str(Path(sys.executable).with_name("mpirun")), "-hosts", "127.0.0.1", "-n", str(ranks)]
    command = [*launcher, sys.executable, *sys.argv, "--as-rank"]
    environment = os.environ | {"FI_TCP_IFACE": "lo", "UCX_NET_DEVICES": "lo"}
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, env=environment).stdout)


def report(options: argparse.Namespace) -> None:
    count, real = options.iterations, {ranks: real_run(ranks) for ranks in (1, 2)}
    sampler, chain = load(options.folder, options.moves_of)
    traces = {ahead: record(sampler, chain, ahead, count) for ahead in AHEAD}
    tasks = [seconds for stage in traces[1] for seconds, _ in stage.tasks]
    between = sum(stage.before for stage in traces[1]) / count
    print(
        f"An iteration of {', '.join(sampler.moves)}: {len(tasks) / count:.0f} tasks of "
        f"{1e3 * statistics.mean(tasks):.2f} ms, and {1e3 * between:.1f} ms on the coordinator. "
        f"A round trip of {MESSAGE_BYTES} bytes: {1e6 * real[2]['round_trip']:.0f} µs."
    )
    for ranks, measured in real.items():
        modelled = simulated_seconds(traces, real[2], ranks, 1)
        print(
            f"{ranks} rank(s), seconds an iteration: measured {measured['wall'] / count:.3f} (rank 0's CPU "
            f"{measured['cpu'] / count:.3f}), modelled {modelled / count:.3f} "
            f"({modelled / measured['wall'] - 1:+.0%})"
        )
    print(f"Measured speed-up on two ranks: {real[1]['wall'] / real[2]['wall']:.2f}", flush=True)
    print("\nModelled iterations an hour of each chain, and the share of the ranks' time that is put to use")
    print("\n| Ranks |", " | ".join(f"{chains} chain{'s' * (chains > 1)}" for chains in CHAINS), "|")
    print("|---" * (1 + len(CHAINS)) + "|")
    alone = simulated_seconds(traces, real[2], 1, 1)
    for ranks in RANKS:
        seconds = {chains: simulated_seconds(traces, real[2], ranks, chains) for chains in CHAINS}
        cells = [
            f"{float(f'{3600 * count / each:.2g}'):,.0f} ({chains * alone / (ranks * each):.0%})"
            for chains, each in seconds.items()
        ]
        print(f"| {ranks}{', projected' * (ranks > 2)} |", " | ".join(cells), "|")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--moves-of", type=Path, help="a run file whose moves DIR has tuned too")
    parser.add_argument("--iterations", type=int, default=8)
    parser.add_argument("--as-rank", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    (as_rank if arguments.as_rank else report)(arguments)
