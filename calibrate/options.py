"""The released home of the options that `calibrate.workers.open_workers` takes."""

from calibrate.workers.options import Backend, WorkerOptions

__all__ = ["Backend", "WorkerOptions"]
