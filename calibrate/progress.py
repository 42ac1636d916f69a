"""A progress bar on a terminal or in a notebook, and plain log lines in a batch job."""

import html
import logging
import sys
import time
from typing import Any, Protocol, Self

log = logging.getLogger("shoalfit")

_FIRST_LINE_SECONDS = 10.0
_LONGEST_SILENCE_SECONDS = 600.0
_REDRAW_SECONDS = 0.5


class Progress:
    """Shows how much of `total` is done, within a `with` block, in whichever way suits the place.

    `sooner_if` names what could end the work before `total`, so that the time left reads as a limit.
    `slow_start` says that the first units include work that is done only once, and so do not show the pace.
    """

    def __init__(
        self, title: str, total: int, unit: str, done: int = 0, sooner_if: str = "", slow_start: bool = False
    ) -> None:
        self._count = _Count(title, total, unit, done, sooner_if)
        self._is_starting = slow_start
        self._display: _Display
        if _in_notebook():
            self._display = _NotebookBar(self._count)
        elif sys.stderr is not None and sys.stderr.isatty():
            self._display = _TerminalBar(self._count)
        else:
            self._display = _LogLines(self._count)

    def __enter__(self) -> Self:
        self._display.start()
        return self

    def __exit__(self, *details: object) -> None:
        self._display.stop()

    def update(self, done: int) -> None:
        """`done` counts all that is finished, including what was finished before this block."""
        self._count.done = done
        if self._is_starting and self._count.has_advanced:
            self._is_starting = False
            self._count.measure_pace_from_now()
        self._display.update()


class _Count:
    def __init__(self, title: str, total: int, unit: str, done: int, sooner_if: str) -> None:
        self.title = title
        self.total = total
        self.unit = unit
        self.done = done
        self._proviso = f", or less if {sooner_if}" if sooner_if else ""
        self._started = time.monotonic()
        self.measure_pace_from_now()

    def measure_pace_from_now(self) -> None:
        self._done_at_start = self.done
        self._seconds_at_start = self.elapsed

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._started

    @property
    def has_advanced(self) -> bool:
        return self.done > self._done_at_start

    def sentence(self) -> str:
        text = f"{self.title}: {self.done} of {self.total} {self.unit} done"
        if not self.has_advanced or self.done >= self.total:
            return f"{text}."
        pace = (self.elapsed - self._seconds_at_start) / (self.done - self._done_at_start)
        return f"{text}, about {duration(pace * (self.total - self.done))} left{self._proviso}."


class _Display(Protocol):
    def start(self) -> None: ...

    def update(self) -> None: ...

    def stop(self) -> None: ...


class _LogLines:
    """The lines thin out as the work goes on, so that a week's log stays short."""

    def __init__(self, count: _Count) -> None:
        self._count = count
        self._next_line = _FIRST_LINE_SECONDS

    def start(self) -> None:
        if self._count.done < self._count.total:
            log.info("%s", self._count.sentence())

    def update(self) -> None:
        elapsed = self._count.elapsed
        if elapsed >= self._next_line and self._count.has_advanced:
            log.info("%s", self._count.sentence())
            self._next_line = elapsed + min(max(elapsed / 4, _FIRST_LINE_SECONDS), _LONGEST_SILENCE_SECONDS)

    def stop(self) -> None:
        """Whoever did the work says how it ended."""


class _TerminalBar:
    def __init__(self, count: _Count) -> None:
        import rich.console
        import rich.progress

        self._count = count
        self._bar = rich.progress.Progress(
            *rich.progress.Progress.get_default_columns(),
            rich.progress.MofNCompleteColumn(),
            console=rich.console.Console(stderr=True),
            transient=True,
            refresh_per_second=1 / _REDRAW_SECONDS,
        )
        self._task = self._bar.add_task(count.title, total=count.total, completed=count.done)

    def start(self) -> None:
        self._bar.start()

    def update(self) -> None:
        self._bar.update(self._task, completed=self._count.done)

    def stop(self) -> None:
        self._bar.stop()


class _NotebookBar:
    """HTML's own bar, redrawn in place. Unlike rich's, it needs no widget extension."""

    def __init__(self, count: _Count) -> None:
        self._count = count
        self._handle: Any = None
        self._next_redraw = 0.0

    def start(self) -> None:
        if self._count.done < self._count.total:
            self._handle = sys.modules["IPython"].display.display(self._content(), raw=True, display_id=True)

    def update(self) -> None:
        if self._count.elapsed >= self._next_redraw:
            self._redraw()

    def stop(self) -> None:
        self._redraw()

    def _redraw(self) -> None:
        if self._handle is not None:
            self._handle.update(self._content(), raw=True)
        self._next_redraw = self._count.elapsed + _REDRAW_SECONDS

    def _content(self) -> dict[str, str]:
        sentence = self._count.sentence()
        bar = f'<progress value="{self._count.done}" max="{self._count.total}"></progress>'
        return {"text/html": f"{bar} {html.escape(sentence)}", "text/plain": sentence}


def _in_notebook() -> bool:
    """A notebook's kernel has already imported IPython, so shoalfit never needs to."""
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


def duration(seconds: float) -> str:
    """A length of time, in the largest unit of which it has two."""
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.0f} s"


def wave_line(number: int, summary: dict[str, float]) -> str:
    """One wave of history matching, from its summary."""
    return (
        f"Wave {number}: {summary['species_alive']:.1f} species alive on average, "
        f"{summary['matched_share']:.0%} of runs match, "
        f"least implausibility {summary['least_implausibility']:.1f}; the emulator rules out "
        f"{summary['ruled_out_share']:.0%} and covers {summary['emulator_coverage']:.0%} of held-out outputs."
    )
