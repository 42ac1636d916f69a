"""Weights, maturity, rations and external predators, from their tables."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from assess.multispecies.data import Biology
from assess.multispecies.model import Model
from calibrate.names import Names
from shoalfit.assessments.multispecies import tidy
from shoalfit.assessments.multispecies.settings import Settings
from shoalfit.assessments.multispecies.tidy import AGE, ANY_YEAR, Folder
from shoalfit.tables.table import Column

MOST_AGES = 200


@dataclass(frozen=True)
class BiologyTables:
    biology: pd.DataFrame
    ration: pd.DataFrame | None
    external: pd.DataFrame | None
    fleet_weights: pd.DataFrame | None

    def ages(self, name: str) -> int:
        """The number of ages of a modelled species or an external predator."""
        for frame in (self.biology, self.external):
            if frame is not None and (frame["species"] == name).any():
                return int(frame["age"][frame["species"] == name].max())
        raise KeyError(name)


def _checked(folder: Folder, name: str, owners: list[str], *columns: Column) -> pd.DataFrame:
    frame = folder.read(name, ANY_YEAR, Column("species", "text", names=Names(owners)), AGE, *columns)
    tidy.require_unique(frame, "year", "species", "fleet", "age")
    tidy.require_ages(frame, "age", np.full(len(frame), MOST_AGES))
    for column in columns:
        if column.name == "maturity":
            tidy.require_fraction(frame, column.name)
        elif column.kind == "number" and column.name in frame:
            tidy.require_positive(frame, column.name, or_zero=column.name != "weight_kg")
    if name.startswith("biology") and "spawning_weight_kg" not in frame:
        frame["spawning_weight_kg"] = frame["weight_kg"]
    return frame


def read_biology_tables(folder: Folder, settings: Settings, annual: Folder | None = None) -> BiologyTables:
    """The rows of a species in `annual`'s tables take the place of its rows in `folder`'s."""
    species, predators = list(settings.species), list(settings.active_predators)
    outsiders = [name for name in predators if name not in species]

    def read(name: str, owners: list[str], needed: list[str], *columns: Column) -> pd.DataFrame:
        found = [table for table in (f"{name}_annual", name) if annual and annual.find(table)]
        frames = [_checked(annual, found[0], owners, *columns)] if annual and found else []
        if folder.find(name) or not frames:
            frames.append(_checked(folder, name, owners, *columns))
        frame = pd.concat([frames[0], frames[-1][~frames[-1]["species"].isin(frames[0]["species"])]])
        frame.attrs = frames[0].attrs
        for owner in needed:
            if not (frame["species"] == owner).any():
                fix = "Add them, or correct the name in the run file"
                raise tidy.table_error(frame, None, f"there are no rows for {owner}", fix)
        return frame

    weight, spawning = Column("weight_kg"), Column("spawning_weight_kg", required=False)
    biology = read("biology", species, species, weight, spawning, Column("maturity"))
    ration = external = fleet_weights = None
    if predators:
        ration = read("ration", species + outsiders, predators, Column("ration_kg_per_year"))
    if outsiders:
        external = read("external_predators", outsiders, outsiders, Column("numbers"), weight)
    if folder.find("fleet_weights") or (annual and annual.find("fleet_weights")):
        fleet_weights = read("fleet_weights", species, [], Column("fleet", "text"), weight)
    tables = BiologyTables(biology, ration, external, fleet_weights)
    for frame in (ration, fleet_weights):
        if frame is not None:
            oldest = {name: tables.ages(name) for name in species + outsiders}
            tidy.require_ages(frame, "age", frame["species"].map(oldest).to_numpy())
    for name in species:
        if tables.ages(name) < 2:
            raise tidy.table_error(
                biology, None, f"{name} has only one age", "Give recruits and a plus group at least"
            )
    return tables


def _grid(frame: pd.DataFrame | None, column: str, owner: str, years: range, ages: int) -> np.ndarray:
    assert frame is not None
    return tidy.year_by_age(frame, frame[frame["species"] == owner], column, owner, years, ages)


def _fleet_weight(frame: pd.DataFrame | None, model: Model, years: range, weight: np.ndarray) -> np.ndarray:
    fleet_weight = weight[:, model.fleet_species]
    if frame is not None:
        fleet_of_row = fleet_positions(frame, model)
        for g in np.unique(fleet_of_row):
            fleet = model.fleets[g]
            ages, label = model.species[fleet.species].ages, model.fleet_label(fleet)
            fleet_weight[:, g, :ages] = tidy.year_by_age(
                frame, frame[fleet_of_row == g], "weight_kg", label, years, ages
            )
    return fleet_weight


def fleet_positions(frame: pd.DataFrame, model: Model) -> np.ndarray:
    """The index of each row's fleet, from its species and fleet columns."""
    found = np.full(len(frame), -1)
    for s, species in enumerate(model.species):
        its = {fleet.name: g for g, fleet in enumerate(model.fleets) if fleet.species == s}
        names, rows = Names(its, "fleet"), (frame["species"] == species.name).to_numpy()
        index = {name: its.get(names.find(name) or "", -1) for name in frame["fleet"][rows].unique()}
        found[rows] = frame["fleet"][rows].map(index)
    fix = "Use a fleet that has catches or an index of that species"
    tidy.refuse(frame, found < 0, "'{fleet}' is not a fleet of {species}", fix)
    return found


def build_biology(tables: BiologyTables, model: Model, years: range) -> Biology:
    def by_species(column: str, padding: float) -> np.ndarray:
        values = np.full((len(years), *model.alive.shape), padding)
        for s, species in enumerate(model.species):
            values[:, s, : species.ages] = _grid(tables.biology, column, species.name, years, species.ages)
        return values

    weight = by_species("weight_kg", 1.0)
    predator_weight, ration, numbers = np.zeros((3, len(years), len(model.row_predator)))
    for j, predator in enumerate(model.predators):
        rows, where = model.row_predator == j, (predator.name, years, predator.ages)
        ration[:, rows] = _grid(tables.ration, "ration_kg_per_year", *where)
        if predator.species is None:
            predator_weight[:, rows] = _grid(tables.external, "weight_kg", *where)
            numbers[:, rows] = _grid(tables.external, "numbers", *where)
        else:
            predator_weight[:, rows] = weight[:, predator.species, : predator.ages]
    return Biology(
        weight=weight,
        spawning_weight=by_species("spawning_weight_kg", 1.0),
        maturity=by_species("maturity", 0.0),
        fleet_weight=_fleet_weight(tables.fleet_weights, model, years, weight),
        predator_weight=predator_weight,
        ration=ration,
        external_numbers=numbers,
    )
