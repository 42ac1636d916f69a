"""The ordered map that is all a computation knows of its workers.

A job is a generator. It yields a list of tasks and is sent their results in the same order, so that it reads
as straight code while the coordinator interleaves many jobs on one set of workers.
"""

from collections.abc import Callable, Generator, Iterable
from typing import Any, TypeVar

Result = TypeVar("Result")

# A module-level function and its arguments. A worker calls it with the shared context first.
Task = tuple[Callable[..., Any], tuple[Any, ...]]
Job = Generator[list[Task], list[Any], Result]


def parallel(function: Callable[..., Result], arguments: Iterable[tuple[Any, ...]]) -> Job[list[Result]]:
    """`[function(context, *each) for each in arguments]`, on the workers."""
    tasks: list[Task] = [(function, each) for each in arguments]
    return (yield tasks) if tasks else []


def remote(function: Callable[..., Result], *arguments: Any) -> Job[Result]:
    """`function(context, *arguments)`, on a worker."""
    return (yield from parallel(function, [arguments]))[0]


def together(jobs: Iterable[Job[Result]]) -> Job[list[Result]]:
    """The results of several jobs, whose tasks go to the workers side by side."""
    running = dict(enumerate(jobs))
    replies: dict[int, Any] = dict.fromkeys(running)
    finished: dict[int, Result] = {}
    while True:
        asked: dict[int, list[Task]] = {}
        for number, reply in replies.items():
            try:
                asked[number] = running[number].send(reply)
            except StopIteration as stop:
                finished[number] = stop.value
        if not asked:
            return [finished[number] for number in running]
        results = iter((yield [task for tasks in asked.values() for task in tasks]))
        replies = {number: [next(results) for _ in tasks] for number, tasks in asked.items()}


def done(result: Result) -> Job[Result]:
    """A job that needs no worker."""
    yield from ()
    return result


def run_here(job: Job[Result], context: Any) -> Result:
    """Finish a job in this process."""
    try:
        tasks = next(job)
        while True:
            tasks = job.send([function(context, *arguments) for function, arguments in tasks])
    except StopIteration as finished:
        return finished.value
