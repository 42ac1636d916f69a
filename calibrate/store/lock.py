"""Lets one job at a time write to a folder.

The kernel drops a file lock when its holder dies, so a killed job never blocks its resume. But some NFS and
Lustre mounts have no locks, or locks that only one node sees. So the holder also names itself in the file
and touches it as a heartbeat, and a newcomer that cannot trust the lock watches for that.
"""

import contextlib
import fcntl
import os
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from calibrate.errors import InputError

HEARTBEAT_SECONDS = 1.0
SILENT_SECONDS = 6.0  # without a heartbeat for this long, the holder is taken for dead
_RECORD_BYTES = 128


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create the folder if need be, and hold it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder / "lock", os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        problem = f"cannot write there ({error.strerror})"
        raise InputError(
            folder, None, problem, "Choose a folder that you can write to, on a disk with space"
        ) from error
    try:
        _acquire(folder, descriptor)
        with _heartbeat(descriptor):
            yield
    finally:
        os.close(descriptor)


def holder(folder: Path) -> str | None:
    """The job that seems to be running there. Takes no lock, so it cannot get in that job's way."""
    record = _read(folder)
    if record is None or time.time() - record[2] > 5 * SILENT_SECONDS:
        return None
    host, pid, _ = record
    return None if host == socket.gethostname() and not _is_running(pid) else f"process {pid} on {host}"


def _acquire(folder: Path, descriptor: int) -> None:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        busy, has_locks = False, True
    except BlockingIOError:
        busy = has_locks = True
    except OSError:
        busy = has_locks = False
    record = _read(folder)
    if not busy and record and not (has_locks and record[0] == socket.gethostname()):
        deadline = time.monotonic() + SILENT_SECONDS
        while not busy and time.monotonic() < deadline:
            time.sleep(HEARTBEAT_SECONDS / 4)
            busy = _read(folder) not in (record, None)
    if busy:
        who = f" (process {record[1]} on {record[0]})" if record else ""
        raise InputError(
            folder, None, f"another job is using this folder{who}", "Wait for it, or choose another --out"
        )


@contextlib.contextmanager
def _heartbeat(descriptor: int) -> Iterator[None]:
    released = threading.Event()

    def beat() -> None:
        with contextlib.suppress(OSError):  # a full disk is reported by the write that matters
            record = f"{socket.gethostname()} {os.getpid()} {time.time():.3f}"
            os.pwrite(descriptor, record.ljust(_RECORD_BYTES).encode(), 0)
            os.fsync(descriptor)

    def keep_beating() -> None:
        while not released.wait(HEARTBEAT_SECONDS):
            beat()

    beat()
    thread = threading.Thread(target=keep_beating, daemon=True)
    thread.start()
    try:
        yield
    finally:
        released.set()
        thread.join()
        with contextlib.suppress(OSError):
            os.ftruncate(descriptor, 0)


def _read(folder: Path) -> tuple[str, int, float] | None:
    try:
        host, pid, beat = (folder / "lock").read_text().split()
        return host, int(pid), float(beat)
    except (OSError, ValueError):
        return None


def _is_running(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    except PermissionError:
        pass
    return True
