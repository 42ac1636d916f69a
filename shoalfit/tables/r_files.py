"""Tables that R saved with saveRDS()."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calibrate.errors import InputError
from calibrate.names import tidy
from shoalfit.tables import limits
from shoalfit.tables.rows import Cell, Row

_COMPRESSED = (b"\x1f\x8b", b"BZh", b"\xfd7zXZ")
_UNCOMPRESSED = (b"X\n\x00", b"A\n2\n", b"A\n3\n", b"RDX2\n", b"RDX3\n")


def is_r_file(content: bytes) -> bool:
    """Whether a file starts as R's do."""
    return content.startswith((*_COMPRESSED, *_UNCOMPRESSED))


def parse_rds(content: bytes, path: Path) -> Any:
    """The one object of an .rds file, as rdata converts it: a data frame becomes a DataFrame."""
    import rdata  # slow to import, and most runs read no R file

    from shoalfit.tables.r_parsing import as_unreadable, is_workspace, parse_r_file, unpacked

    content = unpacked(content, path)
    if is_workspace(content):
        problem = "this is an R workspace, written by save()"
        raise InputError(path, None, problem, "Save the one object with saveRDS()")
    tree = parse_r_file(content, path, most_items=limits.CELLS)
    with as_unreadable(path):
        return rdata.conversion.convert(tree, default_encoding="utf-8")


def table_rows(value: Any, path: Path) -> list[Row]:
    """A data frame or matrix as write.csv() would lay it out, with R's row numbers."""
    if isinstance(value, pd.DataFrame):
        frame = value
    elif getattr(value, "ndim", 0) == 2 and hasattr(value, "dims") and value.dims[1] in value.coords:
        frame = value.to_pandas()
    elif hasattr(value, "species_params"):
        problem = "this is a whole MizerParams object, not a table"
        raise InputError(path, None, problem, f'Load it with mizer_params = "{path.name}" under [model]')
    else:
        problem = "it holds neither a data frame nor a matrix with column names"
        raise InputError(path, None, problem, "Save the table alone, with its names, using saveRDS()")
    limits.check_limit(path, len(frame), limits.ROWS, "rows")
    limits.check_limit(path, frame.shape[1], limits.COLUMNS, "columns")
    header: list[Cell] = ["", *(tidy(str(name)) for name in frame.columns)]
    body = [
        (row, [_cell(item) for item in items]) for row, items in enumerate(frame.itertuples(name=None), 1)
    ]
    return [(0, header), *body]


def _cell(item: Any) -> Cell:
    if np.ndim(item) == 0 and pd.isna(item):
        return ""
    if isinstance(item, int | float | np.number) and not isinstance(item, bool):
        return float(item)
    return tidy(str(item))
