"""Tables and arrays as values for strict JSON, which has neither NaN nor infinity.

A resume compares these values with the stored ones, so the same input always gives the same text.
"""

import base64
import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_INFINITE = {math.inf: "inf", -math.inf: "-inf"}
_TEXT_COLUMNS = ("species", "gear", "sel_func", "pred_kernel_type")


def stored_table(frame: pd.DataFrame) -> dict[str, list[Any]]:
    """A table's cells by column."""
    return {
        str(name): [None if pd.isna(cell) else _INFINITE.get(cell, cell) for cell in cells.tolist()]
        for name, cells in frame.items()
    }


def restored_table(columns: dict[str, list[Any]]) -> pd.DataFrame:
    """The reverse of `stored_table`."""

    def is_number(cell: object) -> bool:
        return cell is None or cell in _INFINITE.values() or not isinstance(cell, str | bool)

    return pd.DataFrame(
        {
            name: pd.Series(
                cells, dtype=float if name not in _TEXT_COLUMNS and all(map(is_number, cells)) else object
            )
            for name, cells in columns.items()
        }
    )


def stored_array(array: NDArray[np.float64]) -> dict[str, Any]:
    """An array's exact values, in base 64. A run of equal values, such as zeros, is held once."""
    flat = np.ravel(array).astype("<f8")
    starts_run = np.append(True, flat[1:] != flat[:-1])[: flat.size]
    return {
        "shape": list(np.shape(array)),
        "starts_run": base64.b64encode(np.packbits(starts_run).tobytes()).decode(),
        "values": base64.b64encode(flat[starts_run].tobytes()).decode(),
    }


def restored_array(stored: dict[str, Any]) -> NDArray[np.float64]:
    """The reverse of `stored_array`."""
    bits = np.frombuffer(base64.b64decode(stored["starts_run"]), np.uint8)
    run = np.cumsum(np.unpackbits(bits, count=math.prod(stored["shape"])), dtype=np.int64) - 1
    values = np.frombuffer(base64.b64decode(stored["values"]), "<f8")
    return values[run].astype(float).reshape(stored["shape"])
