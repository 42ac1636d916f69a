"""An assessment's inputs from keywords.

An assessment reads a folder of files with fixed names. DataFrames are therefore written into a temporary
folder, at full precision, and an error in one of those files is told again in terms of its keyword.
"""

import os
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from calibrate.errors import InputError
from shoalfit.api.calls import PathLike, as_path, keyword_error
from shoalfit.api.lowestoft_frames import STOCK_TABLES, Lines, age_table_lines, survey_lines
from shoalfit.tables.frames import as_columns
from shoalfit.tables.in_memory import keyword_name
from shoalfit.tables.keywords import settings_file
from shoalfit.tables.text import read_bytes


@contextmanager
def assessment_inputs(
    call: str, file: PathLike | None, data: Any, sections: dict[str, Any]
) -> Iterator[tuple[Path, Path | None]]:
    """The path of the settings and the folder of the data, as an assessment's or a study's reader takes them.

    `file` may be a stock's folder. `data` is a folder, or a dict of DataFrames by their files' names.
    """
    with _StagedTables() as staged:
        sections = dict(sections)
        if isinstance(stock := sections.get("stock"), Mapping):
            sections["stock"] = {
                name: staged.file(("stock", name), table) if _is_in_memory(table) else table
                for name, table in stock.items()
            }
        if isinstance(community := sections.get("multispecies"), Mapping) and _is_in_memory(
            community.get("data")
        ):
            sections["multispecies"] = {
                **community,
                "data": staged.folder(("multispecies", "data"), community["data"]),
            }
        folder = None
        if data is not None:
            folder = staged.folder(("data",), data) if _is_in_memory(data) else as_path("data", data)

        if file is None and sections.keys() <= {"diagnostics", "forecast"}:
            file = folder  # the data are all there is to the stock
        if sections and isinstance(file, str | os.PathLike) and Path(file).is_dir():
            sections["stock"] = {"folder": Path(file), **sections.get("stock", {})}
            file = None
        with settings_file(call, file, sections) as path:
            yield path, folder


def _is_in_memory(value: Any) -> bool:
    return isinstance(value, pd.DataFrame | Mapping)


class _StagedTables:
    """A temporary folder of a caller's tables, for the length of a `with` block."""

    def __init__(self) -> None:
        self._temporary: tempfile.TemporaryDirectory[str] | None = None
        self._folder_keys: dict[Path, tuple[str, ...]] = {}
        self._places: dict[Path, list[str | None]] = {}  # for each file, what each of its lines holds

    def __enter__(self) -> "_StagedTables":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, InputError):
            self._name_keyword(error)
        if self._temporary:
            self._temporary.cleanup()

    def folder(self, key: tuple[str, ...], tables: Any) -> Path:
        """Write a dict of tables, and return their folder."""
        if not isinstance(tables, Mapping):
            fix = 'Give a dict of tables by their names, such as {"catch": ...} or {"cn": ...}'
            raise keyword_error(keyword_name(key), "it is one table, where a folder of them is needed", fix)
        for name, table in tables.items():
            self.file((*key, name), table)
        return self._folder_of(key)

    def file(self, key: tuple[str, ...], table: Any) -> Path:
        """Write one table, in the format of the file that it stands for, and return that file."""
        name = key[-1]
        keyword = keyword_name(key)
        folder = self._folder_of(key[:-1])
        if not (isinstance(name, str) and name.isidentifier()):
            raise keyword_error(keyword, "no table has this name", "Use its file's name, without the ending")
        if isinstance(table, str | os.PathLike):
            suffix = ".cfg" if name == "model" else ".dat" if name in STOCK_TABLES else ".csv"
            path = folder / f"{name}{suffix}"
            path.write_bytes(read_bytes(table))
            return path
        lines: Lines
        if name == "survey":
            lines = survey_lines(keyword, table)
        elif not isinstance(table, pd.DataFrame):
            raise keyword_error(keyword, f"it is a {type(table).__name__}", "Give a DataFrame or a path")
        elif name == "model":
            raise keyword_error(keyword, "it is a DataFrame", "Give the path of a model.cfg")
        elif name in STOCK_TABLES:
            lines = age_table_lines(keyword, table)
        else:
            header, *rows = as_columns(table, keyword, name).to_csv(index=False).splitlines()
            lines = [(header, None), *((row, f"row {number}") for number, row in enumerate(rows, 1))]
        path = folder / f"{name}{'.dat' if name in STOCK_TABLES else '.csv'}"
        path.write_text("".join(f"{text}\n" for text, _ in lines), encoding="utf-8")
        self._places[path] = [place for _, place in lines]
        return path

    def _folder_of(self, key: tuple[str, ...]) -> Path:
        self._temporary = self._temporary or tempfile.TemporaryDirectory(prefix="shoalfit-tables-")
        # A stock without a name takes that of its folder.
        folder = Path(self._temporary.name, *key, "stock")
        folder.mkdir(parents=True, exist_ok=True)
        self._folder_keys[folder] = key
        return folder

    def _name_keyword(self, error: InputError) -> None:
        path = Path(error.source)
        if path in self._folder_keys:
            error.source = keyword_name(self._folder_keys[path])
        elif path.parent in self._folder_keys:
            error.source = keyword_name((*self._folder_keys[path.parent], path.stem))
        if places := self._places.get(path):

            def place_of(line: re.Match[str]) -> str:
                return places[min(int(line[1]), len(places)) - 1] or "the header"

            error.place = error.place and re.sub(r"line (\d+)", place_of, error.place)
            error.problem = re.sub(r"line (\d+)", place_of, error.problem)
