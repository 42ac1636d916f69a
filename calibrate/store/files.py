"""Checksummed HDF5 files that hold a nested dictionary."""

import contextlib
import hashlib
import io
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from calibrate.errors import InputError, ShoalfitError
from calibrate.store.atomic import WriteError, writing
from calibrate.store.upgrades import Format, Tree

__all__ = [
    "HDF5_ERRORS", "DamagedFile", "DeferredErrors", "Format", "Tree", "WriteError", "read_tree", "verify",
    "write_tree", "writing",
]  # fmt: skip

HDF5_ERRORS = (OSError, KeyError, RuntimeError, ValueError, TypeError, OverflowError)  # from a damaged file
_HEADER_BYTES = 512  # HDF5's user block, which its tools skip


class DamagedFile(ShoalfitError):
    """A stored file is missing, or is not as it was written."""

    exit_status = 2


class DeferredErrors(io.RawIOBase):
    """A file for HDF5 to write to. The library cannot close a file after a failed write, and may crash
    trying. So it is told that all went well, and the error is raised by `check` or on leaving the block."""

    def __init__(self, stream: BinaryIO) -> None:
        self._descriptor = stream.fileno()
        self._position = 0
        self._error: OSError | None = None

    def check(self) -> None:
        """Raise the first error of a write, if there has been one."""
        if self._error:
            raise self._error

    def __exit__(self, *exception: object) -> None:
        self.check()

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, os.fstat(self._descriptor).st_size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        os.lseek(self._descriptor, self._position, os.SEEK_SET)
        content = os.read(self._descriptor, len(buffer)).ljust(len(buffer), b"\0")
        memoryview(buffer).cast("B")[:] = content
        self._position += len(content)
        return len(content)

    def write(self, buffer: Any) -> int:
        content = bytes(buffer)
        written = 0
        with self._deferring():
            os.lseek(self._descriptor, self._position, os.SEEK_SET)
            while written < len(content):
                written += os.write(self._descriptor, content[written:])
        self._position += len(content)
        return len(content)

    def truncate(self, size: int | None = None) -> int:
        with self._deferring():
            os.ftruncate(self._descriptor, self._position if size is None else size)
        return size or 0

    @contextlib.contextmanager
    def _deferring(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._error = self._error or error


def write_tree(path: Path, file_format: Format, tree: Tree) -> None:
    """Store a tree. The file is built in memory, so that HDF5 takes no lock and never meets a full disk."""
    image = io.BytesIO()
    with h5py.File(image, "w", userblock_size=_HEADER_BYTES) as file:
        file.attrs.update(format=file_format.name, format_version=file_format.version)
        _write_group(file, tree)
    body = image.getbuffer()[_HEADER_BYTES:]
    with writing(path) as stream:
        stream.write(_header(body))
        stream.write(body)


def verify(path: Path) -> None:
    """Raise DamagedFile unless every byte is as it was written."""
    if not _read(path)[1]:
        raise DamagedFile(f"{path} is damaged: its checksum does not match.")


def read_tree(path: Path, file_format: Format, skip: tuple[str, ...] = ()) -> Tree:
    """A stored tree, in today's form, or DamagedFile. `skip` names HDF5 objects to omit."""
    content, intact = _read(path)
    tree = None
    with contextlib.suppress(*HDF5_ERRORS), h5py.File(io.BytesIO(content), "r") as file:
        version = int(file.attrs["format_version"])
        # Before the checksum, which a later format may compute differently.
        file_format.refuse_newer(path, version, intact)
        if intact and file.attrs["format"] != file_format.name:
            problem = f"it is a {file.attrs['format']} file, not a {file_format.name} file"
            raise InputError(path, None, problem, "Use another folder")
        if intact:
            tree = _read_group(file, skip)
    if tree is None:
        raise DamagedFile(f"{path} is damaged: its checksum does not match.")
    return file_format.upgraded(tree, version)


def _read(path: Path) -> tuple[bytes, bool]:
    """The content, and whether it is intact."""
    try:
        content = path.read_bytes()
    except FileNotFoundError as error:
        raise DamagedFile(f"{path} is missing.") from error
    except PermissionError as error:  # it may be whole, so it must not be set aside as damaged
        raise InputError(path, None, "you may not read it", "Change its permissions") from error
    except OSError as error:
        raise DamagedFile(f"{path} cannot be read: {error.strerror}.") from error
    return content, content[:_HEADER_BYTES] == _header(memoryview(content)[_HEADER_BYTES:])


def _header(body: memoryview) -> bytes:
    return f"shoalfit sha256 {hashlib.sha256(body).hexdigest()}\n".encode().ljust(_HEADER_BYTES, b"\0")


def _holds_arrays(value: Any) -> bool:
    return isinstance(value, np.ndarray) or (
        isinstance(value, dict) and any(map(_holds_arrays, value.values()))
    )


def _write_group(group: h5py.Group, tree: Tree) -> None:
    plain = {key: value for key, value in tree.items() if not _holds_arrays(value)}
    if plain:
        text = json.dumps(plain, default=lambda number: number.item()).encode()
        group.create_dataset("json", data=[np.bytes_(text)], compression="gzip" if len(text) > 4096 else None)
    for key in sorted(tree.keys() - plain.keys()):
        if isinstance(tree[key], dict):
            _write_group(group.create_group(key), tree[key])
        else:
            group[key] = tree[key]


def _read_group(group: h5py.Group, skip: tuple[str, ...] = ()) -> Tree:
    names = [name for name in group if name not in skip]
    tree = json.loads(np.ravel(group["json"][()])[0]) if "json" in names else {}
    for name in names:
        if name != "json":
            item = group[name]
            tree[name] = _read_group(item) if isinstance(item, h5py.Group) else item[...]
    return tree
