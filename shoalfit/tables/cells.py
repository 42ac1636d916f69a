"""Table files to rows of cells. The file's content, not its extension, tells the format."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from calibrate.errors import InputError
from calibrate.names import name_key, tidy
from shoalfit.tables import limits
from shoalfit.tables.frames import frame_rows
from shoalfit.tables.in_memory import held_table
from shoalfit.tables.rows import Cell, Row
from shoalfit.tables.text import decode, read_bytes

HEADER_WITHIN = 60  # rows that are not empty
UNSAVED_FORMULA = "a formula with no saved result"


@dataclass(frozen=True)
class Sheet:
    """The rows that are not empty, from the header on."""

    rows: list[Row]
    separator: str | None = None  # None where cells have fixed places, as in a workbook
    row_word: str = "line"


def read_sheet(path: Path, expected: set[str]) -> Sheet:
    """`expected` holds the name keys of likely columns; they tell the header from titles above it."""
    from shoalfit.tables import r_files

    if (frame := held_table(path)) is not None:
        return Sheet(frame_rows(frame), row_word="row")
    content = read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        return _read_workbook(content, path, expected)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            path, None, "this is an old .xls or a password-protected workbook", "Save it as .xlsx or CSV"
        )
    if r_files.is_r_file(content):
        return Sheet(r_files.table_rows(r_files.parse_rds(content, path), path), row_word="row")
    return _read_delimited(decode(content, path), path, expected)


def _find_header(rows: list[Row], expected: set[str]) -> tuple[int, int]:
    """The header's position among `rows`, and how many expected names it holds."""
    top = [cells for _, cells in rows[:HEADER_WITHIN]]
    matches = [len({name_key(str(cell)) for cell in cells} & expected) for cells in top]
    if max(matches, default=0) >= 2:
        return matches.index(max(matches)), max(matches)
    # Without names to go by, it is the first row that is about as wide as the table.
    widths = [1 + sum(cell != "" for cell in cells[1:]) for cells in top]  # row names have a blank header
    for position, width in enumerate(widths):
        if width >= max(min(2, max(widths)), max(widths) / 2):
            return position, matches[position]
    return 0, 0


def _read_delimited(text: str, path: Path, expected: set[str]) -> Sheet:
    limits.check_limit(path, text.count("\n"), limits.ROWS, "lines")
    limits.check_limit(path, sum(map(text.count, ",;\t|")), limits.CELLS, "cells")

    def merit(separator: str) -> tuple[int, int]:
        rows: list[Row] = []
        with suppress(InputError):  # judge by the rows above the fault; it comes up again if this one wins
            rows.extend(islice(_split(text, separator, path), HEADER_WITHIN))
        position, matches = _find_header(rows, expected)
        return (matches, len(rows[position][1])) if rows else (0, 0)

    merits = {separator: merit(separator) for separator in ",;\t|"}
    separator = max(merits, key=lambda separator: merits[separator])
    if merits[separator][0] < 2 <= merit(" ")[0]:  # as R's write.table saves
        separator = " "
    rows = list(_split(text, separator, path))
    return Sheet(rows[_find_header(rows, expected)[0] :], separator)


def _split(text: str, separator: str, path: Path) -> Iterator[Row]:
    lines: Iterator[str] = io.StringIO(text)
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start, count = 1, 0

    def unclosed_quote() -> InputError:
        problem = 'a quotation mark (") is not closed, or a cell is far too long'
        return InputError(path, f"line {start}", problem, "Close or remove the quotation mark")

    try:
        for raw in reader:
            limits.check_limit(path, len(raw), limits.COLUMNS, "columns")
            limits.check_limit(path, count := count + len(raw), limits.CELLS, "cells")
            # A stray quotation mark swallows the rows below it into one cell.
            swallowed = (line for cell in raw for line in cell.split("\n")[1:])
            if reader.line_num > start and any(
                line.count(separator) >= max(1, len(raw) - 1) for line in swallowed
            ):
                raise unclosed_quote()
            cells: list[Cell] = [tidy(cell) for cell in raw]
            if any(cells) and not re.match(r"```|sep=.?$|# ", str(cells[0])) and cells != ["#"]:
                yield start, cells
            start = reader.line_num + 1
    except csv.Error:
        raise unclosed_quote() from None


def _read_workbook(content: bytes, path: Path, expected: set[str]) -> Sheet:
    try:
        sheets = _worksheets(content, path)
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its zip and XML parsers do
        raise InputError(
            path, None, "this is not an .xlsx workbook, or it is damaged", "Save it again as .xlsx or CSV"
        ) from error
    headers = {name: _find_header(rows, expected) for name, rows in sheets.items() if rows}
    if not headers:
        return Sheet([])
    most = max(matches for _, matches in headers.values())
    best = [name for name, (_, matches) in headers.items() if matches == most]
    if len(best) > 1:
        raise InputError(
            path,
            None,
            f"the table could be on any of the sheets {', '.join(best)}",
            "Save the sheet that is meant as a file of its own",
        )
    return Sheet(sheets[best[0]][headers[best[0]][0] :], row_word="row")


def _worksheets(content: bytes, path: Path) -> dict[str, list[Row]]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    limits.check_limit(path, unpacked, limits.UNPACKED_BYTES, "bytes when unpacked")
    sheets: dict[str, list[Row]] = {}
    count = 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        results, formulas = (
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
            for data_only in (True, False)
        )
        for sheet, formula_sheet in zip(results.worksheets, formulas.worksheets, strict=True):
            if sheet.sheet_state != "visible":
                continue
            sheet.reset_dimensions()  # some programs record the wrong size
            formula_sheet.reset_dimensions()
            rows = sheets[sheet.title] = []
            for line, (saved, typed) in enumerate(zip(sheet.rows, formula_sheet.values, strict=True), 1):
                limits.check_limit(path, count := count + len(saved), limits.CELLS, "cells")
                cells = [_workbook_cell(*pair) for pair in zip(saved, typed, strict=True)]
                while cells and cells[-1] == "":
                    cells.pop()
                if cells:
                    rows.append((line, cells))
                    limits.check_limit(path, len(cells), limits.COLUMNS, "columns")
                    limits.check_limit(path, len(rows), limits.ROWS, "rows")
    return sheets


def _workbook_cell(saved: Any, typed: object) -> Cell:
    if saved.value is None:
        # A formula that gave "" is saved with the type "str".
        return "" if typed is None or saved.data_type == "str" else UNSAVED_FORMULA
    if isinstance(saved.value, int | float) and not isinstance(saved.value, bool):
        return float(saved.value)
    return tidy(str(saved.value))
