"""Which workers to use, and for how long."""

import re
from dataclasses import dataclass
from enum import StrEnum
from numbers import Integral

from calibrate.errors import InputError


class Backend(StrEnum):
    """Where the tasks run. docs/clusters.md describes each."""

    serial = "serial"
    processes = "processes"
    mpi = "mpi"
    dask = "dask"


@dataclass(frozen=True)
class WorkerOptions:
    """The options --backend, --workers, --scheduler and --max-time. None leaves the choice to shoalfit."""

    backend: Backend | str | None = None
    workers: int | None = None
    scheduler: str | None = None
    max_time: str | float | None = None  # a number is in seconds

    def __post_init__(self) -> None:
        if self.backend is not None:
            if self.backend not in list(Backend):
                fix = f"Choose one of {', '.join(Backend)}"
                raise InputError("--backend", None, f"there is no back end '{self.backend}'", fix)
            object.__setattr__(self, "backend", Backend(self.backend))
        if self.workers is not None and not (isinstance(self.workers, Integral) and self.workers >= 1):
            raise InputError("--workers", None, f"it is {self.workers!r}", "Give a whole number, at least 1")
        if self.scheduler is not None:  # it may be a Path
            object.__setattr__(self, "scheduler", str(self.scheduler))

    @property
    def max_seconds(self) -> float | None:
        """The time limit, or an InputError if it is not a length of time."""
        return None if self.max_time is None else seconds_in(str(self.max_time), "--max-time")


def seconds_in(length: str, source: str) -> float:
    """Reads 90, 90s, 30m, 12h, 2d or [D-]HH:MM:SS. An error names `source` as where it came from."""
    text = length.strip().lower()
    seconds = 0.0
    if plain := re.fullmatch(r"(\d+\.?\d*|\.\d+) ?([smhd]?)", text):
        seconds = float(plain[1]) * {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}[plain[2]]
    elif clock := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", text):
        units = 86400, 3600, 60, 1
        seconds = sum(int(part or 0) * unit for part, unit in zip(clock.groups(), units, strict=True))
    if not 0 < seconds < 1e8:
        fix = "Give seconds, or a time such as 30m, 12h, 2d or 23:50:00"
        raise InputError(source, None, f"'{length}' is not a usable length of time", fix)
    return seconds
