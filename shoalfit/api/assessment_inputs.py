"""An assessment's or a study's inputs from keywords, where a dict of DataFrames stands for a folder."""

import os
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from calibrate.errors import InputError
from shoalfit.api.calls import PathLike, as_path, keyword_error
from shoalfit.tables.frames import as_columns
from shoalfit.tables.keywords import settings_file
from shoalfit.tables.text import read_bytes

_IN_MEMORY = (Mapping, pd.DataFrame)


@contextmanager
def assessment_inputs(
    call: str, file: PathLike | None, data: Any, sections: dict[str, Any]
) -> Iterator[tuple[Path, Path | None]]:
    """The path of the settings and the folder of the data, as an assessment's or a study's reader takes them.

    `file` may be a stock's folder. `data` is a folder, or a dict of DataFrames by their files' names.
    """
    with ExitStack() as stack:
        sections = dict(sections)
        if isinstance(data, Mapping) and "cn" in data:  # a stock's reader takes DataFrames as its keys
            sections["stock"] = {**data, **sections.get("stock", {})}
            data = None
        community = sections.get("multispecies")
        if isinstance(community, Mapping) and isinstance(community.get("data"), _IN_MEMORY):
            tables = stack.enter_context(_folder_of("multispecies['data']", community["data"]))
            sections["multispecies"] = {**community, "data": tables}
        if isinstance(data, _IN_MEMORY):
            data = stack.enter_context(_folder_of("data", data))
        folder = None if data is None else as_path("data", data)

        if file is None and not sections.keys() & {"stock", "multispecies", "kind"}:
            file = folder  # the data are all there is to the stock
        if sections and isinstance(file, str | os.PathLike) and Path(file).is_dir():
            sections["stock"] = {"folder": Path(file), **sections.get("stock", {})}
            file = None
        yield stack.enter_context(settings_file(call, file, sections)), folder


@contextmanager
def _folder_of(keyword: str, tables: Any) -> Iterator[Path]:
    """A temporary folder of CSV files, with every digit. An error in one is told in terms of its keyword."""
    if not isinstance(tables, Mapping):
        fix = 'Give a dict of tables by their names, such as {"catch": ..., "survey_index": ...}'
        raise keyword_error(keyword, "it is one table, where a folder of them is needed", fix)
    with tempfile.TemporaryDirectory(prefix="shoalfit-tables-") as temporary:
        folder = Path(temporary)
        for name, table in tables.items():
            source = f"{keyword}[{name!r}]"
            if not (isinstance(name, str) and name.isidentifier()):
                raise keyword_error(
                    source, "no table has this name", "Use its file's name, without the ending"
                )
            if isinstance(table, pd.DataFrame):
                as_columns(table, source, name).to_csv(folder / f"{name}.csv", index=False)
            elif isinstance(table, str | os.PathLike):
                (folder / f"{name}.csv").write_bytes(read_bytes(Path(table)))
            else:
                raise keyword_error(source, f"it is a {type(table).__name__}", "Give a DataFrame or a path")
        try:
            yield folder
        except InputError as error:
            path = Path(error.source)
            if path == folder:
                error.source = keyword
            elif path.parent == folder:
                error.source = f"{keyword}[{path.stem!r}]"
                if isinstance(tables.get(path.stem), pd.DataFrame):
                    error.place = error.place and _in_rows(error.place)
                    error.problem = _in_rows(error.problem)
            raise


def _in_rows(text: str) -> str:
    """Line 1 of a CSV file is the header, and line 2 the DataFrame's first row."""
    return re.sub(
        r"line (\d+)", lambda line: "the header" if line[1] == "1" else f"row {int(line[1]) - 1}", text
    )
