"""A stock's DataFrames of year by age, as the lines of the Lowestoft files that they stand for."""

import numbers
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from calibrate.errors import InputError
from calibrate.names import name_key, quoted, tidy
from shoalfit.tables.frames import as_columns

STOCK_TABLES = ("cn", "survey", "sw", "mo", "nm", "pf", "pm", "cw", "lf", "lw", "dw")

Lines = list[tuple[str, str | None]]  # each line's text, and its place in the caller's table

_AGE_HEADER = re.compile(r"(?:age|a|x)?[ _.]?(\d+)(?:\.0)?\+?", re.IGNORECASE)
_SURVEY_FORM = 'Write {"NAME": {"table": frame, "timing": 0.5}}, where timing is the share of the year gone'


def age_table_lines(keyword: str, table: pd.DataFrame) -> Lines:
    """Catch in numbers, or a table of biology. Its rows are years and its columns are ages."""
    by_year = _by_year(keyword, table)
    by_age = _by_age(keyword, by_year)
    # The two title lines, the years, the ages, and the format code for one row a year.
    header = ["From a DataFrame", "1 1", _span(by_age.index), _span(by_age.columns), "1"]
    return [*((text, None) for text in header), *_rows(by_age, lead="", owner="")]


def survey_lines(keyword: str, surveys: Any) -> Lines:
    """Each survey has indices by age, or one column `biomass` of an index of spawning biomass."""
    if not isinstance(surveys, Mapping) or not surveys:
        raise InputError(keyword, None, "each survey needs a name and a timing", _SURVEY_FORM)
    lines: Lines = [("From DataFrames", None), (str(100 + len(surveys)), None)]
    for name, survey in surveys.items():
        source = f"{keyword}[{name!r}]"
        if not (
            isinstance(survey, Mapping)
            and set(survey) == {"table", "timing"}
            and isinstance(survey["table"], pd.DataFrame)
            and isinstance(survey["timing"], numbers.Real)
        ):
            raise InputError(source, None, "it is not a DataFrame with a timing", _SURVEY_FORM)
        indices = _by_year(source, survey["table"])
        ages = "-1 -1"  # the format's mark for an index of biomass
        if [name_key(header) for header in indices.columns] != ["biomass"]:
            indices = _by_age(source, indices)
            ages = _span(indices.columns)
        timing = float(survey["timing"])
        header = [tidy(str(name)), _span(indices.index), f"1 1 {timing!r} {timing!r}", ages]
        lines += [(text, f"survey {quoted(name)}") for text in header]
        lines += _rows(indices, lead="1 ", owner=f"survey {quoted(name)}, ")  # the lead is the effort
    return lines


def _by_year(source: str, table: pd.DataFrame) -> pd.DataFrame:
    """Indexed by every year from the first to the last. A year without a row has no values."""
    flat = as_columns(table, source, "")
    header = next((name for name in flat.columns if name_key(name) in ("year", "", "unnamed0")), None)
    if header is None or flat.empty:
        fix = "Give a row for each year, with the years as the index or in a column 'year'"
        raise InputError(source, None, "it has no years", fix)
    years = pd.to_numeric(flat[header], errors="coerce")
    for row in years.index[~years.between(0, 9999) | (years % 1 != 0) | years.duplicated()]:
        problem = f"{quoted(flat[header][row])} is not a year, or is there twice"
        raise InputError(source, f"row {row + 1}", problem, "Give each year one row")
    by_year = flat.drop(columns=header).set_axis(years.astype(int))
    return by_year.reindex(range(by_year.index.min(), by_year.index.max() + 1))


def _by_age(source: str, table: pd.DataFrame) -> pd.DataFrame:
    ages = []
    for header in table.columns:
        if not (age := _AGE_HEADER.fullmatch(header.strip())):
            fix = "Give a column for each age, headed by the age alone"
            raise InputError(source, f"column {quoted(header)}", "its header is not an age", fix)
        ages.append(int(age[1]))
    if not ages or sorted(ages) != list(range(min(ages), min(ages) + len(ages))):
        raise InputError(source, None, "its ages are not consecutive", "Give each age one column")
    return table.set_axis(ages, axis="columns").sort_index(axis="columns")


def _span(labels: pd.Index) -> str:
    return f"{labels.min()} {labels.max()}"


def _rows(table: pd.DataFrame, lead: str, owner: str) -> Lines:
    def field(cell: Any) -> str:
        # Text stays one field, so that the reader refuses it and no age is shifted.
        return "NA" if pd.isna(cell) else re.sub(r"[\s#]+", "_", str(cell).strip()) or "NA"

    return [
        (lead + " ".join(map(field, cells)), f"{owner}year {year}")
        for year, *cells in table.itertuples(name=None)
    ]
