"""Runs tasks on this process, other processes, MPI ranks or a Dask cluster, with the same results."""

from calibrate.workers.choice import open_workers
from calibrate.workers.scheduler import Workers

__all__ = ["Workers", "open_workers"]
