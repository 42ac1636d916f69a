"""A Dask cluster as the pool. Its workers may come and go."""

import contextlib
import logging
import pickle
import queue
import threading
import time
import uuid
from pathlib import Path
from typing import Any

import distributed
from threadpoolctl import threadpool_limits

from calibrate.errors import InputError, ShoalfitError
from calibrate.jobs import Task
from calibrate.workers.pool import Failure, Ticket, log

_MOST_ATTEMPTS = 10  # each is several of Dask's own; a task that outlasts them is what kills the workers
_CENSUS_SECONDS = 5.0

Batch = list[tuple[Ticket, Task]]


class _Context(distributed.WorkerPlugin):
    """The scheduler hands a plugin once to every worker, those that join later included."""

    def __init__(self, name: str, pickled: bytes) -> None:
        self.name, self._pickled = name, pickled
        self._by_thread: dict[int, Any] = {}

    def get(self) -> Any:
        """Each thread has its own copy, because a model may keep scratch space."""
        thread = threading.get_ident()
        if thread not in self._by_thread:
            self._by_thread[thread] = pickle.loads(self._pickled)
            threadpool_limits(1)
        return self._by_thread[thread]


def _run_batch(context_name: str, pickled: bytes) -> bytes:
    """Pickled both ways, so that Dask neither searches the arguments for keys nor changes an array's flags."""
    worker = distributed.get_worker()
    result: list[tuple[Ticket, Any]] | Failure
    try:
        plugin = worker.plugins[context_name]
        context = plugin.get()  # type: ignore[attr-defined]
        result = [
            (ticket, function(context, *arguments)) for ticket, (function, arguments) in pickle.loads(pickled)
        ]
    except Exception as error:
        result = Failure.of(error, f"Dask worker {worker.name}")
    return pickle.dumps(result, pickle.HIGHEST_PROTOCOL)


class DaskPool:
    name = "dask"

    def __init__(self, scheduler: str | None, local_workers: int) -> None:
        self._cluster = None if scheduler else _local_cluster(local_workers)
        self._client = (
            _connect(scheduler) if scheduler else distributed.Client(self._cluster, set_as_default=False)
        )
        self._context_name = ""
        self._waiting: Batch = []
        self._running: dict[distributed.Future, tuple[bytes, int]] = {}
        self._done: queue.SimpleQueue[distributed.Future] = queue.SimpleQueue()
        self._threads, self._counted_at = -1, -_CENSUS_SECONDS
        self.share(None)

    @property
    def size(self) -> int:
        if time.monotonic() - self._counted_at > _CENSUS_SECONDS:
            with self._scheduler_errors():
                threads = sum(self._client.nthreads().values())
            if threads == 0 and self._threads != 0:
                log.warning("The Dask cluster has no workers. Waiting for one to join.")
            self._threads, self._counted_at = threads, time.monotonic()
        return max(self._threads, 1)

    def share(self, context: Any) -> None:
        if self._context_name:
            self._client.unregister_worker_plugin(self._context_name)
        self._context_name = f"shoalfit-{uuid.uuid4().hex}"
        self._client.register_plugin(
            _Context(self._context_name, pickle.dumps(context, pickle.HIGHEST_PROTOCOL))
        )

    def submit(self, ticket: Ticket, task: Task) -> None:
        self._waiting.append((ticket, task))

    def collect(self) -> list[tuple[Ticket, Any]]:
        # Dask spends about as long on a task as a model run takes, so each worker gets one batch.
        batches = min(self.size, len(self._waiting))
        for start in range(batches):
            self._start(pickle.dumps(self._waiting[start::batches], pickle.HIGHEST_PROTOCOL), 1)
        self._waiting = []
        try:
            future = self._done.get(timeout=0.1)
        except queue.Empty:
            return []
        batch, attempt = self._running.pop(future)
        try:
            result = pickle.loads(future.result(timeout=3))
        except (TimeoutError, distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            if attempt == _MOST_ATTEMPTS:
                raise ShoalfitError(f"Dask lost one task {attempt} times: {error}") from error
            self._start(batch, attempt + 1)
            return []
        if isinstance(result, Failure):
            raise result.error
        return result

    def _start(self, batch: bytes, attempt: int) -> None:
        with self._scheduler_errors():
            future = self._client.submit(_run_batch, self._context_name, batch, pure=False)
        self._running[future] = batch, attempt
        future.add_done_callback(self._done.put)

    @contextlib.contextmanager
    def _scheduler_errors(self) -> Any:
        try:
            yield
        except Exception as error:
            message = f"The Dask scheduler has gone ({error}). Start it again and run the same command."
            raise ShoalfitError(message) from error

    def close(self, exit_status: int) -> None:
        logging.getLogger("distributed").setLevel(logging.CRITICAL)  # abandoned tasks are no news
        with contextlib.suppress(Exception):
            if self._cluster is None and self._client.status == "running":
                self._client.unregister_worker_plugin(self._context_name)
        for part in filter(None, (self._client, self._cluster)):
            with contextlib.suppress(Exception):
                part.close(timeout=2)


def _local_cluster(workers: int) -> distributed.LocalCluster:
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        security=distributed.Security(),  # reads distributed.comm.tls from Dask's configuration
        silence_logs=logging.CRITICAL,
        memory_limit=None,
    )


def _connect(scheduler: str) -> distributed.Client:
    is_file = Path(scheduler).is_file()
    fix = "Give a running scheduler's address, such as tcp://HOST:8786, or the file that it wrote"
    if not is_file and ":" not in scheduler:
        raise InputError("--scheduler", None, f"there is no file {scheduler}", fix)
    try:
        if is_file:
            return distributed.Client(scheduler_file=scheduler, set_as_default=False)
        return distributed.Client(scheduler, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError("--scheduler", None, f"cannot connect to {scheduler} ({error})", fix) from error
