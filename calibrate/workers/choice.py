"""Picks the back end from the options and the launcher, and starts and ends it."""

import atexit
import contextlib
import gc
import os
import sys
from collections.abc import Iterator, Sequence

from calibrate.errors import InputError, Stopped, import_extra
from calibrate.workers.launchers import is_typed_into_srun_shell, launched_ranks, usable_cores
from calibrate.workers.mpi import RankChannels, open_link, serve
from calibrate.workers.options import Backend, WorkerOptions
from calibrate.workers.pool import PeerPool, Pool, log
from calibrate.workers.processes import ProcessChannels
from calibrate.workers.scheduler import Workers
from calibrate.workers.stopping import StopRequest, leave_stop_file, owns_the_process

MOST_DEFAULT_WORKERS = 16


@contextlib.contextmanager
def open_workers(options: WorkerOptions, preload: Sequence[str] = ()) -> Iterator[Workers]:
    """Start the workers, and heed signals and the time limit, for the length of a `with` block.

    Enter it before reading or writing anything: MPI ranks other than 0 serve here until rank 0 ends, and then
    exit. Peers import the modules in `preload` while the coordinator reads its inputs.
    """
    stop = StopRequest()
    backend = _chosen_backend(options)
    try:
        with stop.listening(options.max_seconds):
            pool = _start_pool(backend, options, stop, preload)
            exit_status = 0
            try:
                yield Workers(pool, stop)
            except BaseException as error:
                exit_status = getattr(error, "exit_status", 1)
                if isinstance(error, Stopped):
                    leave_stop_file()
                    if owns_the_process() and backend in (Backend.serial, Backend.processes):
                        atexit.register(_exit_at_once, exit_status)  # MPI and Dask need their own way out
                raise
            finally:
                pool.close(exit_status)
    finally:
        if stop.reason and owns_the_process():
            _hurry_exit()


def _hurry_exit() -> None:
    """Python would search all the libraries' objects for garbage on its way out, while a scheduler waits."""
    gc.freeze()


def _exit_at_once(status: int) -> None:
    """An interrupted task may have left a thread compiling in XLA, which may crash as Python shuts down."""
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError, ValueError):
            stream.flush()
    os._exit(status)


def _chosen_backend(options: WorkerOptions) -> Backend:
    ranks = launched_ranks()
    if options.backend:
        backend = Backend(options.backend)
    elif options.scheduler:
        backend = Backend.dask
    elif ranks is None or (ranks == 1 and (options.workers or 1) > 1):
        backend = Backend.processes
    else:
        backend = Backend.mpi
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
    if backend == Backend.mpi and ranks is None and is_typed_into_srun_shell():
        # MPI would wait for the step's other tasks, which are not running this command.
        log.warning("This shell starts one process. For MPI ranks, put srun --overlap before the command.")
        return Backend.serial
    return backend


def _start_pool(backend: Backend, options: WorkerOptions, stop: StopRequest, preload: Sequence[str]) -> Pool:
    count = options.workers or min(usable_cores(), MOST_DEFAULT_WORKERS)
    match backend:
        case Backend.mpi:
            link = open_link()
            if link.world.rank > 0:
                if not owns_the_process():  # it may go on to serve later calls, which have their own limits
                    stop.deadline = None
                serve(link, stop, preload)
                _hurry_exit()
                sys.exit(0)
            return PeerPool("mpi", stop, RankChannels(link))
        case Backend.dask:
            import_extra("distributed", "dask")
            from calibrate.workers.dask import DaskPool

            return DaskPool(stop, options.scheduler, count)
        case Backend.processes if count > 1:
            return PeerPool("processes", stop, ProcessChannels(count - 1, preload))
        case _:
            return PeerPool("serial", stop)
