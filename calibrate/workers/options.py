"""Which workers to use, and for how long."""

import re
from dataclasses import dataclass
from enum import StrEnum

from calibrate.errors import InputError


class Backend(StrEnum):
    serial = "serial"
    processes = "processes"
    mpi = "mpi"
    dask = "dask"


@dataclass(frozen=True)
class WorkerOptions:
    backend: Backend | None = None
    workers: int | None = None
    scheduler: str | None = None
    max_time: str | None = None

    @property
    def max_seconds(self) -> float | None:
        if self.max_time is None:
            return None
        seconds = 0.0
        if plain := re.fullmatch(r"(\d+\.?\d*|\.\d+) ?([smhd]?)", self.max_time.strip().lower()):
            seconds = float(plain[1]) * {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}[plain[2]]
        elif clock := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", self.max_time.strip()):
            seconds = sum(
                int(part or 0) * unit for part, unit in zip(clock.groups(), (86400, 3600, 60, 1), strict=True)
            )
        if not 0 < seconds < 1e8:
            fix = "Give seconds, or a time such as 30m, 12h, 2d or 23:50:00"
            raise InputError("--max-time", None, f"'{self.max_time}' is not a usable length of time", fix)
        return seconds
