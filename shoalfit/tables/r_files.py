"""R objects saved with saveRDS()."""

import bz2
import gzip
import io
import lzma
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calibrate.errors import InputError
from calibrate.names import tidy
from shoalfit.tables import limits
from shoalfit.tables.cells import Cell, Row

_UNPACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_UNCOMPRESSED = (b"X\n\x00", b"A\n2\n", b"A\n3\n", b"RDX2\n", b"RDX3\n")


def is_r_file(content: bytes) -> bool:
    return content.startswith((*_UNPACKERS, *_UNCOMPRESSED))


def parse_rds(content: bytes, path: Path) -> Any:
    import rdata

    try:
        for magic, unpack in _UNPACKERS.items():
            if content.startswith(magic):
                with unpack(io.BytesIO(content)) as file:
                    content = file.read(limits.UNPACKED_BYTES + 1)
                limits.check_limit(path, len(content), limits.UNPACKED_BYTES, "bytes when unpacked")
                break
        if content.startswith(b"RD"):
            problem = "this is an R workspace, written by save()"
            raise InputError(path, None, problem, "Save the one object with saveRDS()")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # rdata warns of every R class that it reads as its parent
            parsed = rdata.parser.parse_data(content, extension=".rds")
            return rdata.conversion.convert(parsed, default_encoding="utf-8")
    except InputError:
        raise
    except Exception as error:  # rdata has no exception type of its own
        raise InputError(
            path,
            None,
            f"it cannot be read as an .rds file ({str(error)[:80] or type(error).__name__})",
            "Save it again with saveRDS(), or as uncompressed CSV",
        ) from error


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
