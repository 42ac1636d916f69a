"""Inputs that a Python caller holds in memory: keywords for a TOML file, and DataFrames for tables.

While a call lasts, each of them goes by a path that is on no disk, and whose name is what the caller wrote,
such as `model['species']`. Readers pass that path around like any other, so keywords are checked by the code
that checks files, and every message names the keyword. Only the functions that open a file look here.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

import pandas as pd


@dataclass(frozen=True)
class Keywords:
    """The keywords of a call, written out as a TOML file."""

    text: str
    tables: tuple[Path, ...]  # the paths that the DataFrames among them go by


_HELD: ContextVar[Mapping[Path, Keywords | pd.DataFrame] | None] = ContextVar("held inputs", default=None)


@contextmanager
def holding(inputs: Mapping[Path, Keywords | pd.DataFrame]) -> Iterator[None]:
    """Within the block, and in this thread alone, each path stands for its input."""
    token = _HELD.set({**(_HELD.get() or {}), **inputs})
    try:
        yield
    finally:
        _HELD.reset(token)


def held_table(path: str | Path) -> pd.DataFrame | None:
    """The DataFrame that `path` stands for, or None if it is an ordinary path."""
    held = (_HELD.get() or {}).get(Path(path))
    return held if isinstance(held, pd.DataFrame) else None


def held_keywords(path: str | Path) -> Keywords | None:
    """The keywords that `path` stands for, or None if it is an ordinary path."""
    held = (_HELD.get() or {}).get(Path(path))
    return held if isinstance(held, Keywords) else None


def held_text(path: str | Path) -> str | None:
    """What a file in place of the input would hold: TOML for keywords, and CSV for a DataFrame."""
    if (table := held_table(path)) is not None:
        return table.to_csv(index=False, lineterminator="\n")
    keywords = held_keywords(path)
    return keywords.text if keywords else None


def keyword_name(key: tuple[str | int, ...]) -> str:
    """How Python spells a nested key: `moves[0]['kind']`."""
    first, *rest = key
    return str(first) + "".join(f"[{part!r}]" for part in rest)
