"""What `shoalfit steady` reads: a model, its effort, and the observations to tune it to."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

import spectrum
from calibrate.errors import InputError
from calibrate.names import Names, listed
from calibrate.schema import Section
from shoalfit.sea.likely_mistakes import model_warnings
from shoalfit.sea.measures import find_mass
from shoalfit.sea.model_section import ModelSection
from shoalfit.sea.sea_tables import SeaTables, read_sea
from shoalfit.sea.series import read_effort
from shoalfit.sea.species_table import OBSERVED
from shoalfit.simulation.model_file import Effort, SimulateSection, constant_effort
from shoalfit.tables.table import Column, open_table, refuse_duplicates
from shoalfit.tables.toml_files import InputPath, read_toml
from shoalfit.tables.units import TONNES, rescale

Level = Annotated[float, Field(ge=0, lt=1)]
_TARGETS = (*OBSERVED, "age_mat", "reproduction_level")


class SteadySection(Section):
    """The keys of [steady]. None is needed."""

    effort: Effort | dict[str, Effort] | None = None
    observed: InputPath | None = None  # a table by species, whose values replace the species table's
    reproduction_level: Level | dict[str, Level] | None = None
    match_growth: bool = True
    match_biomass: bool = True
    rescale: bool | None = None  # by default, only if total biomass is off by more than a factor of 2


class TuningFile(Section):
    """The sections of the file."""

    model: ModelSection
    steady: SteadySection = SteadySection()
    simulate: SimulateSection = SimulateSection()  # its effort serves, if [steady] has none


@dataclass(frozen=True)
class TuningPlan:
    """Everything read and checked; nothing tuned yet."""

    source: Path  # for messages
    sea: SeaTables
    model: spectrum.Model
    effort: pd.Series  # by gear
    targets: pd.DataFrame  # by species: the OBSERVED columns, age_mat and reproduction_level; NaN is none
    options: SteadySection
    warnings: list[str]


def read_tuning(path: Path) -> TuningPlan:
    """Read a TOML file, or the keywords that stand for one."""
    file = read_toml(path, TuningFile)
    section = file.model
    if section.mizer_params is not None:
        section = section.model_copy(update={"spin_up": "saved"})
    source = section.mizer_params or path
    sea = read_sea(section)
    model = sea.model()
    warnings = model_warnings(sea, model, uses_observed=True)
    effort = _effort(file, sea, source, warnings)
    return TuningPlan(
        source, sea, model, effort, _targets(file.steady, sea, model, source), file.steady, warnings
    )


def _effort(file: TuningFile, sea: SeaTables, source: Path, warnings: list[str]) -> pd.Series:
    given = file.simulate.effort if file.steady.effort is None else file.steady.effort
    if isinstance(given, Path):
        schedule = read_effort(given, sea.gear_names, within_years=True)
        rows = pd.concat([schedule.spin_up.to_frame().T, schedule.by_year]).dropna(how="all")
        warnings.append(f"{given.name}: the model is tuned at this table's earliest effort.")
        return rows.iloc[0].reindex(sea.gear_names).fillna(0.0)
    if given is None and not sea.saved_effort:
        warnings.append("No effort is given, so the model is tuned without fishing.")
        given = 0.0
    return constant_effort(given, sea, source, "steady")


def _targets(options: SteadySection, sea: SeaTables, model: spectrum.Model, source: Path) -> pd.DataFrame:
    if "error" in sea.observed.attrs:
        raise sea.observed.attrs["error"]
    names, table = Names(model.species), model.species_table.set_index("species")
    targets = (
        sea.observed.reset_index(drop=True)
        .reindex(range(len(table)), columns=_TARGETS)
        .set_index(table.index)
    )
    with np.errstate(all="ignore"):  # the age at which the von Bertalanffy curve reaches w_mat
        by_curve = (
            table["t0"] - np.log(1 - (table["w_mat"] / table["w_inf"]) ** (1 / table["b"])) / table["k_vb"]
        )
    targets["age_mat"] = table["age_mat"].fillna(by_curve.where(np.isfinite(by_curve)))
    if options.observed is not None:
        targets.update(_read_observed(options.observed, names, sea.per))
    if isinstance(options.reproduction_level, dict):
        for name, level in options.reproduction_level.items():
            targets.loc[
                names.match(name, source, "key 'steady.reproduction_level'"), "reproduction_level"
            ] = level
    elif options.reproduction_level is not None:
        targets["reproduction_level"] = options.reproduction_level
    targets["biomass_observed"] = targets["biomass_observed"].where(targets["biomass_observed"] != 0)

    def refuse(rows: pd.Series, problem: str, fix: str) -> None:
        if rows.any():
            raise InputError(options.observed or source, listed(targets.index[rows], 6), problem, fix)

    if options.match_growth:
        refuse(
            targets["age_mat"] <= 0, "the age at maturity is not above 0", "Correct age_mat, or k_vb and t0"
        )
    if options.match_biomass:
        observed = targets["biomass_observed"]
        refuse((observed < 0) | np.isinf(observed), "biomass_observed is negative or infinite", "Correct it")
        too_high = observed.notna() & (targets["biomass_cutoff"] >= table["w_max"])
        refuse(
            too_high, "biomass_cutoff is not below w_max, so no fish would count", "Lower it; it is in grams"
        )
    levels = targets["reproduction_level"]
    refuse((levels < 0) | (levels >= 1), "reproduction_level is not from 0 to below 1", "Correct it")
    return targets


def _read_observed(path: Path, species: Names, per: str | None) -> pd.DataFrame:
    """Masses are in grams, as in mizer, unless the header states a unit, as in biomass_t."""
    table = open_table(path, ("species", *_TARGETS))
    numbers = (
        Column(name, required=False, blanks=True) for name in _TARGETS if not name.endswith("observed")
    )
    frame = table.select(Column("species", "text", names=species), *numbers)
    for name in ("biomass", "yield"):
        if found := find_mass(table, (f"{name}_observed", name), per):
            header, unit = found
            if unit is None and header != table.find(f"{name}_observed"):
                fix = f"Add it to the header, as in '{name}_t' or '{name}_g'"
                raise table.error(table.header_line, "the unit is not stated", fix, header)
            masses = table.read(header, Column(name, blanks=True))
            frame[f"{name}_observed"] = rescale(masses, TONNES[unit or "g"] - TONNES["g"])
    if frame.shape[1] == 1:
        raise table.error(table.header_line, "it has nothing to tune to", f"Add one of {listed(_TARGETS)}")
    refuse_duplicates(frame, ["species"], path)
    return frame.set_index("species")
