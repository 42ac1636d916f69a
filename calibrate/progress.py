"""A progress bar on a terminal, and plain log lines in a batch job."""

import logging
import sys
import time
from types import TracebackType
from typing import Self

import rich.progress
from rich.console import Console

log = logging.getLogger("shoalfit")

_FIRST_LINE_SECONDS, _LONGEST_SILENCE_SECONDS = 10.0, 600.0


class Progress:
    """Log lines thin out as the work goes on, so that a week's log stays short."""

    def __init__(self, title: str, total: int, unit: str, done: int = 0) -> None:
        self._title, self._total, self._unit, self._done_at_start = title, total, unit, done
        self._started, self._next_line = time.monotonic(), _FIRST_LINE_SECONDS
        self._bar = None
        if sys.stderr.isatty():
            columns = (*rich.progress.Progress.get_default_columns(), rich.progress.MofNCompleteColumn())
            self._bar = rich.progress.Progress(
                *columns, console=Console(stderr=True), transient=True, refresh_per_second=2
            )
            self._task = self._bar.add_task(title, total=total, completed=done)

    def __enter__(self) -> Self:
        if self._bar:
            self._bar.start()
        elif self._done_at_start < self._total:
            log.info("%s: %d of %d %s done.", self._title, self._done_at_start, self._total, self._unit)
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if self._bar:
            self._bar.stop()

    def update(self, done: int) -> None:
        elapsed = time.monotonic() - self._started
        if self._bar:
            self._bar.update(self._task, completed=done)
        elif elapsed >= self._next_line and done > self._done_at_start:
            left = elapsed * (self._total - done) / (done - self._done_at_start)
            log.info(
                "%s: %d of %d %s done, about %s left.",
                self._title,
                done,
                self._total,
                self._unit,
                duration(left),
            )
            self._next_line = elapsed + min(max(elapsed / 4, _FIRST_LINE_SECONDS), _LONGEST_SILENCE_SECONDS)


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.0f} s"


def wave_line(number: int, summary: dict[str, float]) -> str:
    return (
        f"Wave {number}: {summary['species_alive']:.1f} species alive on average, "
        f"{summary['matched_share']:.0%} of runs match, "
        f"least implausibility {summary['least_implausibility']:.1f}; the emulator rules out "
        f"{summary['ruled_out_share']:.0%} and covers {summary['emulator_coverage']:.0%} of held-out outputs."
    )
