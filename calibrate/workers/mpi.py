"""Peers that are MPI ranks. Rank 0 coordinates."""

import os
import time
from typing import Any

from calibrate.errors import InputError, Stopped, import_extra
from calibrate.workers.pool import Failure, Server, encode
from calibrate.workers.stopping import StopRequest

_WORK, _GOODBYE = 1, 2  # message tags
_GOODBYE_SECONDS = 3.0
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


def launched_ranks() -> int | None:
    """How many copies of this command the launcher says it started; None without a launcher."""
    for variable in _SIZE_VARIABLES:
        if (value := os.environ.get(variable, "")).isdigit():
            # srun also starts plain single tasks, which need no MPI.
            return None if variable.startswith("SLURM") and value == "1" else int(value)
    return None


class Link:
    """Byte messages that never block inside MPI, where Python could not handle a signal."""

    def __init__(self) -> None:
        try:
            self._mpi = import_extra("mpi4py.MPI", "mpi")
        except (ImportError, RuntimeError) as error:
            problem = f"mpi4py finds no MPI library ({str(error).splitlines()[0]})"
            fix = 'Load your cluster\'s MPI module, or on a laptop run in a clone of shoalfit: pip install ".[mpich]"'
            raise InputError("MPI", None, problem, fix) from error
        self.world = self._mpi.COMM_WORLD
        self._unfinished: list[tuple[Any, bytes]] = []  # a buffer must outlive its send
        launched = launched_ranks()
        if launched not in (None, self.world.size):
            library = self._mpi.Get_library_version().splitlines()[0].split(",")[0].strip("\0 ")
            problem = f"the launcher started {launched} ranks, but the MPI library ({library}) sees {self.world.size}"
            fix = (
                "Use the mpirun that belongs to that library, or set MPI4PY_LIBMPI to the launcher's library"
            )
            raise InputError("MPI", None, " ".join(problem.split()), fix)

    def post(self, rank: int, tag: int, message: bytes) -> None:
        self._unfinished = [pair for pair in self._unfinished if not pair[0].Test()]
        self._unfinished.append((self.world.Isend(message, rank, tag), message))

    def poll(self, timeout: float) -> tuple[int, int, bytes] | None:
        """The next message's rank, tag and content. Naps last a twentieth of the wait so far, up to 1 ms."""
        status, started = self._mpi.Status(), time.monotonic()
        # The first probe may only drive the library's progress.
        while not (found := self.world.Improbe(status=status) or self.world.Improbe(status=status)):
            waited = time.monotonic() - started
            if waited >= timeout:
                return None
            if waited < 2e-3:
                os.sched_yield()
            else:
                time.sleep(min(waited / 20, 1e-3))
        content = bytearray(status.Get_count(self._mpi.BYTE))
        found.Recv(content)
        return status.source, status.tag, bytes(content)

    def flush(self) -> None:
        self._mpi.Request.Waitall([request for request, _ in self._unfinished])


class RankChannels:
    def __init__(self, link: Link) -> None:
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
        """Dismiss the other ranks. One that is deep in a long task is not waited for."""
        for peer in self.peers:
            self._link.post(peer, _GOODBYE, b"")
        remaining, deadline = set(self.peers), time.monotonic() + _GOODBYE_SECONDS
        while remaining and (exit_status == 0 or time.monotonic() < deadline):
            if (arrival := self._link.poll(0.1)) and arrival[1] == _GOODBYE:
                remaining.discard(arrival[0])
        if remaining:
            # Takes effect as Python exits, after the message for this status has been printed.
            import_extra("mpi4py.run", "mpi").set_abort_status(exit_status)
        else:
            self._link.flush()


def serve(link: Link, stop: StopRequest) -> None:
    """Answer rank 0 until it says goodbye. A signal that reaches only this rank stops the whole job too."""
    server, stopping = Server(f"MPI rank {link.world.rank}"), False
    while True:
        arrival = link.poll(0.1)
        if arrival and arrival[1] == _GOODBYE:
            break
        if stopping:
            continue
        try:
            stop.check()
            if arrival:
                with stop.interruptible():
                    answer = server.answer(arrival[2])
                link.post(0, _WORK, answer)
        except Stopped as stopped:
            link.post(0, _WORK, encode(None, Failure(stopped)))
            stopping = True
    link.post(0, _GOODBYE, b"")
    link.flush()
