"""What a stored result came from: its inputs, and the software and CPU that computed it."""

import contextlib
import json
import logging
import platform
from collections.abc import Iterator
from importlib import metadata
from itertools import zip_longest
from pathlib import Path
from typing import Any

from calibrate.errors import InputError
from calibrate.store.upgrades import with_defaults

log = logging.getLogger("shoalfit")

_MOST_CHANGES_NAMED = 5


def software(*extra_packages: str) -> dict[str, str]:
    """Results are the same bit for bit while all of these are."""
    versions = {"python": platform.python_version(), "cpu": _cpu()}
    for package in ("shoalfit", "numpy", "scipy", "numba", "h5py", *extra_packages):
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


def _cpu() -> str:
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def warn_of_other_software(stored: dict[str, str], current: dict[str, str]) -> None:
    """Log what has changed between two results of `software`."""
    if changes := list(differences(stored, current)):
        log.warning(
            "The software or CPU has changed since this run was saved (%s). The results stay valid, "
            "but may not match an uninterrupted run bit for bit.",
            "; ".join(changes),
        )


def refuse_changed_inputs(
    folder: Path, stored: dict[str, Any], current: dict[str, Any], defaults: dict[str, Any] | None = None
) -> None:
    """Raise an InputError that names the changes, if there are any.

    All three are plain values, as JSON holds them. An option that either side lacks has its default.
    """
    current = json.loads(json.dumps(current))
    if changes := list(differences(with_defaults(stored, defaults), with_defaults(current, defaults))):
        more = (
            f"; and {len(changes) - _MOST_CHANGES_NAMED} more" if len(changes) > _MOST_CHANGES_NAMED else ""
        )
        problem = f"it holds a run with other inputs: {'; '.join(changes[:_MOST_CHANGES_NAMED])}{more}"
        raise InputError(
            folder, None, problem, "Undo the change to resume, or choose another --out to start afresh"
        )


def differences(old: Any, new: Any, place: str = "") -> Iterator[str]:
    """A phrase for each value that differs. A key that is absent is the same as one that is None."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in {**old, **new}:
            yield from differences(old.get(key), new.get(key), f"{place}.{key}".lstrip("."))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for position, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{place}[{position}]")
    elif isinstance(old, str) and isinstance(new, str) and old != new and "\n" in old + new:
        pairs = zip_longest(old.splitlines(keepends=True), new.splitlines(keepends=True))
        line = next(number for number, (before, after) in enumerate(pairs, 1) if before != after)
        yield f"{place} differs from line {line} on"
    elif old != new and not (old != old and new != new):  # NaN marks a blank cell
        yield f"{place} was {_brief(old)} and is now {_brief(new)}"


def _brief(value: Any) -> str:
    if isinstance(value, list | dict) and len(str(value)) > 60:
        return f"{len(value)} entries"
    return "absent" if value is None else str(value)
