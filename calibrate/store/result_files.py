"""Writing result files: whole or not at all, and with users' names kept as plain text."""

import hashlib
import os
import re
from pathlib import Path

import pandas as pd

from calibrate.errors import InputError
from calibrate.store.atomic import writing

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_SIGNED_NUMBER = re.compile(r"[+-][\d.]+(e[+-]?\d+)?")
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)


def file_stem(name: str) -> str:
    """A file name that is safe everywhere. A name that had to change gets a tag, so that no two collide."""
    stem = re.sub(r"[^A-Za-z0-9_-]+", "_", name).strip("_-")[:80]
    if stem and stem == name and not _WINDOWS_DEVICE.fullmatch(stem):
        return stem
    return f"{stem or 'name'}-{hashlib.sha256(name.encode()).hexdigest()[:6]}"


def make_folder(folder: Path) -> None:
    """Call this before long work, so that a wrong --out costs nothing."""
    fix = "Choose a folder that you can write to"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(folder, None, f"the folder cannot be made ({error.strerror})", fix) from None
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(folder, None, "the folder is not writable", fix)


def write_file(path: Path, content: bytes) -> None:
    """Write it whole or not at all, and make its folder if need be."""
    make_folder(path.parent)
    with writing(path, is_locked=False) as stream:
        stream.write(content)


def _as_plain_text(value: object) -> object:
    if isinstance(value, str) and _FORMULA.match(value) and not _SIGNED_NUMBER.fullmatch(value):
        return f"'{value}"
    return value


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write the columns (not the index) at full precision. No cell can act as a spreadsheet formula."""
    safe = frame.rename(columns=_as_plain_text)
    for position, dtype in enumerate(safe.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            safe.isetitem(position, safe.iloc[:, position].astype(object).map(_as_plain_text).to_numpy())
    text = safe.to_csv(index=False, lineterminator="\n")
    # Excel reads a file without a byte-order mark in the local code page, and garbles accents.
    write_file(path, text.encode("ascii" if text.isascii() else "utf-8-sig"))
