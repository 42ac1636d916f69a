"""The interaction matrix, with predators as rows and prey as columns."""

from pathlib import Path

import pandas as pd

from calibrate.names import Names, listed, name_key, quoted
from shoalfit.tables.table import Column, Table, open_table, refuse_duplicates


def read_interaction(path: Path, species: Names) -> pd.DataFrame:
    """The matrix in the species' order, whatever the file's."""
    table = open_table(path, (*species.names, "predator", "species"))
    worded = (header for header in table.headers if not table.holds_numbers(header))
    label = table.find("predator", "species") or table.row_names or next(worded, None)
    if label is not None and name_key(label) == "prey":
        raise table.error(table.header_line, "the rows are prey", "Put predators in rows and prey in columns")
    prey = columns_by_name(table, table.other_headers([label], species), species)
    _require_all(table, species, list(prey), "column")
    matrix = table.frame({name: table.read(header, Column(name)) for name, header in prey.items()})
    for name, header in prey.items():
        for line in matrix.index[matrix[name] < 0]:
            raise table.error(line, f"{matrix[name][line]:g} is negative", "Give zero or more", header)
    if label is not None:
        predators = table.read(label, Column("predator", "text", names=species))
        refuse_duplicates(predators.to_frame("predator"), ["predator"], path)
        _require_all(table, species, list(predators), "row")
        matrix.index = pd.Index(list(predators))
    elif list(prey) == species.names and len(matrix) == len(prey):
        matrix.index = pd.Index(species.names)
    else:
        problem = "the rows have no names, and the table is not square in the species table's order"
        raise table.error(None, problem, "Add a first column that names each predator")
    return matrix.loc[species.names, species.names]


def columns_by_name(table: Table, headers: list[str], names: Names) -> dict[str, str]:
    """For a table with a column per species or gear: the header of each, in the file's order."""
    found: dict[str, str] = {}
    for header in headers:
        name = names.match(header, table.path, table.place(table.header_line))
        if name in found:
            problem = f"the columns {quoted(found[name])} and {quoted(header)} both mean {name}"
            raise table.error(table.header_line, problem, "Remove one")
        found[name] = header
    return found


def _require_all(table: Table, species: Names, present: list[str], part: str) -> None:
    if missing := [name for name in species.names if name not in present]:
        raise table.error(
            None,
            f"there is no {part} for {listed(missing)}",
            f"Give every species of the species table a {part}, or remove the species there",
        )
