"""Lets one job at a time write to a folder.

The kernel drops a file lock when its holder dies, so a killed job never blocks its resume. But some NFS and
Lustre mounts have no locks, or locks that only one node sees, or keep the lock of a node that has died. So
the holder also names itself in the file, afresh each second, and a newcomer that cannot trust the lock
watches for that heartbeat. A holder that was only suspended wakes to find another name, and writes no more.
"""

import contextlib
import fcntl
import os
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from calibrate.errors import InputError, ShoalfitError

HEARTBEAT_SECONDS = 1.0
SILENT_SECONDS = 6.0  # without a heartbeat for this long, the holder is taken for dead
_RECORD_BYTES = 128


class LockLost(ShoalfitError):
    pass


class _Record(NamedTuple):
    host: str
    pid: int
    beat: float


class Lock:
    def __init__(self, folder: Path, descriptor: int) -> None:
        self._folder, self._descriptor = folder, descriptor
        self._name = socket.gethostname(), os.getpid()
        self._is_named = self._is_lost = False
        self._beating = threading.Lock()

    def check(self) -> None:
        """Call this before writing."""
        if not self._is_held():
            raise LockLost(
                f"{self._folder} has been moved or taken over by another job, so this one ends without "
                "writing more. The last checkpoint is good."
            )

    def beat(self) -> None:
        # A full disk is reported by the write that matters.
        if self._is_held():
            with self._beating, contextlib.suppress(OSError):
                record = "{} {} {:.3f}".format(*self._name, time.time())
                os.pwrite(self._descriptor, record.ljust(_RECORD_BYTES).encode(), 0)
                self._is_named = True
            with contextlib.suppress(OSError):
                os.fsync(self._descriptor)

    def release(self) -> None:
        if self._is_held():
            with contextlib.suppress(OSError):
                os.ftruncate(self._descriptor, 0)

    def _is_held(self) -> bool:
        with self._beating:
            if self._is_named and not self._is_lost:
                try:
                    record = _parse((self._folder / "lock").read_bytes())
                    self._is_lost = record is None or record[:2] != self._name
                except OSError as error:  # any other error is a hiccup of the file system
                    self._is_lost = isinstance(error, FileNotFoundError)
            return not self._is_lost


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[Lock]:
    """Create the folder if need be, and hold it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder / "lock", os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        fix = "Choose a folder that you can write to, on a disk with space"
        raise InputError(folder, None, f"cannot write there ({error.strerror})", fix) from error
    try:
        _wait_until_free(folder, descriptor)
        lock = Lock(folder, descriptor)
        with _heartbeat(lock):
            yield lock
    finally:
        os.close(descriptor)


def holder(folder: Path) -> str | None:
    """The job that seems to be running there. Takes no lock, so it cannot get in that job's way."""
    record = _read(folder)
    if record is None or time.time() - record.beat > 5 * SILENT_SECONDS:
        return None
    is_dead = record.host == socket.gethostname() and not _is_running(record.pid)
    return None if is_dead else _described(record)


def _wait_until_free(folder: Path, descriptor: int) -> None:
    first, deadline = _read(folder), time.monotonic() + SILENT_SECONDS
    while True:
        has_lock, record = _try_lock(descriptor), _read(folder)
        is_local = record is not None and record.host == socket.gethostname()
        if has_lock is not False and record is None:
            return
        if record and is_local and (has_lock or (has_lock is None and not _is_running(record.pid))):
            return
        is_silent = time.monotonic() > deadline
        # This machine's kernel vouches for a holder here, even one that is suspended.
        if record and (record != first or (is_silent and is_local and has_lock is False)):
            problem = f"another job is using this folder ({_described(record)})"
            raise InputError(folder, None, problem, "Wait for it, or choose another --out")
        if is_silent:
            return
        time.sleep(HEARTBEAT_SECONDS / 10)


def _try_lock(descriptor: int) -> bool | None:
    """None on a file system without locks."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return False if isinstance(error, BlockingIOError) else None
    return True


@contextlib.contextmanager
def _heartbeat(lock: Lock) -> Iterator[None]:
    released = threading.Event()

    def keep_beating() -> None:
        while not released.wait(HEARTBEAT_SECONDS):
            lock.beat()

    lock.beat()
    thread = threading.Thread(target=keep_beating, daemon=True)
    thread.start()
    try:
        yield
    finally:
        released.set()
        thread.join()
        lock.release()


def _described(record: _Record) -> str:
    return f"process {record.pid} on {record.host}"


def _read(folder: Path) -> _Record | None:
    try:
        return _parse((folder / "lock").read_bytes())
    except OSError:
        return None


def _parse(content: bytes) -> _Record | None:
    try:
        host, pid, beat = content.decode().split()
        return _Record(host, int(pid), float(beat))
    except ValueError:
        return None


def _is_running(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except (ProcessLookupError, OverflowError):
        return False
    except PermissionError:
        pass
    return True
