"""The quantities that convergence is judged on, and the table of their diagnostics."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from calibrate.posterior.process import YEAR, Floats
from calibrate.results import convergence
from calibrate.results.stored_run import Draws

FEWEST_DRAWS = 4
_PLACE_COLUMNS = ["variable", "year", "gear", "species"]
_AT_ONCE = 64  # quantities, which bounds the memory

Layout = dict[str, Any]


def column_of(axis: str) -> str:
    """The column of a table that holds an axis's labels. Years before the first share that of the years."""
    return YEAR if axis == "early_year" else axis


def is_output(layout: Layout, variable: str) -> bool:
    """Whether the model computes it, so that it is not sampled. Only outputs have single precision."""
    return bool(layout["types"]["posterior"][variable] == "float32")


def judged_draws(layout: Layout, draws: Draws) -> Iterator[tuple[list[dict[str, Any]], Floats]]:
    """A few quantities of one variable at a time: their labels, and quantity by chain by draw."""
    for variable, judged in layout.get("judged", {}).items():
        values = draws.posterior[variable]
        flat = values.reshape(*values.shape[:2], -1)
        elements = np.flatnonzero(judged)
        for first in range(0, elements.size, _AT_ONCE):
            chosen = elements[first : first + _AT_ONCE]
            labels = [_labels(layout, variable, np.unravel_index(at, values.shape[2:])) for at in chosen]
            yield labels, np.ascontiguousarray(np.moveaxis(flat[..., chosen], 2, 0), float)


def _labels(layout: Layout, variable: str, index: tuple[np.intp, ...]) -> dict[str, Any]:
    axes = zip(layout["dims"][variable], index, strict=True)
    place = {column_of(axis): layout["coords"][axis][at] for axis, at in axes}
    name = f"{variable}[{', '.join(map(str, place.values()))}]" if place else variable
    return {"variable": variable, **place, "name": name}


def draws_of(layout: Layout, draws: Draws, row: pd.Series) -> Floats:
    """Chain by draw, for one row of `convergence_table`."""
    variable = row["variable"]
    index = [layout["coords"][axis].index(row[column_of(axis)]) for axis in layout["dims"][variable]]
    return draws.posterior[variable][(..., *index)]


def measures(layout: Layout, variable: str, values: Floats) -> dict[str, Floats]:
    """The diagnostics of some quantities of one variable, by their columns.

    A parameter that never moved gets the worst values. An output can be constant by construction, as a stock
    with a known start is in its first year, so it gets NaN and is not judged.
    """
    r_hat, bulk = convergence.r_hat_and_bulk_size(values)
    found = {"r_hat": r_hat, "ess_bulk": bulk, "ess_tail": convergence.tail_size(values)}
    if superchains := layout.get("superchains"):
        found["r_hat_nested"] = convergence.nested_r_hat(values, superchains)
    spread = np.ptp(values, axis=(1, 2))
    for column, measure in found.items():
        measure[~(spread > 0) | np.isnan(measure)] = np.inf if column.startswith("r_hat") else 0.0
        if is_output(layout, variable):
            measure[spread == 0] = np.nan
    return found


def deciding_r_hat(layout: Layout) -> str:
    """The column that the verdict rests on: nested R-hat if the chains were started in groups."""
    return "r_hat_nested" if layout.get("superchains") else "r_hat"


def convergence_table(layout: Layout, draws: Draws) -> pd.DataFrame:
    """A row for each judged quantity, with the columns of diagnostics.csv and its `name`."""
    labels: list[dict[str, Any]] = []
    columns = dict.fromkeys(["mean", "sd", "r_hat", "ess_bulk", "ess_tail", deciding_r_hat(layout)])
    numbers: dict[str, list[float]] = {column: [] for column in columns}
    if len(draws.iterations) >= FEWEST_DRAWS:
        for some_labels, values in judged_draws(layout, draws):
            labels += some_labels
            found = measures(layout, some_labels[0]["variable"], values)
            found |= {"mean": values.mean(axis=(1, 2)), "sd": values.std(axis=(1, 2))}
            for column, each in found.items():
                numbers[column] += each.tolist()
    places = pd.DataFrame(labels)
    other_axes = [column for column in places.columns if column not in (*_PLACE_COLUMNS, "name")]
    table = places.reindex(columns=[*_PLACE_COLUMNS, "name"]).astype({"year": "Int64"})
    return pd.concat([table, pd.DataFrame(numbers, dtype=float), places[other_axes]], axis=1)
