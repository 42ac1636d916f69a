"""Interleaves jobs on a pool, and gives each its results in order."""

import itertools
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from calibrate.jobs import Job, Result, remote
from calibrate.workers.pool import Pool, Ticket
from calibrate.workers.stopping import StopRequest


@dataclass
class _Running:
    key: Hashable
    job: Job[Any]
    results: list[Any] = field(default_factory=list)
    missing: int = 0


class Workers:
    """Runs jobs and tasks. Every method that waits raises `Stopped` after a signal or at the time limit."""

    def __init__(self, pool: Pool, stop: StopRequest) -> None:
        self._pool = pool
        self.stop = stop
        self._tickets = itertools.count()
        self._awaited: dict[Ticket, tuple[_Running, int]] = {}
        self._finished: deque[tuple[Any, Any]] = deque()

    @property
    def size(self) -> int:
        """How many tasks can run at once."""
        return self._pool.size

    @property
    def backend(self) -> str:
        """The name of the back end."""
        return self._pool.name

    def share(self, context: Any) -> None:
        """Set the first argument of all later tasks. It goes to each worker once."""
        with self.stop.interruptible():
            self._pool.share(context)

    def start(self, key: Hashable, job: Job[Any]) -> None:
        """Begin a job. A stop may cut it short anywhere, so it must change nothing that outlives it."""
        with self.stop.interruptible():
            self._resume(_Running(key, job), None)

    def finished(self) -> Iterator[tuple[Any, Any]]:
        """Each job's key and result as it ends, until none is left. More jobs may be started meanwhile."""
        while self._finished or self._awaited:
            if self._finished:
                yield self._finished.popleft()
                continue
            self.stop.check()
            for ticket, result in self._pool.collect():
                running, position = self._awaited.pop(ticket)
                running.results[position] = result
                running.missing -= 1
                if not running.missing:
                    with self.stop.interruptible():
                        self._resume(running, running.results)

    def run(self, job: Job[Result]) -> Result:
        """The result of one job, when no other is under way."""
        self.start(None, job)
        [(_, result)] = self.finished()
        return result

    def imap_unordered(
        self, function: Callable[..., Result], items: Iterable[Any]
    ) -> Iterator[tuple[int, Result]]:
        """Each item's position and `function(context, item)`, as soon as it is known."""
        queued = enumerate(items)
        for position, item in itertools.islice(queued, 3 * self.size):
            self.start(position, remote(function, item))
        for outcome in self.finished():
            yield outcome
            for position, item in itertools.islice(queued, max(3 * self.size - len(self._awaited), 0)):
                self.start(position, remote(function, item))

    def imap(self, function: Callable[..., Result], items: Iterable[Any]) -> Iterator[Result]:
        """`function(context, item)` for each item, in order."""
        early: dict[int, Result] = {}
        wanted = 0
        for position, result in self.imap_unordered(function, items):
            early[position] = result
            while wanted in early:
                yield early.pop(wanted)
                wanted += 1

    def _resume(self, running: _Running, results: Any) -> None:
        try:
            tasks = running.job.send(results)
            while not tasks:
                tasks = running.job.send([])
        except StopIteration as finished:
            self._finished.append((running.key, finished.value))
            return
        running.results = [None] * len(tasks)
        running.missing = len(tasks)
        for position, task in enumerate(tasks):
            ticket = next(self._tickets)
            self._awaited[ticket] = running, position
            self._pool.submit(ticket, task)
