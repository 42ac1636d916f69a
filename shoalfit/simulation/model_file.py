"""The file that `shoalfit simulate` runs."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import spectrum
from calibrate.errors import InputError
from calibrate.names import listed
from calibrate.schema import Section
from shoalfit.sea.likely_mistakes import effort_warnings, model_warnings
from shoalfit.sea.sea_tables import ModelSection, SeaTables, read_sea
from shoalfit.sea.series import read_effort
from shoalfit.tables import limits
from shoalfit.tables.toml_files import InputPath, read_toml


class SimulateSection(Section):
    effort: InputPath


class ModelFile(Section):
    model: ModelSection
    simulate: SimulateSection


@dataclass(frozen=True)
class Simulation:
    """Everything read and checked; nothing run yet."""

    path: Path
    sea: SeaTables
    model: spectrum.Model
    effort: pd.DataFrame  # consecutive years by the model's gears
    spin_up_effort: pd.Series  # by gear
    warnings: list[str]


def read_simulation(path: Path) -> Simulation:
    file = read_toml(path, ModelFile)
    sea = read_sea(file.model)
    model = sea.model()
    source, gears = file.simulate.effort, list(model.gears)
    schedule = read_effort(source, gears)
    given = schedule.by_year
    if absent := [gear for gear in gears if gear not in given]:
        problem = f"there is no effort for the gear {listed(absent)}"
        raise InputError(source, None, problem, "Give each gear's effort, as 0 if it does not fish")
    if given.empty:
        raise InputError(source, None, "there is no year to simulate", "Add a row for each year")
    if gaps := sorted(set(range(given.index[0], given.index[-1])) - set(given.index)):
        raise InputError(source, None, f"there is no effort for {listed(gaps, 6)}", "Add a row for each year")
    rows = given.size * len(model.species)
    limits.check_limit(path, rows, limits.CELLS, "catches to write (years x gears x species)")

    warnings = model_warnings(sea, model)
    effort, spin_up = given.fillna(0.0), schedule.spin_up.fillna(0.0)
    if given.isna().any(axis=None):
        idle = listed(given.columns[given.isna().any()], 6)
        warnings.append(f"{source.name}: {idle}: the effort is 0 in the years that have no row.")
    if sea.spin_up != 0 and schedule.spin_up.isna().all():
        spin_up = effort.iloc[0]
        warnings.append(
            f"{source.name}: there is no spin_up row, so the spin-up has {given.index[0]}'s effort."
        )
    elif sea.spin_up != 0 and schedule.spin_up.isna().any():
        idle = listed(spin_up.index[schedule.spin_up.isna()], 6)
        warnings.append(f"{source.name}: {idle}: there is no spin_up row, so the effort then is 0.")
    warnings += effort_warnings(model, pd.concat([effort, spin_up.to_frame().T]), source.name)
    if len(model.species) > 1 and np.isinf(model.species_table["R_max"]).all():
        warnings.append("No species has an R_max. Without that limit on recruits, most usually die out.")
    return Simulation(path, sea, model, effort, spin_up, warnings)
