"""The files in a run's draws/ folder: finding them, reading chosen draws from them, and merging them.

    draws-N.h5     the draws made between checkpoints N - 1 and N, as an array for each chain and variable
    draws-M-N.h5   the files from M to N, merged: for each chain, one record and one checksum for each draw

A draw of a merged file can be read and checked by itself, so a sample of a long run is quick to read. Files
are merged by writing the new one whole, and only then deleting the old ones. Where a kill has left both,
the one that reaches further is used.
"""

import contextlib
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from calibrate.store.files import HDF5_ERRORS, DamagedFile, read_tree, verify, write_tree
from calibrate.store.upgrades import DRAWS, MERGED_DRAWS, Tree

MOST_SMALL_FILES = 32
FULL_BYTES = 60 << 20  # a file of this size is not merged again, which bounds a merge's time and memory
_SURPLUS = 1.25  # a merged file is smaller than its parts, which each have a header

Block = dict[str, dict[str, NDArray[Any]]]  # consecutive draws of one chain, by group and variable


@dataclass(frozen=True)
class DrawFile:
    """The draws of the checkpoints from `first` to `last`."""

    folder: Path
    first: int
    last: int

    @property
    def is_merged(self) -> bool:
        """Whether it holds the draws of several checkpoints."""
        return self.last > self.first

    @property
    def path(self) -> Path:
        """Where the file is, or is to be written."""
        numbers = f"{self.first:06d}-{self.last:06d}" if self.is_merged else f"{self.first:06d}"
        return self.folder / f"draws-{numbers}.h5"


def files_in(folder: Path) -> list[DrawFile]:
    """All that are there, in order, whether or not they overlap."""
    names = (re.fullmatch(r"draws-(\d+)(?:-(\d+))?\.h5", path.name) for path in folder.glob("draws-*.h5"))
    spans = sorted((int(name[1]), int(name[2] or name[1])) for name in names if name)
    return [DrawFile(folder, first, last) for first, last in spans]


def covering(folder: Path, present: list[DrawFile], first: int, last: int) -> list[DrawFile]:
    """The fewest files that hold those checkpoints' draws, in order. One that is missing is named too."""
    furthest = {file.first: file for file in present}
    chosen = []
    while first <= last:
        chosen.append(furthest.get(first, DrawFile(folder, first, first)))
        first = chosen[-1].last + 1
    return chosen


class ChainInFile:
    """One chain's draws in one open file."""

    def __init__(self, file: DrawFile, stored: Any) -> None:
        self._file = file
        self._stored = stored  # an HDF5 group if the file is merged, and otherwise a Block

    def __len__(self) -> int:
        if not self._file.is_merged:
            return _length(self._stored)
        with _as_damage(self._file):
            return len(self._stored["draws"])

    def read(self, rows: range) -> Block:
        """Those draws, each exactly as it was written."""
        part = slice(rows.start, rows.stop, rows.step)
        if not self._file.is_merged:
            return {
                group: {name: values[part] for name, values in variables.items()}
                for group, variables in self._stored.items()
            }
        with _as_damage(self._file):
            records = self._stored["draws"][part]
            if not np.array_equal(_checksums(records, rows, len(self)), self._stored["checksums"][part]):
                raise ValueError("a draw has changed")
        return _as_block(records)


@contextlib.contextmanager
def chains_in(file: DrawFile) -> Iterator[dict[int, ChainInFile]]:
    """Open a file. A chain that made no draw in its time is absent."""
    if not file.is_merged:
        chains = read_tree(file.path, DRAWS, skip=("json",)).get("chains", {})
        yield {int(number): ChainInFile(file, block) for number, block in chains.items()}
        return
    with contextlib.ExitStack() as stack:
        with _as_damage(file):
            opened = stack.enter_context(h5py.File(file.path, "r", locking=False))
            MERGED_DRAWS.refuse_newer(file.path, int(opened.attrs["format_version"]))
            groups = {int(number): opened["chains"][number] for number in opened.get("chains", ())}
        yield {number: ChainInFile(file, group) for number, group in groups.items()}


def next_to_merge(files: list[DrawFile]) -> list[DrawFile]:
    """The oldest neighbours that are worth merging, if there are any."""
    batch: list[DrawFile] = []
    size = 0
    for file in files:
        own_size = file.path.stat().st_size
        if own_size >= FULL_BYTES:
            batch = []
            size = 0
            continue
        batch.append(file)
        size += own_size
        if size >= _SURPLUS * FULL_BYTES:
            return batch
    return batch if len(batch) >= MOST_SMALL_FILES else []


def merge(files: list[DrawFile]) -> None:
    """Write one file with the draws of these neighbours, and check it. They are left in place."""
    blocks: dict[str, list[Block]] = {}
    software: list[Tree] = []  # each set of versions that made some of the draws
    for file in files:
        tree = read_tree(file.path, MERGED_DRAWS if file.is_merged else DRAWS)
        for number, chain in tree.get("chains", {}).items():
            blocks.setdefault(number, []).append(_as_block(chain["draws"]) if file.is_merged else chain)
        for versions in tree["software"] if file.is_merged else [tree["software"]]:
            if versions not in software:
                software.append(versions)
    chains = {}
    for number in list(blocks):
        records = _as_records(blocks.pop(number))
        checksums = _checksums(records, range(len(records)), len(records))
        chains[number] = {"draws": records, "checksums": checksums}
    path = DrawFile(files[0].folder, files[0].first, files[-1].last).path
    write_tree(path, MERGED_DRAWS, {"inputs": tree["inputs"], "software": software, "chains": chains})
    try:
        verify(path)
    except DamagedFile:
        path.unlink(missing_ok=True)
        raise


def _length(block: Block) -> int:
    return len(block["sample_stats"]["lp"])


def _as_records(blocks: list[Block]) -> NDArray[np.void]:
    """A variable that only some of the blocks have is NaN in the others, or 0 if it is a count."""
    fields: dict[str, dict[str, Any]] = {}
    for block in blocks:
        for group, variables in block.items():
            for name, values in variables.items():
                fields.setdefault(group, {})[name] = (name, values.dtype, values.shape[1:])
    record_type = [(group, list(variables.values())) for group, variables in fields.items()]
    records = np.zeros(sum(map(_length, blocks)), record_type)
    for group, variables in _as_block(records).items():
        for name, column in variables.items():
            if column.dtype.kind == "f":
                column[...] = np.nan
            end = 0
            for block in blocks:
                start, end = end, end + _length(block)
                if name in block.get(group, {}):
                    column[start:end] = block[group][name]
    return records


def _as_block(records: Any) -> Block:
    """Views of the records' fields."""
    return {
        group: {name: records[group][name] for name in records.dtype[group].names}
        for group in records.dtype.names
    }


def _checksums(records: NDArray[np.void], rows: range, total: int) -> NDArray[np.uint32]:
    """Each CRC-32 also covers the draw's place and the record's fields, which damage could change too."""
    layout = zlib.crc32(f"{total} {_fields(records)}".encode())
    contents = records.view(np.uint8).reshape(len(records), -1)
    sums = [zlib.crc32(content.data, layout ^ row) for content, row in zip(contents, rows, strict=True)]
    return np.array(sums, np.uint32)


def _fields(records: NDArray[np.void]) -> str:
    return " ".join(
        f"{group}.{name}:{values.dtype.str}:{values.shape[1:]}"
        for group, variables in _as_block(records).items()
        for name, values in variables.items()
    )


@contextlib.contextmanager
def _as_damage(file: DrawFile) -> Iterator[None]:
    try:
        yield
    except HDF5_ERRORS as error:
        verify(file.path)  # which tells a missing or forbidden file from a damaged one
        raise DamagedFile(f"{file.path} cannot be read ({error}).") from error
