"""The one table reader. CSV, TSV, .xlsx and .rds files, and DataFrames, all give the same frame."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

import pandas as pd

from calibrate.errors import InputError
from calibrate.names import Names, listed, name_key, nearest, quoted
from shoalfit.tables.cells import UNSAVED_FORMULA, Sheet, read_sheet
from shoalfit.tables.in_memory import held_table
from shoalfit.tables.numbers import decimal_marks, is_missing, readings
from shoalfit.tables.rows import Cell, Row

Kind = Literal["number", "integer", "text"]

ROW_NAMES = "(row names)"
# What R, readr and pandas call a column of row names when they save it again.
_ROW_NAME_HEADER = re.compile(r"|X(\.\d+)?|X1|\.\.\.\d+|Unnamed: \d+|row\.?names?", re.IGNORECASE)
_TOTALS = {"total", "totals", "sum", "grandtotal"}
_FOOTNOTE = re.compile(r"[#*]|(sources?|notes?)\b", re.IGNORECASE)


@dataclass(frozen=True)
class Column:
    """A column to read. Headers match `name` or an alias whatever their case, spaces and punctuation."""

    name: str
    kind: Kind = "number"
    required: bool = True  # an optional column that the file lacks is left out of the frame
    blanks: bool = False  # whether cells may be empty or NA; they become NaN
    aliases: tuple[str, ...] = ()
    infinite: bool = False  # whether Inf is a value
    names: Names | None = None  # for text: the allowed values, whose spelling the frame takes
    words: tuple[tuple[str, float], ...] = ()  # for numbers: words that stand for a value


def read_table(
    path: str | Path, *columns: Column, others: Kind | None = None, expected: Iterable[str] = ()
) -> pd.DataFrame:
    """Read `columns`, indexed by line in the file, with the file's name in `attrs["source"]`.

    Further columns are ignored, unless `others` gives their kind: then they follow under their own
    headers, with blanks allowed. `expected` names some of them, to help find the header.
    """
    spellings = [spelling for column in columns for spelling in (column.name, *column.aliases)]
    return open_table(path, [*spellings, *expected]).select(*columns, others=others)


def open_table(path: str | Path, expected: Iterable[str]) -> "Table":
    """For a reader that must see the headers before it knows which columns to select."""
    return Table(Path(path), read_sheet(Path(path), {name_key(name) for name in expected} - {""}))


def refuse_duplicates(frame: pd.DataFrame, keys: Sequence[str], source: str | Path | None = None) -> None:
    """Stop at the first row whose `keys` repeat an earlier row's."""
    seen: dict[tuple[object, ...], int] = {}
    for line, values in zip(frame.index, frame[list(keys)].itertuples(index=False, name=None), strict=True):
        if values in seen:
            what = ", ".join(f"{key} {value}" for key, value in zip(keys, values, strict=True))
            source = source or frame.attrs["source"]
            row_word = "line" if held_table(source) is None else "row"
            raise InputError(
                source,
                f"{row_word} {line}",
                f"{what} is already on {row_word} {seen[values]}",
                "Keep one of the two, or combine them",
            )
        seen[values] = line


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


class Table:
    """A file's cells by header, before they are read as numbers or names."""

    def __init__(self, path: Path, sheet: Sheet) -> None:
        self.path, self._separator, self._row_word = path, sheet.separator, sheet.row_word
        if not sheet.rows:
            raise InputError(path, None, "the file is empty", "Save the table again, with its header")
        self.header_line, header_cells = sheet.rows[0]
        headers = [as_text(cell) for cell in header_cells]
        body = _without_footer(sheet.rows[1:])
        if not body:
            raise self.error(None, "there are no rows below the header", "Add the data")
        if self._separator and _has_unheaded_row_names(headers, body, self._separator):
            headers.insert(0, "")
        self.lines = [line for line, _ in body]
        self._cells: dict[str, list[Cell]] = {}
        self._repeated: set[str] = set()
        self._unheaded: list[int] = []
        self._fill(headers, body)
        self._refuse_second_header(body[0][1])

    def _fill(self, headers: list[str], body: list[Row]) -> None:
        width = max(position for position, header in enumerate(headers, 1) if header or position == 1)
        for line, cells in body:
            too_long = any(cell != "" for cell in cells[len(headers) :])
            if self._separator and (len(cells) < width or too_long):
                raise self.error(
                    line,
                    f"there are {len(cells)} cells, but the header has {len(headers)}",
                    "Give every column one cell, even if empty, and quote values that hold "
                    + quoted(self._separator.replace("\t", "a tab")),
                )
        for position in range(max(len(headers), *(len(cells) for _, cells in body))):
            header = headers[position] if position < len(headers) else ""
            column = [cells[position] if position < len(cells) else "" for _, cells in body]
            if not header and all(cell == "" for cell in column):
                continue
            if _ROW_NAME_HEADER.fullmatch(header) and _counts_rows(column):
                continue
            if not header and ROW_NAMES in self._cells:
                self._unheaded.append(position + 1)
                continue
            if (header or ROW_NAMES) in self._cells:
                self._repeated.add(header)
            self._cells[header or ROW_NAMES] = column

    def _refuse_second_header(self, first_row: list[Cell]) -> None:
        """Units there may differ from those that the headers imply, so the row cannot just be skipped."""
        words = [cell for cell in first_row if isinstance(cell, str) and not readings(cell)]
        above_numbers = [
            cells[0] for h, cells in self._cells.items() if not is_missing(cells[0]) and self.holds_numbers(h)
        ]
        if len(words) == len(first_row) and "" in words and above_numbers:
            raise self.error(
                self.lines[0],
                f"this row looks like units or a second header ({listed(above_numbers, 3)})",
                "Check that the values are in the units that the manual gives, and delete the row",
            )

    @property
    def headers(self) -> list[str]:
        return list(self._cells)

    @property
    def row_names(self) -> str | None:
        """The header of R's row-name column, unless there is none or it only numbers the rows."""
        return next((h for h in self._cells if h == ROW_NAMES or _ROW_NAME_HEADER.fullmatch(h)), None)

    def place(self, line: int | None, header: str | None = None) -> str | None:
        parts = [f"{self._row_word} {line}" if line else "", f"column {quoted(header)}" if header else ""]
        return ", ".join(filter(None, parts)) or None

    def error(self, line: int | None, problem: str, fix: str, header: str | None = None) -> InputError:
        return InputError(self.path, self.place(line, header), problem, fix)

    def find(self, *spellings: str) -> str | None:
        """The header that matches the earliest of `spellings`, if any does."""
        for spelling in spellings:
            found = [header for header in self._cells if name_key(header) == name_key(spelling)]
            if len(found) > 1 and any(self._cells[header] != self._cells[found[0]] for header in found):
                problem = f"the columns {' and '.join(map(quoted, found))} both mean {spelling}"
                raise self.error(self.header_line, problem, "Remove or rename one")
            if found:
                return found[0]
        return None

    def other_headers(self, used: Iterable[str | None], names: Names | None = None) -> list[str]:
        """The rest of a table with a column per species, gear or age, less row names and totals.

        Given the `names` that are wanted, it also leaves out remarks: other columns that hold no number.
        """
        if self._unheaded:
            problem = f"column {self._unheaded[0]} has values but no name"
            raise self.error(self.header_line, problem, "Name the column or remove it")
        skipped = {*used, self.row_names}
        if names is not None:
            skipped |= {h for h in self._cells if not names.find(h) and not self.holds_numbers(h)}
        return [h for h in self._cells if h not in skipped and name_key(h) not in _TOTALS]

    def holds_numbers(self, header: str) -> bool:
        return any(not isinstance(cell, str) or readings(cell) for cell in self._cells[header])

    def select(self, *columns: Column, others: Kind | None = None) -> pd.DataFrame:
        found = {column: self.find(column.name, *column.aliases) for column in columns}
        for column, header in found.items():
            if header is None and column.required:
                raise self.missing(column.name, [h for h in self._cells if h not in found.values()])
        data = {column.name: self.read(header, column) for column, header in found.items() if header}
        if others:
            for header in self.other_headers(found.values()):
                data[header] = self.read(header, Column(header, others, blanks=True))
        return self.frame(data)

    def frame(self, data: dict[str, pd.Series]) -> pd.DataFrame:
        frame = pd.DataFrame(data, index=pd.Index(self.lines, name="line"))
        frame.attrs["source"] = self.path.name
        return frame

    def missing(self, name: str, candidates: Iterable[str] = ()) -> InputError:
        close = nearest(name, candidates)
        return self.error(
            self.header_line,
            f"there is no column '{name}' (the header has {listed(self._cells)})",
            f"Rename {quoted(close)} to '{name}', or add the column" if close else "Add the column",
        )

    def read(self, header: str, column: Column) -> pd.Series:
        """The cells under `header`, read as `column` says."""
        if header in self._repeated:
            raise self.error(self.header_line, f"two columns are called {quoted(header)}", "Remove one")
        values: list[str | float] = []
        known: dict[Cell, str | float] = {}
        for line, cell in zip(self.lines, self._cells[header], strict=True):
            if cell not in known:
                known[cell] = self._value(cell, line, header, column)
            values.append(known[cell])
        kinds = {"text": object, "number": float, "integer": float if column.blanks else int}
        return pd.Series(values, index=pd.Index(self.lines, name="line"), dtype=kinds[column.kind])

    def _value(self, cell: Cell, line: int, header: str, column: Column) -> str | float:
        if cell == UNSAVED_FORMULA:
            raise self.error(
                line, f"this is {cell}", "Open the workbook in a spreadsheet and save it", header
            )
        if is_missing(cell):
            if column.blanks:
                return math.nan
            raise self.error(line, "the value is missing", "Fill it in, or remove the row", header)
        if column.kind == "text":
            text = as_text(cell)
            return column.names.match(text, self.path, self.place(line, header)) if column.names else text
        for word, value in column.words:
            if name_key(as_text(cell)) == name_key(word):
                return value
        number = self._number(cell, line, header) if isinstance(cell, str) else cell
        if math.isinf(number) and not column.infinite:
            raise self.error(line, f"{quoted(cell)} is infinite", "Give a finite number", header)
        if column.kind == "integer" and not (number.is_integer() and abs(number) < 2**53):
            raise self.error(line, f"{quoted(cell)} is not a whole number", "Give a whole number", header)
        return number

    def _number(self, text: str, line: int, header: str) -> float:
        values = readings(text)
        if not values:
            fix = "Write the number alone, without units or notes"
            if line == self.lines[0]:
                fix += "; if this row holds units or a second header, delete it"
            raise self.error(line, f"{quoted(text)} is not a number", fix, header)
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        marks = self._marks[header] or set().union(*self._marks.values())
        if not marks and "." in text and self._points_are_decimal(header):
            marks = {"."}
        if len(marks) != 1:
            raise self.error(
                line,
                f"{quoted(text)} could be {values['.']:g} or {values[',']:g}, "
                "and the other numbers do not settle which mark is the decimal one",
                "Save it without thousands separators, or with a fourth decimal place",
                header,
            )
        return values[next(iter(marks))]

    @cached_property
    def _marks(self) -> dict[str, set[str]]:
        return {header: decimal_marks(cells) for header, cells in self._cells.items()}

    def _points_are_decimal(self, header: str) -> bool:
        """With nothing else to go by. Semicolons, or 850 beside 19.644, hint at thousands points."""
        if self._separator == "\t":
            return not any(as_text(cell).isdigit() for cell in self._cells[header])
        return self._separator != ";"


def _without_footer(body: list[Row]) -> list[Row]:
    while body:
        filled = [as_text(cell) for cell in body[-1][1] if cell != ""]
        words = [text for text in filled if not readings(text)]
        is_total = len(words) == 1 and name_key(words[0]) in _TOTALS
        if filled and not is_total and not (len(filled) == 1 and _FOOTNOTE.match(filled[0])):
            break
        body.pop()
    return body


def _has_unheaded_row_names(headers: list[str], body: list[Row], separator: str) -> bool:
    """R's write.table() gives the row names no header, so that every row is one cell longer."""
    names = [as_text(cells[0]) for _, cells in body]
    return (
        all(len(cells) == len(headers) + 1 for _, cells in body)
        and any(cells[-1] != "" for _, cells in body)
        and len(set(names)) == len(names)
        # Between commas, the extra cell could as well come from a decimal comma.
        and (separator != "," or _counts_rows(list(names)))
    )


def _counts_rows(column: list[Cell]) -> bool:
    """Whether row names are only R's or pandas' row numbers, which start at 1 or 0."""
    numbers = [as_text(cell) for cell in column]
    return set(numbers) in ({str(i + first) for i in range(len(column))} for first in (0, 1))
