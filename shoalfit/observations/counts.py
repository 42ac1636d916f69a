"""Tables of numbers of fish by year and species, and optionally by length."""

from pathlib import Path

import numpy as np
import pandas as pd

from calibrate.names import Names, quoted
from shoalfit.tables.table import Column, Table, open_table, refuse_duplicates
from shoalfit.tables.units import CENTIMETRES, find_with_unit, rescale, with_units

_NUMBER = ("number", "numbers", "count", "abundance", "n", "value")


def read_counts(path: Path, species: list[str], gear: str | None) -> pd.DataFrame:
    """Columns year, species and value, and from_cm and to_cm if the table has lengths.

    A length is the lower edge of its class. Without a column of widths, a species' classes are as wide as
    the least gap between two of them. Where the table has a gear column, `gear` picks its rows.
    """
    lengths, widths = with_units(("length",), CENTIMETRES), with_units(("width",), CENTIMETRES)
    table = open_table(path, ("year", "species", "gear", *_NUMBER, *lengths, *widths))
    rows = table.select(
        Column("year", "integer", aliases=("yr",)),
        Column("species", "text", names=Names(species)),
        Column(_NUMBER[0], blanks=True, aliases=_NUMBER[1:]),
    ).rename(columns={_NUMBER[0]: "value"})
    length = read_centimetres(table, ("length",))
    width = read_centimetres(table, ("width",), blanks=True)
    if length is not None:
        rows = rows.assign(from_cm=length, width=np.nan if width is None else width)
    rows = rows_of_gear(table, rows, gear).dropna(subset="value")
    if rows.empty:
        raise table.error(None, "it has no numbers", "Add them")
    for line in rows.index[rows["value"] < 0]:
        raise table.error(line, "the number is negative", "Give zero or more, or leave the cell blank")
    keys = ["species", "year", *["from_cm"] * (length is not None)]
    refuse_duplicates(rows, keys, path)
    if length is not None:
        least_gap = rows.groupby("species")["from_cm"].transform(_least_gap)
        rows["to_cm"] = rows["from_cm"] + rows.pop("width").fillna(least_gap)
        for line in rows.index[~((rows["from_cm"] >= 0) & (rows["to_cm"] > rows["from_cm"]))]:
            raise table.error(
                line, "the class has a negative length or no width", "Give length_cm and width_cm"
            )
        in_order = rows.sort_values(keys)
        overlap = in_order.groupby(["species", "year"])["to_cm"].shift() - in_order["from_cm"]
        for line in overlap.index[overlap > 1e-6]:
            raise table.error(line, "the class overlaps the one below it", "Check length_cm and width_cm")
    return rows.sort_values(keys)


def _least_gap(edges: pd.Series) -> float:
    gaps = np.diff(np.unique(edges))
    return float(gaps.min()) if gaps.size else np.nan


def read_centimetres(table: Table, names: tuple[str, ...], blanks: bool = False) -> pd.Series | None:
    """The first of those columns that the table has. Its header must state the unit."""
    found = find_with_unit(table, names, CENTIMETRES)
    if found is None:
        return None
    header, unit = found
    if unit is None:
        fix = f"Write '{header}_cm' or '{header}_mm'"
        raise table.error(table.header_line, "the unit is not stated", fix, header)
    return rescale(table.read(header, Column(header, blanks=blanks)), CENTIMETRES[unit])


def rows_of_gear(table: Table, rows: pd.DataFrame, gear: str | None) -> pd.DataFrame:
    """Those of that gear, if the table has a gear column."""
    header = table.find("gear", "fleet")
    if header is None or gear is None:
        return rows
    written = table.read(header, Column("gear", "text"))
    chosen = written.map(Names([gear]).find).notna()
    if not chosen.any():
        raise table.error(
            None, f"there are no values for the gear {quoted(gear)}", "Add them, or check the name"
        )
    return rows[chosen]
