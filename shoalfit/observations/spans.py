"""Observations of a span of years. Each is compared with the mean of its years' log predictions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from calibrate.names import listed
from calibrate.posterior.sources import Comparison
from shoalfit.observations.kind import Reading, Setting
from shoalfit.tables.table import Column, Table

HEADERS = ("year", "first_year", "last_year")


def read_spans(table: Table) -> pd.DataFrame:
    """Columns first_year and last_year, from those or from `year`. NaN stands for the run's first or last."""
    given = table.select(*(Column(name, "integer", required=False, blanks=True) for name in HEADERS))
    given = given.reindex(columns=list(HEADERS))
    spans = given[["first_year", "last_year"]].apply(lambda column: column.fillna(given["year"]))
    for line in spans.index[spans["first_year"] > spans["last_year"]]:
        raise table.error(line, "first_year is after last_year", "Swap them")
    return spans


def within_years(rows: pd.DataFrame, reading: Reading, years: list[int]) -> list[dict[str, Any]]:
    """The rows as plain values, with each span cut to the run's years. Those wholly outside are left out."""
    rows = rows.assign(
        first_year=rows["first_year"].fillna(years[0]).clip(lower=years[0]).astype(int),
        last_year=rows["last_year"].fillna(years[-1]).clip(upper=years[-1]).astype(int),
    )
    inside = rows["first_year"] <= rows["last_year"]
    if not inside.any():
        raise reading.error(None, "none of its observations is in the run's years", "Widen `years`")
    if not inside.all():
        reading.warnings.append(
            f"{reading.name}: the rows on lines {listed(rows.index[~inside], 5)} are outside `years`, "
            "and are left out."
        )
    return [{str(key): value for key, value in row.items()} for row in rows[inside].to_dict("records")]


def compare_over_spans(
    rows: Sequence[dict[str, Any]], observed: str, classes: Sequence[int], setting: Setting
) -> Comparison:
    """Of each row's `observed` value with its class in predictions of year by class by species."""
    shape = (len(setting.years), max(classes) + 1, len(setting.species))
    cells = np.arange(np.prod(shape)).reshape(shape)
    weights = sparse.lil_array((len(rows), cells.size))
    for number, (row, its_class) in enumerate(zip(rows, classes, strict=True)):
        span = slice(setting.years.index(row["first_year"]), setting.years.index(row["last_year"]) + 1)
        used = cells[span, its_class, setting.species.index(row["species"])]
        weights[number, used] = 1 / used.size
    return Comparison(shape, weights.tocsr(), np.log([row[observed] for row in rows]))
