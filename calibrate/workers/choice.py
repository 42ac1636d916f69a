"""Picks the back end from the options and the launcher, and starts and ends it."""

import gc
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from calibrate.errors import InputError, import_extra
from calibrate.workers import mpi
from calibrate.workers.options import Backend, WorkerOptions
from calibrate.workers.pool import PeerPool, Pool, log
from calibrate.workers.processes import ProcessChannels
from calibrate.workers.scheduler import Workers
from calibrate.workers.stopping import StopRequest

MOST_DEFAULT_WORKERS = 16


@contextmanager
def open_workers(options: WorkerOptions, preload: Sequence[str] = ()) -> Iterator[Workers]:
    """Enter this before reading or writing anything: MPI ranks other than 0 serve here, and then exit.

    Peers import the modules in `preload` while the coordinator reads its inputs.
    """
    stop, backend = StopRequest(), _chosen_backend(options)
    with stop.listening(options.max_seconds):
        pool, exit_status = _start_pool(backend, options, stop, preload), 0
        try:
            yield Workers(pool, stop)
        except BaseException as error:
            exit_status = getattr(error, "exit_status", 1)
            raise
        finally:
            pool.close(exit_status)
            if stop.reason:
                _hurry_exit()


def _hurry_exit() -> None:
    """Python would search all the libraries' objects for garbage on its way out, while a scheduler waits."""
    gc.freeze()


def _chosen_backend(options: WorkerOptions) -> Backend:
    ranks = mpi.launched_ranks()
    backend = options.backend or (
        Backend.dask if options.scheduler else Backend.mpi if ranks else Backend.processes
    )
    if backend != Backend.mpi and (ranks or 1) > 1:
        problem = (
            f"a launcher started {ranks} copies of this command, which would each use {backend} on their own"
        )
        raise InputError(
            "--backend", None, problem, "Leave the option out, or start the command without the launcher"
        )
    if options.scheduler and backend != Backend.dask:
        raise InputError("--scheduler", None, f"it does not apply to {backend}", "Use --backend dask")
    if options.workers not in (None, ranks or 1) and (
        backend in (Backend.serial, Backend.mpi) or options.scheduler
    ):
        log.warning("--workers is ignored: it counts only the processes that shoalfit starts itself.")
    return backend


def _start_pool(backend: Backend, options: WorkerOptions, stop: StopRequest, preload: Sequence[str]) -> Pool:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    count = options.workers or min(cores, MOST_DEFAULT_WORKERS)
    match backend:
        case Backend.mpi:
            link = mpi.Link()
            if link.world.rank > 0:
                mpi.serve(link, stop, preload)
                _hurry_exit()
                sys.exit(0)
            return PeerPool("mpi", stop, mpi.RankChannels(link))
        case Backend.dask:
            import_extra("distributed", "dask")
            from calibrate.workers.dask import DaskPool

            return DaskPool(stop, options.scheduler, count)
        case Backend.processes if count > 1:
            return PeerPool("processes", stop, ProcessChannels(count - 1, preload))
        case _:
            return PeerPool("serial", stop)
