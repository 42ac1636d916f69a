"""A saved mizer model that its own tables reproduce, as those tables.

Such a model is stored as tables, a spin-up begins at the standard start, and a `gamma` that mizer derived
follows kappa. Stored calibrations depend on all three. Any other saved model is its arrays: see `saved`.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import spectrum
from calibrate.errors import InputError
from calibrate.names import Names
from shoalfit.sea.gear_tables import read_gears
from shoalfit.sea.saved.model import BY_SPECIES_AND_SIZE, SavedModel
from shoalfit.sea.saved.to_arrays import parts_from
from shoalfit.sea.species_table import read_species
from shoalfit.tables.cells import Sheet
from shoalfit.tables.r_files import table_rows
from shoalfit.tables.table import Table
from spectrum.model import Parts, parts_of

_TOLERANCE = 1e-8
# Features that only a saved model's state, or mizer's way of computing, brings.
_INCIDENTAL = {"saved resource", "largest prey", "kernel wrap-around", "predation floor"}


class Imported(NamedTuple):
    """The tables and settings of a saved model."""

    species: pd.DataFrame
    interaction: pd.DataFrame
    gears: pd.DataFrame
    settings: spectrum.Settings


def as_tables(saved: SavedModel, path: Path, notes: list[str]) -> Imported | None:
    """The model's tables, or None unless they give the plain model with exactly its arrays."""
    theirs = parts_from(saved)
    if (
        theirs.physiology.features - _INCIDENTAL
        or "ft_pred_kernel_e" not in saved.arrays
        or saved.gears.empty
    ):
        return None
    reading_notes: list[str] = []
    try:
        imported = _tables(saved, path, reading_notes)
        if not _same_arrays(theirs, parts_of(_model(imported))):
            return None
    except (InputError, spectrum.TableError, KeyError):
        return None
    notes += reading_notes
    return imported


def _table(frame: pd.DataFrame, path: Path) -> Table:
    return Table(path, Sheet(table_rows(frame, path), row_word="row"))


def _tables(saved: SavedModel, path: Path, notes: list[str]) -> Imported:
    # With every rate given, w_inf only marks where all surplus goes to eggs: in mizer, w_repro_max.
    given = saved.species.assign(w_inf=saved.species.get("w_repro_max", saved.species["w_max"]))
    species, _ = read_species(_table(given, path), notes)
    names = Names(species["species"])
    gears = read_gears(_table(saved.gears, path), names)
    interaction = pd.DataFrame(saved.arrays["interaction"], names.names, names.names)
    interaction.attrs["source"] = path.name
    resource = saved.resource_params
    renewal = float(saved.arrays["rr_pp"][0] / saved.arrays["w_full"][0] ** (resource["n"] - 1))
    settings = spectrum.Settings(
        no_w=saved.arrays["psi"].shape[1],
        kappa=resource["kappa"],
        lambda_=resource["lambda"],
        n=resource["n"],
        p=float(species["p"].iloc[0]),
        r_pp=resource["r_pp"] if np.isclose(resource.get("r_pp", 0), renewal, _TOLERANCE, 0) else renewal,
        w_pp_cutoff=resource["w_pp_cutoff"],
    )
    imported = Imported(species, interaction, gears, settings)
    derived = imported._replace(species=species.drop(columns="gamma"))
    same = np.allclose(_model(derived).species_table["gamma"], species["gamma"], _TOLERANCE, 0)
    return derived if same else imported


def _model(imported: Imported) -> spectrum.Model:
    return spectrum.Model(imported.species, imported.interaction, imported.gears, settings=imported.settings)


def _same_arrays(theirs: Parts, ours: Parts) -> bool:
    def same(one: np.ndarray, other: np.ndarray, floor: float = 0.0) -> bool:
        return one.shape == other.shape and np.allclose(one, other, _TOLERANCE, floor)

    def selection_by_gear(parts: Parts) -> np.ndarray:
        by_gear = np.zeros((len(parts.gears.names), *alive.shape))
        by_gear[parts.gears.gear, parts.gears.species] = parts.gears.selection
        return by_gear[np.argsort(parts.gears.names)] * alive

    saved, built = theirs.physiology, ours.physiology
    if built.features or not same(saved.grid.w_full, built.grid.w_full):
        return False
    alive = built.alive
    stops_growing = built.psi[np.arange(len(alive)), built.end - 1] == 1
    rates = [field for field in BY_SPECIES_AND_SIZE.values() if field != "initial_n"]
    return (
        bool((stops_growing | (built.end == built.grid.no_w)).all())
        and all(same(getattr(saved, field)[alive], getattr(built, field)[alive]) for field in rates)
        and all(
            same(getattr(saved, field), getattr(built, field))
            for field in ("first", "resource_renewal", "resource_capacity")
        )
        and same(theirs.r_max, ours.r_max)
        and same(saved.kernel, built.kernel, 1e-10)
        and same(selection_by_gear(theirs), selection_by_gear(ours), 1e-12)
    )
