"""The one way in which files are written: under another name, then synced and renamed."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from calibrate.errors import ShoalfitError

PARTIAL_SUFFIX = ".partial"


class WriteError(ShoalfitError):
    """A file could not be written. Any earlier file of that name is as it was."""


@contextlib.contextmanager
def writing(path: Path, is_locked: bool = True) -> Iterator[BinaryIO]:
    """A file that appears under its name complete, or not at all.

    In a folder that no lock guards, pass `is_locked=False`, so that two writers cannot share a partial file.
    """
    tag = "" if is_locked else f".{uuid.uuid4().hex[:8]}"
    partial = path.with_name(path.name + tag + PARTIAL_SUFFIX)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("w+b") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(path)
    except OSError as error:
        # Windows cannot replace a file that is open elsewhere, as a table often is in Excel.
        is_refused = isinstance(error, PermissionError)
        remedy = "Close any program that has it open" if is_refused else "Free some space"
        advice = f"What was saved before is intact. {remedy} or fix the folder, then run the same command."
        raise WriteError(f"cannot write {path}: {error.strerror or error}. {advice}") from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
    _sync_folder(path.parent)


def _sync_folder(folder: Path) -> None:
    """So that the new name outlasts a power cut."""
    with contextlib.suppress(OSError):  # Windows and some file systems cannot sync a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
