"""A caller's DataFrame, laid out as the file that it stands for."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calibrate.errors import InputError
from calibrate.names import tidy
from shoalfit.tables import limits

# An index of whole numbers that has no name is pandas' own numbering of the rows, unless it holds years.
_FIRST_YEAR, _LAST_YEAR = 1000, 9999


def as_columns(table: pd.DataFrame | pd.Series, source: str | Path, series_name: str) -> pd.DataFrame:
    """A copy with text for headers, and with its index as leading columns if that says anything.

    A Series without a name of its own becomes the column `series_name`.
    """
    if isinstance(table, pd.Series):
        table = table.to_frame(series_name if table.name is None else table.name)
    if table.columns.nlevels > 1:
        raise InputError(source, None, "its columns have several levels", "Give each column one name")
    limits.check_limit(source, len(table), limits.ROWS, "rows")
    limits.check_limit(source, table.shape[1], limits.COLUMNS, "columns")
    limits.check_limit(source, table.size, limits.CELLS, "cells")
    flat = table.reset_index(drop=True)
    flat.columns = pd.Index([str(header) for header in table.columns])
    for level in reversed(range(table.index.nlevels)):
        labels = table.index.get_level_values(level)
        header = "" if labels.name is None else str(labels.name)
        if header not in flat.columns and (header or not _only_numbers_rows(labels)):
            flat.insert(0, header, labels)
    return flat


def _only_numbers_rows(labels: pd.Index) -> bool:
    if not pd.api.types.is_integer_dtype(labels):
        return False
    return not (len(labels) and labels.min() >= _FIRST_YEAR and labels.max() <= _LAST_YEAR)


def frame_rows(table: pd.DataFrame) -> list[tuple[int, list[str | float]]]:
    """The header as row 0, then the rows that are not empty, counted from 1. Numbers keep every digit."""
    header: list[str | float] = [tidy(name) for name in table.columns]
    body = [
        (row, [_cell(item) for item in items])
        for row, items in enumerate(table.itertuples(index=False, name=None), 1)
    ]
    return [(0, header), *((row, cells) for row, cells in body if any(cell != "" for cell in cells))]


def _cell(item: Any) -> str | float:
    if pd.api.types.is_scalar(item) and pd.isna(item):
        return ""
    if isinstance(item, int | float | np.integer | np.floating) and not isinstance(item, bool):
        return float(item)
    return tidy(str(item))
