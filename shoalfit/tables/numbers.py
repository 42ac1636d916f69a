"""Numbers as spreadsheets write them, with a point or a comma as the decimal mark."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

_PLAIN = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf|infinity)", re.IGNORECASE | re.ASCII)


def _grouped(separator: str, mark: str) -> re.Pattern[str]:
    return re.compile(
        rf"[+-]?[1-9]\d{{0,2}}([{separator} '’])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?", re.ASCII
    )


_GROUPED = {".": _grouped(",", "."), ",": _grouped(".", ",")}


@lru_cache(maxsize=4096)
def readings(text: str) -> dict[str, float]:
    """The value of `text` under each decimal mark that can read it. `1,234` has two; `1,5` has one."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("∞", "inf")
    values = {}
    for mark, other in (".,", ",."):
        groups = _GROUPED[mark].fullmatch(text)
        bare = text.replace(groups[1], "") if groups else text
        if other not in bare and _PLAIN.fullmatch(bare := bare.replace(mark, ".")):
            values[mark] = float(bare)
    return values


def decimal_marks(cells: Iterable[object]) -> set[str]:
    """The marks that a column is seen to use. A column that holds words shows nothing."""
    marks: set[str] = set()
    for cell in cells:
        if isinstance(cell, str) and not is_missing(cell):
            values = readings(cell)
            if not values:
                return set()
            if len(values) == 1:
                marks.update(values)
    return marks


def is_missing(cell: object) -> bool:
    return isinstance(cell, str) and cell.lower() in {
        "",
        "na",
        "n/a",
        "#n/a",
        "<na>",
        "nan",
        "null",
        "-",
        ".",
    }
