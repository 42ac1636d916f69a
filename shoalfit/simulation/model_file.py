"""What `shoalfit simulate` runs: a model, and its effort in each step."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

import spectrum
from calibrate.errors import InputError
from calibrate.names import Names, listed
from calibrate.schema import Section
from shoalfit.sea.likely_mistakes import effort_warnings, model_warnings
from shoalfit.sea.model_section import ModelSection
from shoalfit.sea.model_source import is_saved_model, read_saved_sea, with_options
from shoalfit.sea.sea_tables import SeaTables, read_sea
from shoalfit.sea.series import Schedule, read_effort
from shoalfit.tables import limits
from shoalfit.tables.toml_files import InputPath, read_toml
from spectrum.physiology import Floats

Effort = Annotated[float, Field(ge=0)]


class SimulateSection(Section):
    """Either a table of effort by year, or a number of years at a constant effort."""

    effort: InputPath | Effort | dict[str, Effort] | None = None  # by default a saved model's own
    years: int | None = None


class ModelFile(Section):
    """The sections of the file."""

    model: ModelSection
    simulate: SimulateSection = SimulateSection()
    steady: dict[str, Any] | None = None  # for `shoalfit steady`, which may share the file


@dataclass(frozen=True)
class Plan:
    """Everything read and checked; nothing run yet."""

    path: Path
    sea: SeaTables
    model: spectrum.Model
    effort: pd.DataFrame  # consecutive years by the model's gears: each year's mean
    effort_by_step: Floats  # year by step by gear, with only one step if effort is constant within years
    spin_up_effort: pd.Series  # by gear
    warnings: list[str]


def read_simulation(
    path: Path, years: int | None = None, object: str | None = None, per: str | None = None
) -> Plan:
    """Read a TOML file or a saved model. The other arguments are the command's options."""
    if is_saved_model(path):
        sea, section = read_saved_sea(path, object, per), SimulateSection()
    else:
        file = read_toml(path, ModelFile)
        sea, section = read_sea(with_options(file.model, object=object, per=per)), file.simulate
    model = sea.model()
    warnings = model_warnings(sea, model)
    years = section.years if years is None else years
    if isinstance(section.effort, Path):
        if years is not None:
            raise InputError(path, None, "its table of effort sets the years", "Leave out `years`")
        source = section.effort
        schedule = _checked_table(source, sea, model, warnings)
    else:
        source = path
        constant = constant_effort(section.effort, sea, path, "simulate")
        schedule = Schedule(
            pd.DataFrame([constant] * _checked_years(years, path)).reset_index(drop=True), constant
        )
    times = schedule.by_year.index
    calendar = pd.RangeIndex(math.floor(times[0]), math.floor(times[-1]) + 1, name="year")
    rows = len(calendar) * len(model.gears) * len(model.species)
    limits.check_limit(path, rows, limits.CELLS, "catches to write (years x gears x species)")

    by_step = _by_step(schedule, calendar, model.settings.steps_per_year, source, warnings)
    if sea.saved is None:
        warnings += effort_warnings(
            model, pd.concat([schedule.by_year, schedule.spin_up.to_frame().T]), source.name
        )
        unlimited = (
            model.settings.recruitment == "beverton_holt" and np.isinf(model.species_table["R_max"]).all()
        )
        if unlimited and len(model.species) > 1:
            warnings.append("No species has an R_max. Without that limit on recruits, most usually die out.")
    effort = pd.DataFrame(by_step.mean(axis=1), calendar, schedule.by_year.columns)
    return Plan(path, sea, model, effort, by_step, schedule.spin_up, warnings)


def constant_effort(
    given: float | dict[str, float] | None, sea: SeaTables, path: Path, section: str
) -> pd.Series:
    """By gear: one number for all, or a number for each. A gear without one has its saved effort."""
    gears = Names(sea.gear_names, "gear")
    if isinstance(given, float | int):
        return pd.Series(float(given), gears.names)
    effort = dict(sea.saved_effort)
    effort |= {
        gears.match(gear, path, f"key '{section}.effort'"): value for gear, value in (given or {}).items()
    }
    if absent := [gear for gear in gears.names if gear not in effort]:
        fix = f"Give it as `effort` under [{section}], with 0 for a gear that does not fish"
        raise InputError(path, None, f"there is no effort for the gear {listed(absent)}", fix)
    return pd.Series(effort, dtype=float)[gears.names]


def _checked_years(years: int | None, path: Path) -> int:
    if years is None:
        raise InputError(
            path, None, "nothing says how many years to run", "Give their number, as in --years 20"
        )
    if not (isinstance(years, int | np.integer) and 1 <= years <= limits.YEARS):
        raise InputError(path, None, f"`years` is {years}", f"Give a whole number from 1 to {limits.YEARS:,}")
    return years


def _checked_table(source: Path, sea: SeaTables, model: spectrum.Model, warnings: list[str]) -> Schedule:
    """The table's effort, with what it leaves out filled in. Appends to `warnings`."""
    schedule = read_effort(source, model.gears, within_years=True)
    given = schedule.by_year
    if absent := [gear for gear in model.gears if gear not in given]:
        problem = f"there is no effort for the gear {listed(absent)}"
        raise InputError(source, None, problem, "Give each gear's effort, as 0 if it does not fish")
    if given.empty:
        raise InputError(source, None, "there is no year to simulate", "Add a row for each year")
    years = [math.floor(time) for time in given.index]
    if gaps := sorted(set(range(years[0], years[-1])) - set(years)):
        raise InputError(source, None, f"there is no effort for {listed(gaps, 6)}", "Add a row for each year")

    effort = given.fillna(0.0)
    spin_up = schedule.spin_up.fillna(0.0)
    if given.isna().any(axis=None):
        idle = listed(given.columns[given.isna().any()], 6)
        when = "in the years" if list(given.index) == years else "from the times"
        warnings.append(f"{source.name}: {idle}: the effort is 0 {when} that have no row.")
    spins_up = sea.spin_up not in (0, "saved")
    if spins_up and schedule.spin_up.isna().all():
        spin_up = effort.iloc[0]
        warnings.append(
            f"{source.name}: there is no spin_up row, so the spin-up has {given.index[0]:g}'s effort."
        )
    elif spins_up and schedule.spin_up.isna().any():
        idle = listed(spin_up.index[schedule.spin_up.isna()], 6)
        warnings.append(f"{source.name}: {idle}: there is no spin_up row, so the effort then is 0.")
    return Schedule(effort, spin_up)


def _by_step(
    schedule: Schedule, years: pd.RangeIndex, steps: int, source: Path, warnings: list[str]
) -> Floats:
    """Each row's effort holds until the next row's time. A step that spans a change has the mean."""
    effort = schedule.by_year.to_numpy(float)
    if list(schedule.by_year.index) == list(years):
        return effort[:, None]
    limits.check_limit(source, len(years) * steps * effort.shape[1], limits.CELLS, "efforts (steps x gears)")
    changes = (schedule.by_year.index.to_numpy(float) - years[0]) * steps  # in steps from the start
    on_a_step = np.abs(changes - changes.round()) < 0.02  # 2000.083 is the second month
    changes = np.where(on_a_step, changes.round(), changes)
    if not on_a_step.all():
        warnings.append(
            f"{source.name}: effort changes at {schedule.by_year.index[~on_a_step][0]:g}, within a time "
            "step, so that step has the mean effort. Choose a dt that divides the seasons to avoid this."
        )
    if changes[0] > 0:
        warnings.append(
            f"{source.name}: until {schedule.by_year.index[0]:g}, the effort is that of the spin-up."
        )
    edges = np.concatenate([[0], changes, [len(years) * steps]])
    levels = np.vstack([schedule.spin_up.to_numpy(float), effort])
    by_step = np.zeros((len(years) * steps, effort.shape[1]))
    for start, stop, level in zip(edges[:-1], edges[1:], levels, strict=True):
        touched = np.arange(math.floor(start), math.ceil(stop))
        by_step[touched] += np.outer(np.minimum(touched + 1, stop) - np.maximum(touched, start), level)
    return by_step.reshape(len(years), steps, -1)
