"""Timed traces of jobs, and their replay through the real scheduler and pool on a simulated clock."""

import heapq
import pickle
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from calibrate.jobs import Job
from calibrate.workers import Workers
from calibrate.workers.pool import PeerPool, encode
from calibrate.workers.stopping import StopRequest

NETWORK_SECONDS = 1e-4  # assumed on top of each measured message, beyond two ranks


class TaskTime(NamedTuple):
    running: float  # seconds
    pickling: float  # seconds for one side to pickle and unpickle its two messages


@dataclass(frozen=True)
class Stage:
    """The coordinator's work, and then the tasks that it waits for."""

    before: float  # seconds
    tasks: list[TaskTime]


Trace = list[Stage]


class MessageTimes(NamedTuple):
    round_trip: float  # seconds
    handling: float  # seconds of one rank, for one message


def _timed(context: Any, function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Any, float]:
    started = time.perf_counter()
    return function(context, *arguments), time.perf_counter() - started


def traced(job: Job[Any], with_pickling: bool = True) -> Job[Trace]:
    """The same tasks, each timed on the rank that runs it. Timing the pickling makes the job slower."""
    trace: Trace = []
    results = None
    while True:
        started = time.perf_counter()
        try:
            tasks = job.send(results)  # type: ignore[arg-type]
        except StopIteration:
            return [*trace, Stage(time.perf_counter() - started, [])]
        stage = Stage(time.perf_counter() - started, [])
        trace.append(stage)
        timed = yield [(_timed, task) for task in tasks]
        results = [result for result, _ in timed]
        for task, (result, seconds) in zip(tasks, timed, strict=True):
            started = time.perf_counter()
            if with_pickling:
                pickle.loads(encode(0, task))
                pickle.loads(encode(0, result))
            stage.tasks.append(TaskTime(seconds, (time.perf_counter() - started) / 2))


def task_seconds(traces: Sequence[Trace]) -> float:
    """The sum over all their tasks."""
    return sum(task.running for trace in traces for stage in trace for task in stage.tasks)


class SimulatedRanks:
    """Channels to ranks that only keep time. `now` is the coordinator's clock."""

    def __init__(self, ranks: int, messages: MessageTimes) -> None:
        self.peers = list(range(1, ranks))
        self.now = 0.0
        self._handling = messages.handling
        self._flight = max(messages.round_trip / 2 - 2 * self._handling, 0) + NETWORK_SECONDS * (ranks > 2)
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


def _spend(ranks: SimulatedRanks, seconds: float, pickling: float) -> None:
    ranks.now += seconds


def simulated_seconds(traces: Sequence[Trace], messages: MessageTimes, ranks: int, slowdown: float) -> float:
    """For all the traces, side by side. On more than one rank, each task takes `slowdown` times as long."""
    channels = SimulatedRanks(ranks, messages)
    stop = StopRequest()
    pool = PeerPool("simulated", stop, channels)
    pool._context = channels  # not shared, because only the coordinator's own tasks use it
    workers = Workers(pool, stop)
    factor = slowdown if ranks > 1 else 1.0

    def replay(trace: Trace) -> Job[None]:
        for stage in trace:
            channels.now += stage.before
            yield [(_spend, (factor * task.running, task.pickling)) for task in stage.tasks]

    for number, trace in enumerate(traces):
        workers.start(number, replay(trace))
    list(workers.finished())
    return channels.now
