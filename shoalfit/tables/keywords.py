"""Lets the keywords of a Python call stand for a TOML file, and its DataFrames for the tables."""

import datetime
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calibrate.errors import InputError
from shoalfit.tables.frames import as_columns
from shoalfit.tables.in_memory import Keywords, holding, keyword_name
from shoalfit.tables.toml_files import Key, read_toml_data

_MOST_LEVELS = 20  # of nesting, which a dict that holds itself would pass


@contextmanager
def settings_file(
    call: str, file: str | os.PathLike[str] | None, sections: Mapping[str, Any]
) -> Iterator[Path]:
    """A path to give any reader of TOML files, good within the block.

    It stands for `file`, for the keywords `sections`, or for both. With both, each key of a keyword
    replaces that key of the file's section, and None removes it. `call` is the function's name in messages.
    """
    if file is not None and not isinstance(file, str | os.PathLike):
        problem = f"its first argument is a {type(file).__name__}, not a path"
        raise InputError(call, None, problem, "Name a TOML file, or give its sections as keywords")
    if not sections:
        if file is None:
            fix = "Name a TOML file, or give its sections as keywords"
            raise InputError(call, None, "there is nothing to run", fix)
        yield Path(file)
        return

    # Readers look for files beside the path, so it keeps the folder of the file, or else the current one.
    path = Path(call) if file is None else Path(f"{os.fspath(file)} with keywords")
    settings = {} if file is None else read_toml_data(Path(file))
    for name, section in sections.items():
        both_have_keys = isinstance(section, Mapping) and isinstance(settings.get(name), dict)
        settings[name] = {**settings[name], **section} if both_have_keys else section
    writer = _TomlWriter(path)
    text = "".join(f"{entry}\n" for entry in writer.entries(settings, ()))
    with holding({path: Keywords(text, tuple(writer.tables)), **writer.tables}):
        yield path


class _TomlWriter:
    """Writes Python values as TOML, and gathers the DataFrames among them under the paths they go by."""

    def __init__(self, source: Path) -> None:
        self.tables: dict[Path, pd.DataFrame] = {}
        self._source = source
        self._paths: dict[int, Path] = {}  # by id, so that one DataFrame given twice is one shared file

    def entries(self, section: Mapping[Any, Any], key: Key) -> list[str]:
        return [
            f"{_string(str(name))} = {self._value(value, (*key, str(name)))}"
            for name, value in section.items()
            if value is not None
        ]

    def _value(self, value: Any, key: Key) -> str:
        if len(key) > _MOST_LEVELS:
            raise self._error(key[:2], "it is nested without end", "Give plain dicts and lists")
        if isinstance(value, np.ndarray | np.generic | pd.Index):
            value = value.tolist()
        match value:
            case pd.DataFrame() | pd.Series():
                return _string(str(self._table_path(value, key)))
            case bool():
                return "true" if value else "false"
            case int() | float() | datetime.date() | datetime.time():
                return str(value)
            case str():
                return _string(value)
            case os.PathLike():
                return _string(Path(value).expanduser().absolute().as_posix())
            case Mapping():
                return "{" + ", ".join(self.entries(value, key)) + "}"
            case list() | tuple() | range():
                return "[" + ", ".join(self._value(item, (*key, at)) for at, item in enumerate(value)) + "]"
        fix = "Give a number, a text, a path, a list, a dict or a DataFrame"
        raise self._error(key, f"a value of type {type(value).__name__} cannot stand here", fix)

    def _table_path(self, table: pd.DataFrame | pd.Series, key: Key) -> Path:
        if id(table) not in self._paths:
            # A slash in a gear's name would split the path, so it becomes a division slash.
            path = Path(keyword_name(key).replace("/", "∕").replace("\\", "∖"))
            owner = key[-2] if key[-1] in ("table", "file") and len(key) > 1 else key[-1]
            self.tables[path] = as_columns(table, path, series_name=str(owner))
            self._paths[id(table)] = path
        return self._paths[id(table)]

    def _error(self, key: Key, problem: str, fix: str) -> InputError:
        return InputError(self._source, f"keyword {keyword_name(key)}", problem, fix)


def _string(text: str) -> str:
    """JSON's escapes are TOML's too. TOML also wants the control character DEL escaped."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
