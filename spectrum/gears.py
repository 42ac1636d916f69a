"""The gear table: which gear catches which species, and at what sizes."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit

from spectrum.errors import TableError, named, numbers, refuse_rows, require_columns

SELECTIVITY_COLUMNS = {
    "knife_edge": ("knife_edge_size",),
    "sigmoid_length": ("l50", "l25"),
    "double_sigmoid_length": ("l50", "l25", "l50_right", "l25_right"),
    "sigmoid_weight": ("sigmoidal_weight", "sigmoidal_sigma"),
    "length_table": (),
}
DEFAULT_GEAR = "knife_edge_gear"


@dataclass(frozen=True)
class Gears:
    """A fishery is one gear catching one species: one row of the gear table."""

    names: tuple[str, ...]
    table: pd.DataFrame  # with its defaults filled in
    gear: NDArray[np.int64]  # by fishery
    species: NDArray[np.int64]  # by fishery
    selection: NDArray[np.float64]  # fishery by size: catchability x selectivity
    saved_effort: NDArray[np.float64] | None = None  # by gear: the effort that a model was saved with

    def mortality(self, effort: NDArray[np.float64], species: int) -> NDArray[np.float64]:
        """Species by size: the fishing mortality of an effort by fishery, in a sea of that many species."""
        fishing = np.zeros((species, self.selection.shape[1]))
        np.add.at(fishing, self.species, effort[:, None] * self.selection)
        return fishing


def build_gears(
    given: pd.DataFrame | None,
    by_length: Mapping[str, pd.DataFrame],
    species: pd.DataFrame,
    w: NDArray[np.float64],
) -> Gears:
    """The selection of each row of a gear table. Without one, a single gear catches all mature fish."""
    biology = species.set_index("species")
    table = _completed(named(species[["species"]] if given is None else given, "gear table"), biology)
    without_table = (table.sel_func == "length_table") & ~table.gear.isin(list(by_length))
    refuse_rows(table, without_table, "{gear} has no table by length", "Name one under `selectivity`")
    for gear in sorted(set(by_length) - set(table.gear[table.sel_func == "length_table"])):
        problem = f"'{gear}' has a table by length, but no row here uses it"
        raise TableError(
            str(table.attrs["source"]), None, problem, "Set that gear's sel_func to length_table"
        )
    selection = np.zeros((len(table), w.size))
    for position, (_, row) in enumerate(table.iterrows()):
        length = (w / biology.a[row.species]) ** (1 / biology.b[row.species])
        selection[position] = row.catchability * selectivity_of(row, w, length, by_length)
    names = tuple(dict.fromkeys(table.gear))
    gear_index = pd.Index(names).get_indexer(pd.Index(table.gear)).astype(np.int64)
    return Gears(
        names,
        table,
        gear_index,
        biology.index.get_indexer(pd.Index(table.species)).astype(np.int64),
        selection,
    )


def selectivity_of(
    row: pd.Series, w: NDArray[np.float64], length: NDArray[np.float64], by_length: Mapping[str, pd.DataFrame]
) -> NDArray[np.float64]:
    """By size: the share of the fish that one row of a completed gear table selects. Lengths are in cm."""

    def sigmoid(half: float, quarter: float) -> NDArray[np.float64]:
        return expit(np.log(3) * (length - half) / (half - quarter))

    match row.sel_func:
        case "knife_edge":
            return (w >= row.knife_edge_size).astype(float)
        case "sigmoid_length":
            return sigmoid(row.l50, row.l25)
        case "double_sigmoid_length":
            return sigmoid(row.l50, row.l25) * sigmoid(row.l50_right, row.l25_right)
        case "sigmoid_weight":
            return expit(row.sigmoidal_sigma * np.log(w / row.sigmoidal_weight))
        case _:
            curve = _length_curve(named(by_length[row.gear], f"{row.gear}'s table by length"), row.species)
            return np.interp(length, curve.length_cm, curve.catchability)  # flat beyond the ends


def _length_curve(table: pd.DataFrame, species: str) -> pd.DataFrame:
    require_columns(table, "species", "length_cm", "catchability")
    curve = table[table.species == species].copy()
    if curve.empty:
        fix = "Add its catchability by length, or take it out of that gear in the gear table"
        raise TableError(str(table.attrs["source"]), None, f"there is no row for {species}", fix)
    for column in ("length_cm", "catchability"):
        curve[column] = numbers(curve, column)
        usable = curve[column].between(0, np.inf, inclusive="left")
        refuse_rows(curve, ~usable, f"{column} is {{{column}:g}}", "Give a number of zero or more")
    refuse_rows(curve, curve.length_cm.duplicated(), "length {length_cm:g} is listed twice", "Keep one row")
    return curve.sort_values("length_cm")


def _completed(table: pd.DataFrame, biology: pd.DataFrame) -> pd.DataFrame:
    require_columns(table, "species")
    fix = "Correct the name, or add the species there"
    refuse_rows(table, ~table.species.isin(biology.index), "it is not in the species table", fix)
    for column, default in (("gear", DEFAULT_GEAR), ("sel_func", "knife_edge")):
        table[column] = (
            table[column].astype(object).fillna(default).astype(str) if column in table else default
        )
    refuse_rows(table, table.duplicated(["species", "gear"]), "it is listed twice for {gear}", "Keep one row")
    fix = f"Use one of {', '.join(SELECTIVITY_COLUMNS)}"
    refuse_rows(
        table, ~table.sel_func.isin(list(SELECTIVITY_COLUMNS)), "sel_func '{sel_func}' is unknown", fix
    )

    table["catchability"] = numbers(table, "catchability").fillna(1.0)
    usable = table.catchability.between(0, np.inf, inclusive="left")
    refuse_rows(table, ~usable, "catchability is {catchability:g}", "Give a number of zero or more")
    maturity = table.species.map(biology.w_mat).where(table.sel_func == "knife_edge").astype(float)
    table["knife_edge_size"] = numbers(table, "knife_edge_size").where(lambda size: size.notna(), maturity)
    for form, columns in SELECTIVITY_COLUMNS.items():
        for column in columns:
            table[column] = numbers(table, column)
            usable = table[column].between(0, np.inf, inclusive="left" if form == "knife_edge" else "neither")
            problem = f"{form} needs {column}, which is {{{column}:g}}"
            refuse_rows(table, (table.sel_func == form) & ~usable, problem, "Give a positive number")
    rising = table.sel_func.isin(["sigmoid_length", "double_sigmoid_length"])
    refuse_rows(
        table, rising & (table.l25 >= table.l50), "l25 ({l25:g}) is not below l50 ({l50:g})", "Lower l25"
    )
    reversed_right = (table.sel_func == "double_sigmoid_length") & (table.l25_right <= table.l50_right)
    problem = "l25_right ({l25_right:g}) is not above l50_right ({l50_right:g})"
    refuse_rows(table, reversed_right, problem, "Raise l25_right")
    return table
