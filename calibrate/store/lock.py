"""Lets one job at a time write to a folder.

The kernel drops a file lock when its holder dies, so a killed job never blocks its resume. But some NFS and
Lustre mounts have no locks, or locks that only one node sees, or keep the lock of a node that has died, and
none is taken on Windows. So the holder also names itself in the file, afresh each second, and a newcomer that
cannot trust the lock watches for that heartbeat. A newcomer that can tell neither way is refused. A holder
that was only suspended wakes to find another name, and writes no more.
"""

import contextlib
import os
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from calibrate.errors import InputError, ShoalfitError

try:
    import fcntl
except ImportError:  # Windows
    fcntl = None  # type: ignore[assignment]

HEARTBEAT_SECONDS = 1.0
SILENT_SECONDS = 6.0  # without a heartbeat for this long, the holder is taken for dead
_RECORD_BYTES = 128


class LockLost(ShoalfitError):
    """The folder is no longer this job's to write to."""


class _Record(NamedTuple):
    host: str
    pid: int
    beat: float  # the time at which it was written


class Lock:
    """A folder that this job holds. `locked` makes one."""

    def __init__(self, folder: Path, descriptor: int) -> None:
        self._folder = folder
        self._descriptor = descriptor
        self._name = socket.gethostname(), os.getpid()
        self._is_named = False
        self._is_lost = False
        self._beating = threading.Lock()

    def check(self) -> None:
        """Raise LockLost unless the folder is still this job's. Call it before writing."""
        if not self._is_held():
            raise LockLost(
                f"{self._folder} has been moved or taken over by another job, so this one ends without "
                "writing more. The last checkpoint is good."
            )

    def beat(self) -> None:
        """Show that this job is alive. A full disk is left for the write that matters to report."""
        if self._is_held():
            with self._beating, contextlib.suppress(OSError):
                record = "{} {} {:.3f}".format(*self._name, time.time())
                os.lseek(self._descriptor, 0, os.SEEK_SET)
                os.write(self._descriptor, record.ljust(_RECORD_BYTES).encode())
                self._is_named = True
            with contextlib.suppress(OSError):
                os.fsync(self._descriptor)

    def release(self) -> None:
        """Remove this job's name, so that the next need not wait for its silence."""
        if self._is_held():
            with contextlib.suppress(OSError):
                os.ftruncate(self._descriptor, 0)

    def _is_held(self) -> bool:
        with self._beating:
            if self._is_named and not self._is_lost:
                content = _content(self._folder, self._descriptor)
                if content is not None:  # otherwise it is a hiccup of the file system
                    record = _parse(content)
                    self._is_lost = record is None or (record.host, record.pid) != self._name
            return not self._is_lost


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[Lock]:
    """Create the folder if need be, and hold it. Raises an InputError if another job may be using it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder / "lock", os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o666)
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
    content = _content(folder)
    if content is None:
        return "a job whose name cannot be read"
    record = _parse(content)
    if record is None or time.time() - record.beat > 5 * SILENT_SECONDS or _has_ended(record):
        return None
    return _described(record)


def _wait_until_free(folder: Path, descriptor: int) -> None:
    deadline = time.monotonic() + SILENT_SECONDS
    first = None  # the first content that could be read
    while True:
        has_lock = _try_lock(descriptor)
        content = _content(folder, descriptor)
        first = content if first is None else first
        record = _parse(content or b"")
        is_local = record is not None and record.host == socket.gethostname()
        if has_lock is not False and content == b"":  # new, or released
            return
        if record and is_local and (has_lock or (has_lock is None and _has_ended(record))):
            return
        is_late = time.monotonic() > deadline
        # This machine's kernel vouches for a holder here, even one that is suspended.
        if record and (content != first or (is_late and is_local and has_lock is False)):
            problem = f"another job is using this folder ({_described(record)})"
            raise InputError(folder, None, problem, "Wait for it, or choose another --out")
        if is_late and (content is None or content != first or (has_lock is False and record is None)):
            problem = "another job seems to be using this folder, and its name cannot be read"
            fix = f"Wait for it, or choose another --out. If no job is running, delete {folder / 'lock'}"
            raise InputError(folder, None, problem, fix)
        if is_late:
            return
        time.sleep(HEARTBEAT_SECONDS / 10)


def _try_lock(descriptor: int) -> bool | None:
    """False if another process has the lock, and None where there are no locks."""
    if fcntl is None:
        return None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):  # SMB gives the second
        return False
    except OSError:
        return None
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


def _content(folder: Path, descriptor: int | None = None) -> bytes | None:
    """What the lock file holds: nothing if it is gone, and None if it cannot be read."""
    try:
        return (folder / "lock").read_bytes()  # opened afresh, or NFS might answer from its cache
    except (FileNotFoundError, NotADirectoryError):
        return b""
    except OSError:
        if descriptor is not None:  # SMB lets only the descriptor that has the lock read the file
            with contextlib.suppress(OSError):
                os.lseek(descriptor, 0, os.SEEK_SET)
                return os.read(descriptor, 4 * _RECORD_BYTES)
        return None


def _parse(content: bytes) -> _Record | None:
    try:
        host, pid, beat = content.decode().rsplit(maxsplit=2)
        return _Record(host, int(pid), float(beat))
    except ValueError:
        return None


def _has_ended(record: _Record) -> bool:
    """Whether the process is known to be gone. On Windows os.kill would end it, so nothing is known."""
    if fcntl is None or record.host != socket.gethostname():
        return False
    try:
        os.kill(record.pid, 0)
    except (ProcessLookupError, OverflowError):
        return True
    except PermissionError:
        pass
    return False
