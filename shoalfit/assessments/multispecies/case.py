"""A run file and its tables, read and checked: all that a fit needs."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from assess.multispecies.data import Biology, Observations
from assess.multispecies.model import Fleet, Model
from assess.multispecies.parameters import Values, open_years
from calibrate.errors import InputError
from calibrate.names import Names, listed
from shoalfit.assessments.multispecies import structure, tidy
from shoalfit.assessments.multispecies.biology_tables import (
    build_biology,
    fleet_positions,
    read_biology_tables,
)
from shoalfit.assessments.multispecies.diet_table import read_diet
from shoalfit.assessments.multispecies.settings import RunFile, RunSettings, Settings
from shoalfit.assessments.multispecies.tidy import AGE, YEAR, Folder
from shoalfit.tables.table import Column
from shoalfit.tables.toml_files import read_toml

FEWEST_YEARS, MOST_YEARS = 3, 500


@dataclass(frozen=True)
class Case:
    """A model with its data, and the files that they came from."""

    settings: RunSettings
    years: range
    model: Model
    given: Values  # NaN where the run file gives no value
    biology: Biology
    observed: Observations
    files: tuple[Path, ...]
    subfolder: str | None  # the name of the tables' folder, if that lies beside the run file


def read_fleet_table(folder: Folder, name: str, settings: Settings, *columns: Column) -> pd.DataFrame:
    frame = folder.read(
        name, Column("species", "text", names=Names(settings.species)), Column("fleet", "text"), *columns
    )
    # One spelling for each fleet, whatever the case and spacing of its rows.
    spelling: dict[str, str] = {}
    for fleet in frame["fleet"].unique():
        spelling[fleet] = Names(spelling.values()).find(fleet) or fleet
    frame["fleet"] = frame["fleet"].map(spelling)
    tidy.require_unique(frame, "year", "species", "fleet", "age")
    return frame


def _check_errors(frame: pd.DataFrame) -> None:
    tidy.refuse(
        frame,
        (frame["total"] > 0) & ~(frame["log_sd"] > 0),
        "log_sd is missing or not above 0",
        "Give a number above 0",
    )


def _read_catch(folder: Folder, settings: Settings) -> pd.DataFrame:
    frame = read_fleet_table(
        folder, "catch", settings, YEAR, Column("catch_t", blanks=True), Column("log_sd", blanks=True)
    )
    tidy.require_positive(frame, "catch_t", or_zero=True)
    frame = frame.assign(total=frame["catch_t"], in_biomass=True, year_fraction=0.0)
    _check_errors(frame)
    return frame


def _read_index(folder: Folder, settings: Settings) -> pd.DataFrame:
    units = [Column(name, required=False, blanks=True) for name in ("index_numbers", "index_t")]
    columns = (YEAR, *units, Column("log_sd", blanks=True), Column("year_fraction"))
    frame = read_fleet_table(folder, "survey_index", settings, *columns)
    if "index_numbers" not in frame and "index_t" not in frame:
        raise tidy.table_error(
            frame, None, "there is no column 'index_numbers' or 'index_t'", "Add one of them"
        )
    frame = frame.assign(**{unit.name: np.nan for unit in units if unit.name not in frame})
    for unit in units:
        fix = "An index is lognormal and must be above 0; leave it blank if it is missing"
        tidy.refuse(frame, frame[unit.name] <= 0, f"{unit.name} is {{{unit.name}:g}}", fix)
    tidy.require_fraction(frame, "year_fraction")
    frame["total"] = frame["index_t"].fillna(frame["index_numbers"])
    frame["in_biomass"] = (
        frame["index_t"].notna().groupby([frame["species"], frame["fleet"]]).transform("any")
    )
    problem = "{species} {fleet} has indices both in numbers and in tonnes"
    tidy.refuse(
        frame, frame["in_biomass"] & frame["index_numbers"].notna(), problem, "Use one unit for each survey"
    )
    _check_errors(frame)
    return frame


def _fleets(catch: pd.DataFrame, index: pd.DataFrame, settings: Settings, years: range) -> list[Fleet]:
    fleets: list[Fleet] = []
    for frame, is_survey in ((catch, False), (index, True)):
        for s, species in enumerate(settings.species):
            for name, rows in frame[frame["species"] == species].groupby("fleet", sort=False):
                if Names(fleet.name for fleet in fleets if fleet.species == s).find(str(name)):
                    problem = f"'{name}' is also a fishery of {species}"
                    raise tidy.table_error(frame, rows.index[0], problem, "Give the survey a name of its own")
                if not (rows["total"] > 0).any():
                    problem = f"{species} {name} has no value above 0 from {years[0]} to {years[-1]}"
                    raise tidy.table_error(frame, rows.index[0], problem, "Remove its rows")
                closed = frozenset(int(year) - years[0] for year in rows["year"][rows["total"] == 0])
                fleets.append(
                    Fleet(str(name), s, is_survey, bool(rows["in_biomass"].iloc[0]), closed_years=closed)
                )
    for s, species in enumerate(settings.species):
        if all(fleet.species != s for fleet in fleets):
            problem = f"{species} has no catch and no index from {years[0]} to {years[-1]}"
            raise tidy.table_error(catch, None, problem, "Add them, or take the species out of the run file")
    return fleets


def _totals(frames: list[pd.DataFrame], model: Model, years: range) -> list[np.ndarray]:
    grids = {
        name: np.full((model.years, len(model.fleets)), np.nan)
        for name in ("total", "log_sd", "year_fraction")
    }
    for frame in frames:
        cells = frame["year"].to_numpy() - years[0], fleet_positions(frame, model)
        for name, grid in grids.items():
            grid[cells] = frame[name]
    # A year with a composition but no index takes the survey's usual timing.
    timing = grids["year_fraction"]
    return [grids["total"], grids["log_sd"], np.where(np.isnan(timing), np.nanmedian(timing, axis=0), timing)]


def _compositions(
    folder: Folder, settings: Settings, model: Model, years: range
) -> tuple[np.ndarray, np.ndarray]:
    kinds = (Column("count", required=False), Column("proportion", required=False))
    frame = read_fleet_table(folder, "age_composition", settings, YEAR, AGE, *kinds, Column("sample_size"))
    column = next((kind.name for kind in kinds if kind.name in frame), None)
    if column is None:
        raise tidy.table_error(frame, None, "there is no column 'count' or 'proportion'", "Add one of them")
    frame = tidy.within(frame, years, settings.years is not None)
    tidy.require_positive(frame, column, or_zero=True)
    tidy.require_positive(frame, "sample_size", or_zero=True)
    year, fleet = frame["year"].to_numpy() - years[0], fleet_positions(frame, model)
    tidy.require_ages(frame, "age", model.ages[model.fleet_species[fleet]])

    composition, sample_size = (
        np.zeros((model.years, len(model.fleets), model.max_age)),
        np.zeros((model.years, len(model.fleets))),
    )
    composition[year, fleet, frame["age"].to_numpy() - 1] = frame[column]
    sample_size[year, fleet] = frame["sample_size"].groupby([year, fleet]).transform("first")
    which, total = "{species} {fleet} in year {year}", composition.sum(axis=-1)
    differs = frame["sample_size"] != sample_size[year, fleet]
    tidy.refuse(frame, differs, f"the sample size of {which} differs between ages", "Give each age the same")
    if column == "proportion":
        wrong = (abs(total - 1) > tidy.SUM_TOLERANCE) & (sample_size > 0)
        problem = f"the proportions of {which} sum to {{total:.4g}}, not 1"
        fix = "Correct them, or call the column 'count' to have them scaled"
        tidy.refuse(frame.assign(total=total[year, fleet]), wrong[year, fleet], problem, fix)
    return composition / np.where(total > 0, total, 1.0)[..., None], sample_size * (total > 0)


def model_years(first: int, last: int, source: structure.Source) -> range:
    if not FEWEST_YEARS <= last - first + 1 <= MOST_YEARS:
        fix = f"Choose {FEWEST_YEARS} to {MOST_YEARS} years, and look for a mistyped year in the catches"
        raise source.error("years", f"the model would run from year {first} to year {last}", fix)
    return range(first, last + 1)


def data_folder(path: Path, settings: Settings, data: Path | None) -> Path:
    if data is not None and not data.is_dir():
        raise InputError(data, None, "this is not a folder", "Give --data the folder that holds the tables")
    return data or settings.data or path.parent


def _check_peels(settings: RunSettings, model: Model, source: structure.Source) -> None:
    most = model.years - FEWEST_YEARS
    if settings.diagnostics.peels > most:
        problem = f"the last peel would have fewer than {FEWEST_YEARS} years"
        raise source.error("diagnostics.peels", problem, f"Use at most {most}")


def _check_forecast(settings: RunSettings, model: Model, source: structure.Source) -> None:
    options, names = settings.forecast, list(settings.species)
    if options is None:
        return
    if options.status_quo_years > model.years:
        problem = f"the model has only {model.years} years"
        raise source.error("forecast.status_quo_years", problem, f"Use at most {model.years}")
    was_open = open_years(model)[-options.status_quo_years :].any(axis=0)
    fished = {names[s] for s in model.fleet_species[: model.fisheries][was_open]}
    for title, scenario in options.scenarios.items():
        for kind, rates in (("multiplier", scenario.multiplier), ("fbar", scenario.fbar)):
            for name, rate in rates.items():
                key = f"forecast.scenarios.{title}.{kind}.{name}"
                if name not in names:
                    raise source.error(key, f"'{name}' is not a species of the model", f"Use {listed(names)}")
                if isinstance(rate, list) and len(rate) != options.years:
                    fix = f"Give one number, or {options.years}: one for each year of the forecast"
                    raise source.error(key, f"it has {len(rate)} values", fix)
                if kind == "fbar" and name in scenario.multiplier:
                    raise source.error(key, f"{name} also has a multiplier", "Keep one of the two")
                if kind == "fbar" and name not in fished and np.any(rate):
                    problem = (
                        f"{name} was not fished in the status quo years, so there is no fishing to scale"
                    )
                    raise source.error(key, problem, "Raise status_quo_years to include a year with a catch")


def read_case(path: Path, data: Path | None = None) -> Case:
    """Read and check a run file and its tables, which are in the folder `data` if that is given."""
    settings, source = read_toml(path, RunFile).multispecies, structure.Source(path, "multispecies")
    structure.check_settings(settings, source)
    folder = Folder(data_folder(path, settings, data))
    catch, index = _read_catch(folder, settings), _read_index(folder, settings)
    first, last = settings.years or (int(catch["year"].min()), int(catch["year"].max()))
    years = model_years(first, last, source)
    catch, index = (tidy.within(frame, years, settings.years is not None) for frame in (catch, index))

    tables = read_biology_tables(folder, settings)
    model = structure.build_model(settings, tables, _fleets(catch, index, settings, years), years, source)
    given = structure.given_values(settings, model, source)
    structure.check_values(model, given, source)
    _check_peels(settings, model, source)
    _check_forecast(settings, model, source)
    biology = build_biology(tables, model, years)
    totals, log_sd, timing = _totals([catch, index], model, years)
    composition, sample_size = _compositions(folder, settings, model, years)
    observed = Observations(
        totals, log_sd, timing, composition, sample_size, read_diet(folder, model, settings, years)
    )
    subfolder = folder.place.name if folder.place.absolute().parent == path.absolute().parent else None
    return Case(settings, years, model, given, biology, observed, (path, *folder.used), subfolder)
