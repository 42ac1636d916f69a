"""Peers that are MPI ranks. Rank 0 coordinates, and the others serve it for as long as it runs."""

import atexit
import contextlib
import functools
import os
import re
import time
import warnings
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from calibrate.errors import InputError, ShoalfitError, Stopped, import_extra
from calibrate.workers.launchers import launched_ranks
from calibrate.workers.pool import Failure, Server, encode
from calibrate.workers.stopping import StopRequest

# The tags of messages.
_WORK = 1  # a task or a context, or the answer to one
_GOODBYE = 2  # this piece of work is over; a rank sends it back after its last answer
_LEAVE = 3  # rank 0 is exiting
_GOODBYE_SECONDS = 3.0
_NOT_OPEN_MPI = ("MPICH", "Intel MPI", "MVAPICH")


def _started_mpi() -> Any:
    """A launcher and a library that do not match either abort obscurely, or start N separate rank 0s."""
    import_extra("mpi4py", "mpi").rc(initialize=False, finalize=True)
    try:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # its own guess at a mismatch
            mpi = import_extra("mpi4py.MPI", "mpi")
    except (ImportError, RuntimeError) as error:
        problem = f"mpi4py finds no MPI library ({str(error).splitlines()[0]})"
        fix = 'Load the MPI module, or on a laptop run in a clone of shoalfit: pip install ".[mpich]"'
        raise InputError("MPI", None, problem, fix) from error
    library = mpi.get_vendor()[0]
    launched = launched_ranks()
    fix = "Use the launcher that belongs to that library, or set MPI4PY_LIBMPI to the launcher's library"
    if "OMPI_COMM_WORLD_SIZE" in os.environ and library in _NOT_OPEN_MPI:
        raise InputError("MPI", None, f"the launcher is Open MPI's, but the MPI library is {library}", fix)
    if not mpi.Is_initialized():
        mpi.Init_thread(mpi.THREAD_FUNNELED)
    if "SLURM_JOB_ID" in os.environ:
        fix += ". With srun, try --mpi=pmi2 for MPICH or --mpi=pmix for Open MPI"
    if launched not in (None, size := mpi.COMM_WORLD.size):
        problem = f"the launcher started {launched} ranks, but the MPI library ({library}) sees {size}"
        raise InputError("MPI", None, problem, fix)
    mpi.COMM_WORLD.Barrier()  # every rank has now opened the shared memory
    _unlink_shared_memory()
    return mpi


def _unlink_shared_memory() -> None:
    """Remove the name of the memory that this job's MPICH ranks share. The memory lasts as long as they do.

    MPICH 5.0 names it after the job and step, and removes it only at a clean exit. After an abort or a kill,
    the requeued job would have the same name, take over what was left, and fail as MPI starts.
    """
    with contextlib.suppress(OSError):
        mapped = Path("/proc/self/maps").read_bytes()
        for name in set(re.findall(rb"/dev/shm/mpich_(?:shm|vci)_\w+$", mapped, re.MULTILINE)):
            Path(name.decode()).unlink(missing_ok=True)


class Link:
    """Byte messages that never block inside MPI, where Python could not handle a signal."""

    def __init__(self) -> None:
        self._mpi = _started_mpi()
        self.world = self._mpi.COMM_WORLD
        self.is_broken = False  # a rank did not answer a goodbye, so the job must be aborted
        self._unfinished: deque[tuple[Any, bytes]] = deque()  # a buffer must outlive its send
        self._arriving: list[tuple[Any, int, int, bytearray]] = []

    def post(self, rank: int, tag: int, message: bytes) -> None:
        """Start to send a message."""
        while self._unfinished and self._unfinished[0][0].Test():
            self._unfinished.popleft()
        self._unfinished.append((self.world.Isend(message, rank, tag), message))

    def poll(self, timeout: float) -> tuple[int, int, bytes] | None:
        """The next message's rank, tag and content. Naps last a twentieth of the wait so far, up to 1 ms."""
        started = time.monotonic()
        while not (arrival := self._arrived()):
            waited = time.monotonic() - started
            if waited >= timeout:
                return None
            if waited < 2e-3:
                os.sched_yield()
            else:
                time.sleep(min(waited / 20, 1e-3))
        return arrival

    def _arrived(self) -> tuple[int, int, bytes] | None:
        status = self._mpi.Status()
        # The first probe may only drive the library's progress.
        if found := self.world.Improbe(status=status) or self.world.Improbe(status=status):
            content = bytearray(status.Get_count(self._mpi.BYTE))
            self._arriving.append((found.Irecv(content), status.source, status.tag, content))
        # On some networks the rest of a long message moves only once its sender has finished its next task.
        behind = set()
        for position, (request, rank, tag, content) in enumerate(self._arriving):
            if rank not in behind and request.Test():
                del self._arriving[position]
                return rank, tag, bytes(content)
            behind.add(rank)
        return None

    def flush(self) -> None:
        """Wait until all that was posted has been sent."""
        self._mpi.Request.Waitall([request for request, _ in self._unfinished])


@functools.cache
def open_link() -> Link:
    """This process's one link, which all of a script's calls share."""
    link = Link()
    if link.world.rank == 0:
        atexit.register(_dismiss_ranks, link)
    return link


def _dismiss_ranks(link: Link) -> None:
    if not link.is_broken:
        for rank in range(1, link.world.size):
            link.post(rank, _LEAVE, b"")
        link.flush()


class RankChannels:
    """Rank 0's side of the conversation with the other ranks: see `pool.Channels`."""

    def __init__(self, link: Link) -> None:
        if link.is_broken:
            raise ShoalfitError("An MPI rank is still busy with an earlier call. Start the script again.")
        self._link = link
        self.peers = list(range(1, link.world.size))

    def send(self, peer: int, message: bytes) -> None:
        self._link.post(peer, _WORK, message)

    def receive(self, timeout: float) -> list[tuple[int, bytes | None]]:
        messages: list[tuple[int, bytes | None]] = []
        while arrival := self._link.poll(0.0 if messages else timeout):
            messages.append((arrival[0], arrival[2]))
        return messages

    def close(self, exit_status: int) -> None:
        """End this piece of work. A rank that is deep in a long task is not waited for."""
        for peer in self.peers:
            self._link.post(peer, _GOODBYE, b"")
        remaining = set(self.peers)
        deadline = time.monotonic() + _GOODBYE_SECONDS
        while remaining and (exit_status == 0 or time.monotonic() < deadline):
            if (arrival := self._link.poll(0.1)) and arrival[1] == _GOODBYE:
                remaining.discard(arrival[0])
        if remaining:
            self._link.is_broken = True
            _abort_on_exit(exit_status)
        else:
            self._link.flush()


def serve(link: Link, stop: StopRequest, preload: Sequence[str]) -> None:
    """Answer rank 0 until it exits. A signal that reaches only this rank stops the whole job too."""
    try:
        _answer(link, stop, Server(f"MPI rank {link.world.rank}", preload))
    except BaseException:
        _abort_on_exit(1)
        raise


def _abort_on_exit(status: int) -> None:
    """End every rank as Python exits, after its message. A plain exit would wait for the others for ever."""
    import_extra("mpi4py.run", "mpi").set_abort_status(status)


def _answer(link: Link, stop: StopRequest, server: Server) -> None:
    is_working = True  # between a goodbye and the next task, rank 0 is not listening
    has_stopped = False
    while True:
        arrival = link.poll(0.1)
        _, tag, message = arrival or (0, None, b"")
        if tag == _LEAVE:
            break
        if tag == _GOODBYE:
            link.post(0, _GOODBYE, b"")
            is_working = has_stopped = False
        is_working = is_working or tag == _WORK
        if has_stopped or not is_working:
            continue
        try:
            stop.check()
            if tag == _WORK:
                with stop.interruptible():
                    answer = server.answer(message)
                link.post(0, _WORK, answer)
        except Stopped as stopped:
            link.post(0, _WORK, encode(None, Failure(stopped)))
            has_stopped = True
    link.flush()
