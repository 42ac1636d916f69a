"""The [model] section of a TOML file, and the tables that it names."""

import dataclasses
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import Field, model_validator

import spectrum
from calibrate.errors import InputError
from calibrate.names import Names
from calibrate.schema import Section, invalid
from shoalfit.sea.gear_tables import (
    DEFAULT_GEAR,
    GEAR_COLUMNS,
    open_gear_table,
    read_gears,
    read_length_table,
    tidy_gears,
)
from shoalfit.sea.interaction_table import read_interaction
from shoalfit.sea.species_table import misspelt_columns, open_species_table, read_species
from shoalfit.tables import limits
from shoalfit.tables.toml_files import InputPath

_SETTINGS = {field.name for field in dataclasses.fields(spectrum.Settings)}
# Stored runs are compared key by key on a resume. So any other setting is stored only where it is changed.
_ALWAYS_STORED = ("no_w", "kappa", "lambda_", "n", "p", "r_pp", "w_pp_cutoff", "dt")


def settings_in_use(settings: spectrum.Settings) -> dict[str, Any]:
    """The settings that every model has, and those of the others that differ from their defaults."""
    defaults = dataclasses.asdict(spectrum.Settings())
    given = dataclasses.asdict(settings)
    return {key: value for key, value in given.items() if key in _ALWAYS_STORED or value != defaults[key]}


class ModelSection(Section):
    """A setting left out takes spectrum's default, so read settings from `SeaTables`, not from here."""

    species: InputPath | None = None
    interaction: InputPath | None = None
    gears: InputPath | None = None
    selectivity: dict[str, InputPath] = Field(default_factory=dict)
    mizer_params: InputPath | None = None
    no_w: int | None = Field(None, le=limits.SIZE_BINS)
    kappa: float | None = None
    lambda_: float | None = Field(None, alias="lambda")
    n: float | None = None
    p: float | None = None
    r_pp: float | None = None
    w_pp_cutoff: float | None = None
    dt: float | None = Field(None, ge=1 / limits.STEPS_PER_YEAR)
    spin_up: Annotated[int, Field(ge=0, le=limits.SPIN_UP_YEARS)] | Literal["steady"] = "steady"

    def given_settings(self) -> dict[str, Any]:
        return self.model_dump(include=_SETTINGS, exclude_none=True)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.species is None and self.mizer_params is None:
            raise invalid("it is required but missing", 'Add species = "species.csv"', "species")
        if self.mizer_params is not None:
            held = (_SETTINGS - {"dt"}) | {"species", "interaction"}
            for key in self.model_dump(include=held, exclude_none=True, by_alias=True):
                raise invalid("the object in mizer_params already sets it", "Remove one of the two", key)
        try:
            spectrum.Settings(**self.given_settings())
        except spectrum.TableError as error:
            raise invalid(error.problem, error.fix, str(error.place).split("'")[1]) from None
        return self


@contextmanager
def as_input_errors() -> Iterator[None]:
    try:
        yield
    except spectrum.TableError as error:
        raise InputError(error.source, error.place, error.problem, error.fix) from None


@dataclasses.dataclass(frozen=True, eq=False)
class SeaTables:
    """A model's tables under mizer's current column names, without defaults: NaN is "not given"."""

    species: pd.DataFrame
    interaction: pd.DataFrame | None
    gears: pd.DataFrame | None
    selectivity: dict[str, pd.DataFrame]
    settings: spectrum.Settings
    spin_up: int | Literal["steady"]
    notes: tuple[str, ...] = ()  # what reading ignored or assumed; show them to the user as warnings

    @property
    def species_names(self) -> list[str]:
        return list(self.species["species"])

    @property
    def gear_names(self) -> list[str]:
        return [DEFAULT_GEAR] if self.gears is None else list(dict.fromkeys(self.gears["gear"]))

    def model(self) -> spectrum.Model:
        with as_input_errors():
            return spectrum.Model(self.species, self.interaction, self.gears, self.selectivity, self.settings)

    def to_dict(self) -> dict[str, Any]:
        """Values for strict JSON, without file names or lines, so that moved files compare equal."""
        return {
            "species": _columns(self.species),
            "interaction": None if self.interaction is None else self.interaction.to_numpy().tolist(),
            "gears": None if self.gears is None else _columns(self.gears),
            "selectivity": {gear: _columns(table) for gear, table in self.selectivity.items()},
            "settings": settings_in_use(self.settings),
            "spin_up": self.spin_up,
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        names, matrix = stored["species"]["species"], stored["interaction"]
        return cls(
            _frame(stored["species"]),
            None if matrix is None else pd.DataFrame(matrix, index=names, columns=names),
            None if stored["gears"] is None else _frame(stored["gears"]),
            {gear: _frame(columns) for gear, columns in stored["selectivity"].items()},
            spectrum.Settings(**stored["settings"]),
            stored["spin_up"],
        )


def _columns(frame: pd.DataFrame) -> dict[str, list[Any]]:
    # JSON has neither NaN nor infinity, which R_max may be.
    return {
        str(name): [None if pd.isna(cell) else "inf" if cell == math.inf else cell for cell in cells.tolist()]
        for name, cells in frame.items()
    }


def _frame(columns: dict[str, list[Any]]) -> pd.DataFrame:
    text = ("species", "gear", "sel_func")
    return pd.DataFrame(
        {name: pd.Series(cells, dtype=object if name in text else float) for name, cells in columns.items()}
    )


def read_sea(section: ModelSection) -> SeaTables:
    """Read the tables and match their names. `SeaTables.model()` then checks their values."""
    notes: list[str] = []
    interaction: pd.DataFrame | None
    gears: pd.DataFrame | None
    if section.mizer_params is not None:
        from shoalfit.sea.mizer_params import read_mizer_params

        with as_input_errors():
            species, interaction, gears, settings = read_mizer_params(section.mizer_params, notes)
        settings = dataclasses.replace(settings, **section.given_settings())
        names = Names(species["species"])
    else:
        assert section.species is not None
        table = open_species_table(section.species)
        species, gears = read_species(table, notes)
        names = Names(species["species"])
        interaction = read_interaction(section.interaction, names) if section.interaction else None
        settings = spectrum.Settings(**section.given_settings())
        if gears is not None and section.gears is None:
            gears = tidy_gears(gears, table, names)
    if section.gears is not None:
        if gears is not None:
            notes.append(
                f"{species.attrs['source']}: its gears are ignored in favour of {section.gears.name}."
            )
        table = open_gear_table(section.gears)
        gears = read_gears(table, names)
        notes += misspelt_columns(table, map(table.find, ("species", *GEAR_COLUMNS)), GEAR_COLUMNS)
    gears, selectivity = _with_length_tables(gears, section.selectivity, species)
    return SeaTables(species, interaction, gears, selectivity, settings, section.spin_up, tuple(notes))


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
