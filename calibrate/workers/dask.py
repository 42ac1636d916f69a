"""A Dask cluster as the pool. Its workers may come and go."""

import contextlib
import logging
import os
import pickle
import queue
import signal
import threading
import time
import uuid
from collections.abc import Iterator
from typing import Any

import distributed
from threadpoolctl import threadpool_limits

from calibrate.errors import ShoalfitError, Stopped
from calibrate.jobs import Task
from calibrate.progress import duration
from calibrate.workers.code_version import CODE_VERSION
from calibrate.workers.dask_cluster import (
    check_scheduler,
    check_workers,
    connect,
    local_cluster,
    other_version,
)
from calibrate.workers.main_script import Whereabouts, offer_on_demand, whereabouts
from calibrate.workers.options import seconds_in
from calibrate.workers.pool import Failure, Ticket, log
from calibrate.workers.stopping import StopRequest

_MOST_ATTEMPTS = 10  # each is several of Dask's own; a task that outlasts them is what kills the workers
_CENSUS_SECONDS = 5.0
_FETCH_SECONDS = 10.0  # for a finished task's result, whose worker may have died since
_CLOSING_SECONDS = 1.5
_DEFAULT_WAIT = "6h"  # without workers; their jobs may be in a queue for hours

Batch = list[tuple[Ticket, Task]]


class _Context(distributed.WorkerPlugin):
    """The scheduler hands a plugin once to every worker, those that join later included."""

    def __init__(self, name: str, pickled: bytes, script: Whereabouts) -> None:
        self.name = name
        self._pickled = pickled
        self._script = script  # empty unless the workers were started by this process
        self._by_thread: dict[int, Any] = {}

    def get(self) -> Any:
        """Each thread has its own copy, because a model may keep scratch space."""
        thread = threading.get_ident()
        if thread not in self._by_thread:
            if self._script:
                offer_on_demand(self._script)
            self._by_thread[thread] = pickle.loads(self._pickled)
            threadpool_limits(1)
        return self._by_thread[thread]


def _run_batch(context_name: str, pickled: bytes, version: str) -> bytes:
    """Pickled both ways, so that Dask neither searches arguments for keys nor changes an array's flags."""
    worker = distributed.get_worker()
    if version != CODE_VERSION:  # it joined after the workers were checked
        return pickle.dumps(
            Failure(other_version(f"the Dask worker at {worker.address}", CODE_VERSION, version))
        )
    try:
        context = worker.plugins[context_name].get()  # type: ignore[attr-defined]
        tasks: Batch = pickle.loads(pickled)
        results = [(ticket, function(context, *arguments)) for ticket, (function, arguments) in tasks]
        return pickle.dumps(results, pickle.HIGHEST_PROTOCOL)
    except (Exception, SystemExit) as error:
        return pickle.dumps(Failure.of(error, f"Dask worker {worker.name}"))


class DaskPool:
    """Sends tasks in batches, one for each thread of the cluster: see `pool.Pool`."""

    name = "dask"

    def __init__(self, stop: StopRequest, scheduler: str | None, local_workers: int) -> None:
        self._stop = stop
        self._longest_wait = _longest_wait()
        self._cluster = None
        if scheduler:
            with stop.interruptible():
                self._client = connect(scheduler)
        else:
            self._cluster = local_cluster(local_workers)
            self._client = distributed.Client(self._cluster, set_as_default=False)
        self._context_name = ""
        self._waiting: Batch = []
        self._running: dict[distributed.Future, tuple[bytes, int]] = {}
        self._done: queue.SimpleQueue[distributed.Future] = queue.SimpleQueue()
        self._threads: int | None = None  # at the last census
        self._counted_at = -_CENSUS_SECONDS
        self._empty_since = 0.0  # when the last worker was found to have left

    @property
    def size(self) -> int:
        if time.monotonic() - self._counted_at > (_CENSUS_SECONDS if self._threads else 0.2):
            with self._talking():
                threads = sum(self._client.nthreads().values())
            if threads == 0 and self._threads != 0:
                self._empty_since = time.monotonic()
                log.warning(
                    "The Dask cluster has no workers. Waiting up to %s for one to join. "
                    "If workers start and end at once, check that they have this version of shoalfit.",
                    duration(self._longest_wait),
                )
            self._threads = threads
            self._counted_at = time.monotonic()
        return self._threads or 1

    def share(self, context: Any) -> None:
        pickled = pickle.dumps(context, pickle.HIGHEST_PROTOCOL)
        self._check_versions()
        self._withdraw_context()
        self._context_name = f"shoalfit-{uuid.uuid4().hex}"
        script = whereabouts() if self._cluster else {}
        for attempt in range(1, _MOST_ATTEMPTS + 1):
            try:
                self._client.register_plugin(_Context(self._context_name, pickled, script))
                return
            except (ImportError, AttributeError):  # a worker has just joined
                self._check_versions()
                raise
            except OSError as error:  # a worker died as it was being told
                if attempt == _MOST_ATTEMPTS or self._client.status != "running":
                    raise _scheduler_gone(error) from error

    def submit(self, ticket: Ticket, task: Task) -> None:
        self._waiting.append((ticket, task))

    def collect(self) -> list[tuple[Ticket, Any]]:
        if not self._context_name:
            self.share(None)
        # Dask spends about as long on a task as a model run takes, so each worker gets one batch.
        batches = min(self.size, len(self._waiting))
        if self._threads == 0:  # one batch would hold all the tasks, however many workers then joined
            if time.monotonic() - self._empty_since > self._longest_wait:
                raise Stopped(
                    f"Stopped: the Dask cluster has had no workers for {duration(self._longest_wait)}. "
                    "Start some and run the same command to go on, or set SHOALFIT_DASK_WAIT to wait longer."
                )
            time.sleep(0.1)
            return []
        for start in range(batches):
            self._start(pickle.dumps(self._waiting[start::batches], pickle.HIGHEST_PROTOCOL), 1)
        self._waiting = []
        try:
            future = self._done.get(timeout=0.1)
        except queue.Empty:
            return []
        batch, attempt = self._running.pop(future)
        try:
            with self._stop.interruptible():
                result = pickle.loads(future.result(timeout=_FETCH_SECONDS))
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            if self._client.status != "running":
                raise _scheduler_gone(error) from error
            if attempt == _MOST_ATTEMPTS:
                self._check_versions()
                raise ShoalfitError(f"Dask lost one task {attempt} times: {error}") from error
            self._start(batch, attempt + 1)
            return []
        except (ImportError, AttributeError, TypeError):  # from a worker that could not start the batch
            self._check_versions()
            raise
        if isinstance(result, Failure):
            raise result.error
        return result

    def _check_versions(self) -> None:
        if self._cluster is None:
            with self._talking():
                check_scheduler(self._client)
                check_workers(self._client)

    def _start(self, batch: bytes, attempt: int) -> None:
        with self._talking():
            future = self._client.submit(_run_batch, self._context_name, batch, CODE_VERSION, pure=False)
        self._running[future] = batch, attempt
        future.add_done_callback(self._done.put)

    @contextlib.contextmanager
    def _talking(self) -> Iterator[None]:
        """A scheduler that has gone keeps a caller waiting for longer than a stop may take."""
        try:
            with self._stop.interruptible():
                yield
        except ShoalfitError:
            raise
        except Exception as error:
            raise _scheduler_gone(error) from error

    def _withdraw_context(self) -> None:
        if self._context_name and self._client.status == "running":
            with contextlib.suppress(Exception):  # from workers that have died
                self._client.unregister_worker_plugin(self._context_name)

    def close(self, exit_status: int) -> None:
        logging.getLogger("distributed").setLevel(logging.CRITICAL)  # abandoned tasks are no news
        if self._cluster is None:
            withdrawal = threading.Thread(target=self._withdraw_context, daemon=True)
            withdrawal.start()
            withdrawal.join(_CLOSING_SECONDS)
        with contextlib.suppress(Exception):
            self._client.close(timeout=_CLOSING_SECONDS)
        if self._cluster is not None:
            for nanny in list(self._cluster.workers.values()):
                if nanny.pid:  # Dask would wait for a running task, whose result nobody wants
                    nanny.status = distributed.Status.closing_gracefully
                    with contextlib.suppress(OSError):
                        os.kill(nanny.pid, signal.SIGKILL)
            with contextlib.suppress(Exception):
                self._cluster.close(timeout=_CLOSING_SECONDS)


def _scheduler_gone(error: BaseException) -> ShoalfitError:
    return ShoalfitError(f"The Dask scheduler has gone ({error}). Start it again and run the same command.")


def _longest_wait() -> float:
    """How many seconds a run waits while the cluster has no workers."""
    text = os.environ.get("SHOALFIT_DASK_WAIT") or _DEFAULT_WAIT
    return seconds_in(text, "SHOALFIT_DASK_WAIT")
