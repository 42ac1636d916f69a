"""A sea's model as it was read, by value: its tables, or the arrays of a saved mizer model."""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

import spectrum
from calibrate.errors import InputError
from calibrate.names import Names
from shoalfit.sea.gear_tables import (
    DEFAULT_GEAR,
    GEAR_COLUMNS,
    open_gear_table,
    read_gears,
    read_length_table,
    tidy_gears,
)
from shoalfit.sea.interaction_table import read_interaction
from shoalfit.sea.mizer_params import as_tables
from shoalfit.sea.model_section import ModelSection, SpinUp
from shoalfit.sea.saved.model import Per, SavedModel
from shoalfit.sea.saved.reading import read_saved_model
from shoalfit.sea.saved.to_arrays import parts_from
from shoalfit.sea.saved.tuned_folder import is_tuned_folder, read_tuned_model
from shoalfit.sea.size_tables import LAYOUTS, read_size_table, with_size_tables
from shoalfit.sea.species_table import (
    OBSERVED,
    misspelt_columns,
    open_species_table,
    read_observed,
    read_species,
)
from shoalfit.sea.stored_values import restored_table, stored_table
from spectrum.gears import Gears, build_gears
from spectrum.model import model_from, parts_of

__all__ = ["ModelSection", "SeaTables", "as_input_errors", "read_sea", "settings_in_use"]

# Stored runs are compared key by key on a resume. So any other setting is stored only where it is changed.
_ALWAYS_STORED = ("no_w", "kappa", "lambda_", "n", "p", "r_pp", "w_pp_cutoff", "dt")


def settings_in_use(settings: spectrum.Settings) -> dict[str, Any]:
    """The settings that every model has, and those of the others that differ from their defaults."""
    defaults = dataclasses.asdict(spectrum.Settings())
    given = dataclasses.asdict(settings)
    return {key: value for key, value in given.items() if key in _ALWAYS_STORED or value != defaults[key]}


@contextmanager
def as_input_errors() -> Iterator[None]:
    """Report spectrum's complaints about a table as bad input."""
    try:
        yield
    except spectrum.TableError as error:
        raise InputError(error.source, error.place, error.problem, error.fix) from None


@dataclasses.dataclass(frozen=True, eq=False)
class SeaTables:
    """A model's tables under mizer's current column names, without defaults: NaN is "not given".

    If there is a `saved` model, its arrays are the model. `species` then only lists the names, and `gears`
    holds the gears that replace its own or are added to them, if any.
    """

    species: pd.DataFrame
    interaction: pd.DataFrame | None
    gears: pd.DataFrame | None
    selectivity: dict[str, pd.DataFrame]
    settings: spectrum.Settings
    spin_up: SpinUp
    notes: tuple[str, ...] = ()  # what reading ignored or assumed; show them to the user as warnings
    saved: SavedModel | None = None
    keeps_saved_gears: bool = True
    by_size: dict[str, pd.DataFrame] = dataclasses.field(default_factory=dict)  # by their keys in [model]
    per: Per | None = None  # the unit of area or volume, if the user has stated one
    # What only `shoalfit steady` reads, which is not stored with a run: the `OBSERVED` columns by species,
    # and the effort by gear of a saved model that is held as tables.
    observed: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    saved_effort: dict[str, float] = dataclasses.field(default_factory=dict)

    @property
    def species_names(self) -> list[str]:
        """In the model's order."""
        return list(self.species["species"])

    @property
    def gear_names(self) -> list[str]:
        """In the model's order."""
        if self.saved is not None:
            return list(self.model().gears)
        return [DEFAULT_GEAR] if self.gears is None else list(dict.fromkeys(self.gears["gear"]))

    def model(self) -> spectrum.Model:
        """The model, with its values checked and its defaults filled in."""
        with as_input_errors():
            if self.saved is None:
                tables = self.species, self.interaction, self.gears, self.selectivity
                parts = parts_of(spectrum.Model(*tables, self.settings))
            else:
                parts = parts_from(self.saved, self.settings.dt)
                if self.gears is not None:
                    new = build_gears(
                        self.gears, self.selectivity, parts.species_table, parts.physiology.grid.w
                    )
                    parts = parts._replace(gears=_joined(parts.gears, new) if self.keeps_saved_gears else new)
        if self.saved_effort:
            effort = np.array([self.saved_effort.get(gear, 0.0) for gear in parts.gears.names])
            parts = parts._replace(gears=dataclasses.replace(parts.gears, saved_effort=effort))
        return model_from(with_size_tables(parts, self.by_size))

    def to_dict(self) -> dict[str, Any]:
        """Values for strict JSON, without file names or lines, so that moved files compare equal."""
        stored = {
            "species": stored_table(self.species),
            "interaction": None if self.interaction is None else self.interaction.to_numpy().tolist(),
            "gears": None if self.gears is None else stored_table(self.gears),
            "selectivity": {gear: stored_table(table) for gear, table in self.selectivity.items()},
            "settings": settings_in_use(self.settings),
            "spin_up": self.spin_up,
        }
        if self.saved is not None:
            stored |= {"saved": self.saved.to_dict(), "keeps_saved_gears": self.keeps_saved_gears}
        if self.by_size:
            stored["by_size"] = {key: stored_table(table) for key, table in self.by_size.items()}
        if self.per is not None:
            stored["per"] = self.per
        return stored

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """The reverse of `to_dict`."""
        names, matrix = stored["species"]["species"], stored["interaction"]
        return cls(
            species=restored_table(stored["species"]),
            interaction=None if matrix is None else pd.DataFrame(matrix, index=names, columns=names),
            gears=None if stored["gears"] is None else restored_table(stored["gears"]),
            selectivity={gear: restored_table(columns) for gear, columns in stored["selectivity"].items()},
            settings=spectrum.Settings(**stored["settings"]),
            spin_up=stored["spin_up"],
            saved=SavedModel.from_dict(stored["saved"]) if "saved" in stored else None,
            keeps_saved_gears=stored.get("keeps_saved_gears", True),
            by_size={key: restored_table(columns) for key, columns in stored.get("by_size", {}).items()},
            per=stored.get("per"),
        )

    @classmethod
    def of_saved(cls, saved: SavedModel, dt: float = spectrum.Settings.dt, per: Per | None = None) -> Self:
        """A saved model, to be run from its saved state."""
        with as_input_errors():
            settings = parts_from(saved, dt).physiology.settings
        return cls(
            species=saved.species[["species"]],
            interaction=None,
            gears=None,
            selectivity={},
            settings=settings,
            spin_up="saved",
            saved=saved,
            per=per,
            observed=saved.species.filter(OBSERVED).apply(pd.to_numeric, errors="coerce"),
            saved_effort=dict(zip(saved.gear_names, saved.arrays["initial_effort"], strict=True)),
        )


def _joined(saved: Gears, added: Gears) -> Gears:
    return Gears(
        names=saved.names + added.names,
        table=pd.concat([saved.table, added.table], ignore_index=True),
        gear=np.append(saved.gear, added.gear + len(saved.names)),
        species=np.append(saved.species, added.species),
        selection=np.vstack([saved.selection, added.selection]),
        saved_effort=np.append(np.asarray(saved.saved_effort), np.zeros(len(added.names))),
    )


def read_sea(section: ModelSection) -> SeaTables:
    """Read the tables and match their names. `SeaTables.model()` then checks their values."""
    notes: list[str] = []
    with as_input_errors():
        sea = _read_tables(section, notes) if section.mizer_params is None else _read_saved(section, notes)
    names, gears = Names(sea.species_names), sea.gears
    if section.gears is not None:
        if gears is not None or sea.saved is not None:
            source = sea.species.attrs["source"]
            notes.append(f"{source}: its gears are ignored in favour of {section.gears.name}.")
        table = open_gear_table(section.gears)
        gears = read_gears(table, names)
        notes += misspelt_columns(table, map(table.find, ("species", *GEAR_COLUMNS)), GEAR_COLUMNS)
    elif section.selectivity and sea.saved is not None:
        gears = _no_gears(sea.saved, section.selectivity)
    gears, selectivity = _with_length_tables(gears, section.selectivity, sea.species)
    paths = {key: getattr(section, key) for key in LAYOUTS}
    return dataclasses.replace(
        sea,
        gears=gears,
        selectivity=selectivity,
        spin_up=section.spin_up,
        notes=tuple(notes),
        keeps_saved_gears=section.gears is None,
        by_size={key: read_size_table(key, path, names) for key, path in paths.items() if path is not None},
        per=section.per or sea.per,
    )


def _read_tables(section: ModelSection, notes: list[str]) -> SeaTables:
    assert section.species is not None
    settings = spectrum.Settings(**section.given_settings())
    table = open_species_table(section.species)
    species, gears = read_species(table, notes, section.recruitment)
    names = Names(species["species"])
    interaction = read_interaction(section.interaction, names) if section.interaction else None
    if gears is not None and section.gears is None:
        gears = tidy_gears(gears, table, names)
    return SeaTables(
        species, interaction, gears, {}, settings, section.spin_up, observed=read_observed(table)
    )


def _read_saved(section: ModelSection, notes: list[str]) -> SeaTables:
    path = section.mizer_params
    assert path is not None
    if is_tuned_folder(path):
        tuned = read_tuned_model(path)
        return SeaTables.of_saved(tuned.model, section.dt or tuned.dt, tuned.per)
    saved = read_saved_model(path, section.object_)
    sea = SeaTables.of_saved(saved, section.dt or spectrum.Settings.dt)
    tables = None if section.spin_up == "saved" else as_tables(saved, path, notes)
    wraps = (
        f"{path.name}: mizer's Fourier transform lets these predators eat some prey heavier than themselves"
    )
    if tables is None:
        if saved.kernel_wraps:
            notes.append(f"{wraps}. The model was made with that, so shoalfit does the same.")
        return sea
    notes.append(
        f"{path.name}: the abundances saved in it (initial_n, initial_n_pp) are not used. The spin-up begins "
        'at the standard start. To start from them, write spin_up = "saved".'
    )
    if saved.kernel_wraps:
        notes.append(f'{wraps}. shoalfit does the same only with spin_up = "saved".')
    settings = dataclasses.replace(tables.settings, dt=sea.settings.dt)
    return dataclasses.replace(sea, saved=None, **tables._replace(settings=settings)._asdict())


def _no_gears(saved: SavedModel, paths: dict[str, Path]) -> pd.DataFrame:
    """An empty gear table, for gears that are added to a saved model's."""
    for gear, path in paths.items():
        if Names(saved.gear_names).find(gear):
            problem = f"the saved model already has a gear {gear}"
            raise InputError(path, None, problem, "Give this gear another name, or give a whole gear table")
    gears = pd.DataFrame(columns=["species", "gear"], dtype=object)
    gears.attrs["source"] = "gear table"
    return gears


def _with_length_tables(
    gears: pd.DataFrame | None, paths: dict[str, Path], species: pd.DataFrame
) -> tuple[pd.DataFrame | None, dict[str, pd.DataFrame]]:
    """A gear that has a table by length but no rows in the gear table catches the species in that table."""
    tables = {}
    for written, path in sorted(paths.items()):
        if gears is None:
            gears = species[["species"]].assign(gear=DEFAULT_GEAR)
        gear = Names(gears["gear"]).find(written)
        table = tables[gear or written] = read_length_table(path, Names(species["species"]))
        if gear is None:
            added = table.drop_duplicates("species")[["species"]].assign(
                gear=written, sel_func="length_table"
            )
            source = gears.attrs["source"]
            gears = pd.concat([gears, added])
            gears.attrs["source"] = source
    return gears, tables
