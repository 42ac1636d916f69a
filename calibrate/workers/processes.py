"""Peers that are child processes on this machine."""

import contextlib
import multiprocessing
import os
import queue
import signal
import threading
from collections.abc import Iterator, Sequence
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait

from calibrate.errors import InputError
from calibrate.workers.main_script import Whereabouts, hidden, offer_on_demand, whereabouts
from calibrate.workers.pool import Server
from calibrate.workers.stopping import STOP_SIGNALS


class ProcessChannels:
    """Pipes to `count` new processes: see `pool.Channels`."""

    def __init__(self, count: int, preload: Sequence[str]) -> None:
        self.peers = list(range(1, count + 1))
        self._connections: dict[int, Connection] = {}
        self._processes = []
        spawning = multiprocessing.get_context("spawn")  # a fork would copy locks and library threads
        script = whereabouts()
        try:
            with _stop_signals_blocked(), hidden():
                for peer in self.peers:
                    self._connections[peer], theirs = spawning.Pipe()
                    arguments = peer, theirs, preload, script
                    self._processes.append(spawning.Process(target=_serve, args=arguments, daemon=True))
                    self._processes[-1].start()
                    theirs.close()
        except OSError as error:
            self.close(1)
            problem = f"cannot start {count + 1} processes ({error.strerror})"
            raise InputError("--workers", None, problem, "Ask for fewer") from error

    def send(self, peer: int, message: bytes) -> None:
        with contextlib.suppress(OSError):  # `receive` reports the death
            self._connections[peer].send_bytes(message)

    def receive(self, timeout: float) -> list[tuple[int, bytes | None]]:
        ready = wait(list(self._connections.values()), timeout)
        messages: list[tuple[int, bytes | None]] = []
        for peer, connection in list(self._connections.items()):
            if connection in ready:
                try:
                    messages.append((peer, connection.recv_bytes()))
                except (EOFError, OSError):
                    messages.append((peer, None))
                    self._connections.pop(peer).close()
        return messages

    def close(self, exit_status: int) -> None:
        started = [process for process in self._processes if process.pid]
        for process in started:
            process.kill()
        for process in started:
            process.join()
        for connection in self._connections.values():
            connection.close()


@contextlib.contextmanager
def _stop_signals_blocked() -> Iterator[None]:
    """Schedulers and terminals signal the whole group, but the coordinator decides when to stop.

    Children inherit the mask, so it covers their start-up too. Windows has none.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # starting it later would undo the mask
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _serve(peer: int, connection: Connection, preload: Sequence[str], script: Whereabouts) -> None:
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    # NumPy is not imported yet, and reads these when it is.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[variable] = "1"
    offer_on_demand(script)
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        """By always reading, two large messages cannot deadlock, and no worker outlives a killed parent."""
        with contextlib.suppress(EOFError, OSError):
            while True:
                inbox.put(connection.recv_bytes())
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    server = Server(f"Worker {peer}", preload)
    with contextlib.suppress(OSError):
        while True:
            connection.send_bytes(server.answer(inbox.get()))
