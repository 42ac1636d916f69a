"""The gear table, and tables of catchability by length."""

from pathlib import Path

import pandas as pd

from calibrate.names import Names, listed, one_spelling, quoted
from shoalfit.sea.measures import missing_measure
from shoalfit.tables import limits
from shoalfit.tables.table import Column, Table, open_table, refuse_duplicates
from shoalfit.tables.units import CENTIMETRES, find_with_unit, rescale, with_units

_NUMBERS = (
    *("catchability", "knife_edge_size", "l50", "l25", "l50_right", "l25_right"),
    *("sigmoidal_weight", "sigmoidal_sigma"),
)
GEAR_COLUMNS = ("gear", "sel_func", *_NUMBERS)
DEFAULT_GEAR = "knife_edge_gear"  # mizer's name for it
_FORMS = Names(("knife_edge", "sigmoid_length", "double_sigmoid_length", "sigmoid_weight", "length_table"))


def gear_columns() -> list[Column]:
    return [
        Column(name, "number" if name in _NUMBERS else "text", required=False, blanks=True)
        for name in GEAR_COLUMNS
    ]


def open_gear_table(path: Path) -> Table:
    return open_table(path, ("species", *GEAR_COLUMNS))


def read_gears(table: Table, species: Names) -> pd.DataFrame:
    keys = Column("species", "text", names=species), Column("gear", "text")
    return tidy_gears(table.select(*keys, *gear_columns()[1:]), table, species)


def tidy_gears(gears: pd.DataFrame, table: Table, species: Names) -> pd.DataFrame:
    """One spelling for each gear and form; rows by gear, as first met, and then in the species' order."""
    gears = gears.reindex(columns=["species", *GEAR_COLUMNS])
    gears["gear"] = one_spelling(gears["gear"].astype(object).fillna(DEFAULT_GEAR))
    limits.check_limit(table.path, gears["gear"].nunique(), limits.GEARS, "gears")
    refuse_duplicates(gears, ["species", "gear"], table.path)
    for line, written in gears["sel_func"].dropna().items():
        if _FORMS.find(written) is None:
            problem = f"shoalfit has no selectivity function {quoted(written)}"
            raise table.error(int(str(line)), problem, f"Use one of {listed(_FORMS.names)}", "sel_func")
    gears["sel_func"] = gears["sel_func"].map(_FORMS.find, na_action="ignore")
    ranks = {"gear": list(dict.fromkeys(gears["gear"])), "species": species.names}
    gears = gears.sort_values(list(ranks), key=lambda names: names.map(ranks[str(names.name)].index))
    return gears.dropna(axis="columns", how="all")


def read_length_table(path: Path, species: Names) -> pd.DataFrame:
    """Columns species, length_cm and catchability, in the species' order and then by length."""
    table = open_table(path, ("species", "catchability", *with_units(("length",), CENTIMETRES)))
    frame = table.select(Column("species", "text", names=species), Column("catchability"))
    header, unit = find_with_unit(table, ("length",), CENTIMETRES) or (None, None)
    if header is None or unit is None:
        raise missing_measure(table, "length_cm", "centimetres", table.headers)
    frame.insert(1, "length_cm", rescale(table.read(header, Column("length")), CENTIMETRES[unit]))
    refuse_duplicates(frame, ["species", "length_cm"], path)
    return frame.sort_values("length_cm").sort_values(
        "species", key=lambda names: names.map(species.names.index), kind="stable"
    )
