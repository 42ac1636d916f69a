"""The Lowestoft file formats: tables of year by age, and survey indices."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from assess.engine import Array
from assess.single.stock import Integers
from calibrate.errors import InputError
from calibrate.names import quoted, tidy
from shoalfit.tables import limits
from shoalfit.tables.in_memory import held_table
from shoalfit.tables.numbers import is_missing
from shoalfit.tables.text import decode, read_bytes

OLDEST_AGE = 200
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?", re.IGNORECASE | re.ASCII)


class Line(NamedTuple):
    """A line of a file, and its words before any comment."""

    path: Path
    number: int
    text: str
    fields: list[str]

    def error(self, problem: str, fix: str) -> InputError:
        is_file = held_table(self.path) is None  # the lines that stand for a DataFrame are not the user's
        return InputError(self.path, f"line {self.number}" if is_file else None, problem, fix)

    @property
    def is_data(self) -> bool:
        first = next((field for field in self.fields if not is_missing(field)), "0")
        return bool(re.fullmatch(r"[-+.,;\d]+([eEdD][-+]?\d+)?", first))

    def numbers(self, count: int, what: str) -> list[float]:
        """The first `count` fields, with NaN for NA. Further fields are ignored."""
        values = [self._value(field, what) for field in self.fields[:count]]
        if len(values) < count:
            problem = f"expected {count} values ({what}) but found {len(values)}"
            raise self.error(problem, "Complete the line, with NA for a missing value, or correct the header")
        return values

    def _value(self, field: str, what: str) -> float:
        if is_missing(field):
            return np.nan
        if _NUMBER.fullmatch(field) and np.isfinite(value := float(field.lower().replace("d", "e"))):
            return value
        fix = "Write a number, or NA for a missing value"
        if re.search("[,;]", field):
            fix = "Separate values with spaces or tabs, and write them with a decimal point and no commas"
        raise self.error(f"{quoted(field)} is not a number (expected {what})", fix)

    def span(self, what: str, least: int, most: int) -> "Span":
        first, last = self.numbers(2, f"the first and last {what}")
        if not (least <= first <= last <= most and first % 1 == last % 1 == 0):
            problem = f"{quoted(' '.join(self.fields[:2]))} is not a range of {what}s"
            raise self.error(
                problem, f"Give the first and last {what}; the file must open with two title lines"
            )
        limits.check_limit(self.path, int(last - first), limits.YEARS, f"{what}s")
        return Span(int(first), int(last), self)


@dataclass(frozen=True)
class Span:
    """A range of years or ages, and the line that declares it."""

    first: int
    last: int
    line: Line

    def __len__(self) -> int:
        return self.last - self.first + 1

    def __str__(self) -> str:
        return f"{self.first} to {self.last}"


@dataclass(frozen=True)
class Table:
    """Values by year and age."""

    years: Span
    ages: Span
    values: Array
    lines: list[Line]  # where each year's values are

    def on(self, years: Integers, ages: Integers) -> Array:
        """The values at those years and ages, with NaN where the table has none."""
        rows, columns = years - self.years.first, ages - self.ages.first
        in_rows = (rows >= 0) & (rows < len(self.years))
        in_columns = (columns >= 0) & (columns < len(self.ages))
        values = np.full((len(years), len(ages)), np.nan)
        values[np.ix_(in_rows, in_columns)] = self.values[np.ix_(rows[in_rows], columns[in_columns])]
        return values


@dataclass(frozen=True)
class Survey:
    name: str
    timing: float
    is_biomass: bool
    table: Table  # already divided by effort


def read_stock_file(path: Path) -> str:
    """Only titles, names and comments can be in a script whose code page is unknown, so that is no error."""
    content = read_bytes(path)
    try:
        return decode(content, path)
    except InputError:
        return decode(re.sub(rb"[\x80-\xff]", b"?", content), path)


def split_lines(path: Path, text: str, skip: int = 0) -> list[Line]:
    """The lines that hold something besides a comment."""
    lines = [
        Line(path, number, line, tidy(line.replace("#N/A", "NA").partition("#")[0].replace("−", "-")).split())
        for number, line in enumerate(text.split("\n"), 1)
    ]
    return [line for line in lines[skip:] if line.fields]


def parse_table(path: Path, text: str, *, one_column: bool = False) -> Table:
    """A table in any of the four layouts. With `one_column` it has no ages, whatever its header says."""
    lines = split_lines(path, text, skip=2)
    if len(lines) < 4:
        fix = "Give two title lines, the years, the ages, the format code and then the values"
        raise InputError(path, f"line {lines[-1].number if lines else 1}", "the file ends too soon", fix)
    years = lines[0].span("year", 0, 9999)
    ages = Span(-1, -1, lines[1]) if one_column else lines[1].span("age", 0, OLDEST_AGE)
    code, body = lines[2].numbers(1, "the format code")[0], lines[3:]
    layouts: dict[float, tuple[int, int]] = {
        1: (len(years), len(ages)),
        2: (1, len(ages)),
        3: (1, 1),
        5: (len(years), 1),
    }
    if code not in layouts:
        fix = "Use 1 (a row a year), 2 (one row for all years), 3 (one value) or 5 (one value a year)"
        raise lines[2].error(f"{quoted(lines[2].fields[0])} is not a format code", fix)
    if code == 5 and len(body) == 1:
        body = [body[0]._replace(fields=[field]) for field in body[0].fields[: len(years)]]
    height, width = layouts[code]
    while len(body) > height and not body[-1].is_data:
        body.pop()  # a footnote
    reason = f"years {years} on line {years.line.number}" if code in (1, 5) else f"format code {code:g}"
    _check_height(body, height, reason, lines[2])
    what = f"ages {ages} on line {ages.line.number}" if width > 1 else "one value"
    values = np.array([line.numbers(width, what) for line in body])
    _refuse_year_column(values, years, body)
    return Table(years, ages, np.broadcast_to(values, (len(years), len(ages))), body * (len(years) // height))


def parse_surveys(path: Path, text: str) -> list[Survey]:
    """The surveys of a file, in its order."""
    lines = split_lines(path, text, skip=2)
    starts = [index for index, line in enumerate(lines) if not line.is_data]
    if not starts or starts[0] != 0:
        fix = "After two title lines, start each survey with a name that begins with a letter"
        raise InputError(
            path, f"line {lines[0].number if lines else 3}", "expected the name of a survey", fix
        )
    return [_survey(lines[start:end]) for start, end in zip(starts, [*starts[1:], len(lines)], strict=True)]


def _survey(lines: list[Line]) -> Survey:
    name = tidy(lines[0].text)[: limits.NAME_LENGTH]
    if len(lines) < 5:
        fix = "Follow a name with years, timing, ages and a row for each year, or put # before a remark"
        raise lines[0].error(f"{quoted(name)} is not followed by a whole survey", fix)
    years = lines[1].span("year", 0, 9999)
    start, end = lines[2].numbers(4, "two flags, then the start and end of the survey")[2:]
    if not (0 <= start <= 1 and 0 <= end <= 1):
        raise lines[2].error(
            "the timing is not within the year", "End the line with two fractions from 0 to 1"
        )
    is_biomass = lines[3].numbers(1, "the first age")[0] == -1
    ages = Span(-1, -1, lines[3]) if is_biomass else lines[3].span("age", 0, OLDEST_AGE)
    body = lines[4:]
    _check_height(body, len(years), f"years {years} on line {years.line.number}", lines[3])
    what = "the effort, then the index" if is_biomass else f"the effort, then ages {ages}"
    rows = np.array([line.numbers(1 + len(ages), what) for line in body])
    _refuse_year_column(rows, years, body)
    effort = np.where(rows[:, :1] > 0, rows[:, :1], np.nan)
    return Survey(name, (start + end) / 2, is_biomass, Table(years, ages, rows[:, 1:] / effort, body))


def _check_height(body: list[Line], height: int, reason: str, header: Line) -> None:
    if len(body) != height:
        line = body[height] if len(body) > height else [header, *body][-1]
        problem = f"expected {height} rows of values ({reason}) but found {len(body)}"
        raise line.error(problem, "Correct the header, or add or remove rows")


def _refuse_year_column(values: Array, years: Span, body: list[Line]) -> None:
    # Surplus columns are ignored, so this slip would otherwise shift every age without a word.
    if len(values) > 1 and np.array_equal(values[:, 0], np.arange(years.first, years.last + 1)):
        raise body[0].error(
            "the rows start with their year", "Remove that column, or move it to the end after #"
        )
