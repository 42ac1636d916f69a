"""What the readers of the tidy tables share: finding a table, and refusing a row by its line."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from calibrate.errors import InputError
from shoalfit.tables.table import Column, read_table, refuse_duplicates
from shoalfit.tables.text import read_text

_SUFFIXES = (".csv", ".tsv", ".xlsx", ".rds")
# Shares rounded to two decimal places can miss 1 by this much.
SUM_TOLERANCE = 0.0101

YEAR = Column("year", "integer")
ANY_YEAR = Column("year", "integer", required=False)
AGE = Column("age", "integer")


@dataclass
class Folder:
    """Where the tables are. `used` gathers the files read, for the record of a result's inputs."""

    place: Path
    used: list[Path] = field(default_factory=list)

    def find(self, name: str) -> Path | None:
        paths = (self.place / f"{name}{suffix}" for suffix in _SUFFIXES)
        return next((path for path in paths if path.is_file()), None)

    def read(self, name: str, *columns: Column) -> pd.DataFrame:
        path = self.find(name)
        if path is None:
            wanted = ", ".join(column.name for column in columns if column.required)
            fix = f"Add it, with the columns {wanted}, or name the folder of the tables with --data"
            raise InputError(self.place / f"{name}.csv", None, "the table does not exist", fix)
        self.used.append(path)
        frame = read_table(path, *columns)
        frame.attrs["source"] = str(path)
        return frame


def input_texts(paths: Iterable[Path]) -> dict[str, str]:
    """Each file's text by its name; a checksum stands for a workbook or an R file."""
    return {
        path.name: f"sha256 {hashlib.sha256(path.read_bytes()).hexdigest()}"
        if path.suffix in (".xlsx", ".rds")
        else read_text(path)
        for path in paths
    }


def table_error(frame: pd.DataFrame, line: object, problem: str, fix: str) -> InputError:
    return InputError(frame.attrs["source"], None if line is None else f"line {line}", problem, fix)


def refuse(frame: pd.DataFrame, bad: pd.Series | np.ndarray, problem: str, fix: str) -> None:
    """Stop at the first `bad` row. The texts may name its cells, as in "{age}"."""
    if bad.any():
        line = frame.index[np.asarray(bad)][0]
        cells = {str(name): frame.at[line, name] for name in frame.columns}
        raise table_error(frame, line, problem.format(**cells), fix.format(**cells))


def require_positive(frame: pd.DataFrame, column: str, or_zero: bool = False) -> None:
    bad = frame[column] < 0 if or_zero else frame[column] <= 0
    refuse(
        frame, bad, f"{column} is {{{column}:g}}", f"Give a number {'of 0 or more' if or_zero else 'above 0'}"
    )


def require_fraction(frame: pd.DataFrame, column: str) -> None:
    bad = (frame[column] < 0) | (frame[column] > 1)
    refuse(frame, bad, f"{column} is {{{column}:g}}", "Give a fraction from 0 to 1")


def require_unique(frame: pd.DataFrame, *keys: str) -> None:
    present = [key for key in keys if key in frame]
    if frame.duplicated(present).any():
        refuse_duplicates(frame, present)


def require_ages(frame: pd.DataFrame, column: str, oldest: np.ndarray) -> None:
    refuse(
        frame.assign(oldest=oldest),
        (frame[column] < 1) | (frame[column] > oldest),
        f"{column} {{{column}}} is outside the ages 1 to {{oldest}}",
        "Add older fish to the plus group, and leave out age 0",
    )


def positions(names: pd.Series, order: Sequence[str]) -> np.ndarray:
    return pd.Index(order).get_indexer(pd.Index(names))


def year_by_age(
    frame: pd.DataFrame, rows: pd.DataFrame, column: str, owner: str, years: range, ages: int
) -> np.ndarray:
    """[T, ages] from one owner's `rows`, which must have them all. Rows with no year hold for all years."""
    grid = np.full((len(years), ages), np.nan)
    by_year = "year" in rows and rows["year"].notna().any()
    if by_year:
        rows = rows[rows["year"].between(years[0], years[-1])]
        grid[rows["year"].astype(int) - years[0], rows["age"] - 1] = rows[column]
    else:
        grid[:, rows["age"] - 1] = rows[column]
    if np.isnan(grid).any():
        year, age = np.argwhere(np.isnan(grid))[0]
        when = f"year {years[year]}, " if by_year else ""
        fix = f"Add it: every age from 1 to {ages} needs its {column}"
        fix += f" in every year from {years[0]} to {years[-1]}" if when else ""
        raise table_error(frame, None, f"there is no row for {when}{owner}, age {age + 1}", fix)
    return grid


def within(frame: pd.DataFrame, years: range, chosen: bool) -> pd.DataFrame:
    """The observations of `years`. Others are left out only if the user has `chosen` the years."""
    inside = frame["year"].between(years[0], years[-1])
    problem = f"year {{year}} is outside those of the catches, {years[0]} to {years[-1]}"
    refuse(frame, ~inside & (not chosen), problem, "Correct it, or set years = [first, last] in the run file")
    return frame[inside]
