"""What to assess: a folder of SAM's files, or a TOML file that names them."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from assess.single.configuration import Outlier
from assess.single.parts import Plan
from calibrate.errors import InputError
from calibrate.names import listed, nearest, quoted, tidy
from calibrate.schema import Section
from shoalfit.assessments.single.advice_settings import (
    AdviceSection,
    AdviceYears,
    Name,
    ReferenceSection,
    advice_years,
)
from shoalfit.assessments.single.folder import TABLE_KEYS, by_key, list_folder
from shoalfit.assessments.single.stock_files import StockFiles, read_stock
from shoalfit.tables.in_memory import held_table
from shoalfit.tables.text import read_text
from shoalfit.tables.toml_files import InputPath, TableName, key_error, read_toml


class StockSection(Section):
    name: Name | None = None
    folder: InputPath | None = None
    model: InputPath | None = None
    # These are looked for in the folder, which --data may replace.
    cn: TableName | None = None
    survey: TableName | None = None
    sw: TableName | None = None
    mo: TableName | None = None
    nm: TableName | None = None
    pf: TableName | None = None
    pm: TableName | None = None
    cw: TableName | None = None
    lf: TableName | None = None
    lw: TableName | None = None
    dw: TableName | None = None
    tag: TableName | None = None
    weights: dict[Annotated[int, Field(ge=1, le=9999)], TableName] = Field(default={})  # by fleet
    surveys: Annotated[list[Annotated[int, Field(strict=True)] | Name], Field(min_length=1)] | None = None
    ignore: list[str] = Field(default=[])
    outliers: list[tuple[int, int, int]] | None = None  # fleet, year and age


class Diagnostics(Section):
    peels: Annotated[int, Field(ge=0, le=50)] = 5
    residuals: bool = True
    leave_one_out: bool = True


class ForecastSettings(Section):
    years: Annotated[int, Field(ge=0, le=20)] = 3
    draws: Annotated[int, Field(ge=100, le=100_000)] = 2000
    seed: Annotated[int, Field(ge=0)] = 1


class RunFile(Section):
    stock: StockSection
    fixed: dict[str, Annotated[float, Field(strict=True, ge=-100, le=100)]] = Field(default={})
    diagnostics: Diagnostics = Diagnostics()
    forecast: ForecastSettings = ForecastSettings()
    advice: AdviceSection = AdviceSection()
    reference_points: ReferenceSection = ReferenceSection()


@dataclass(frozen=True)
class Run:
    """A stock, its model, and what to work out from the fit."""

    name: str
    files: StockFiles
    settings: RunFile
    advice_years: AdviceYears


def read_run(path: Path, data: Path | None = None) -> Run:
    """Read and check everything, without fitting. `data` replaces the folder of the data files."""
    if path.is_dir():
        settings, home = RunFile(stock=StockSection()), path
    elif path.suffix.lower() in (".dat", ".cfg"):
        raise InputError(path, None, "this is one file of a stock", "Name its folder, or a TOML run file")
    else:
        settings = read_toml(path, RunFile)
        home = settings.stock.folder or path.parent
    section, folder = settings.stock, data or home
    named = _named_files(path, section, folder)
    # A stock that is given as DataFrames must not pick up whatever lies in the current folder.
    has_folder = bool(data or section.folder) or "cn" not in named or held_table(named["cn"]) is None
    if section.model:
        named["model"] = section.model
    elif has_folder and (model := by_key(list_folder(home, section.ignore)).get("model")):
        named["model"] = model
    files = read_stock(folder if has_folder else None, named, surveys=section.surveys, ignore=section.ignore)
    if settings.fixed:
        files = _with_fixed(path, files, settings.fixed)
    if section.outliers is not None:
        files = _with_outliers(path, files, section.outliers)
    if not path.is_dir():
        files.inputs["run.toml"] = read_text(path)
    name = tidy(section.name or (folder.resolve().name if has_folder else "")) or "stock"
    return Run(name, files, settings, advice_years(path, settings.advice, files.stock))


def _named_files(path: Path, section: StockSection, folder: Path) -> dict[str, Path]:
    written = [(key, key, getattr(section, key)) for key in TABLE_KEYS]
    written += [(f"weight_{fleet}", f"weights.{fleet}", name) for fleet, name in section.weights.items()]
    named = {}
    for key, place, name in written:
        if name is not None and held_table(name) is not None:
            named[key] = Path(name)
        elif name is not None:
            named[key] = folder / name.strip().replace("\\", "/")
            if not named[key].is_file():
                raise key_error(path, f"stock.{place}", f"there is no file {named[key]}", "Correct the name")
    return named


def _with_fixed(path: Path, files: StockFiles, fixed: dict[str, float]) -> StockFiles:
    names = Plan.of(files.stock, files.configuration).effects.names
    for name in fixed:
        if name not in names:
            close = nearest(name, names)
            fix = f'Write "{close}" if that is meant' if close else "Remove it"
            problem = f"the model has no parameter {quoted(name)}"
            raise key_error(path, f"fixed.{name}", problem, f"{fix}; it has {listed(names, 200)}")
    configuration = replace(files.configuration, fixed={**files.configuration.fixed, **fixed})
    if set(names) <= set(configuration.fixed):
        raise key_error(path, "fixed", "every parameter is held", "Leave at least one to be estimated")
    return replace(files, configuration=configuration)


def _with_outliers(path: Path, files: StockFiles, listed_outliers: list[tuple[int, int, int]]) -> StockFiles:
    stock, configuration = files.stock, files.configuration
    outliers = tuple(Outlier(number - 1, year, age) for number, year, age in listed_outliers)
    for fleet, year, age in outliers:
        cell = np.ix_(stock.years == year, stock.ages == age)
        if fleet not in configuration.fleet_tails or not np.isfinite(stock.fleets[fleet].values[cell]).any():
            problem = f"[{fleet + 1}, {year}, {age}] is not an observation with heavy tails"
            fix = "Give the fleet (1 is the catch), year and age, where fracMixObs is above 0"
            raise key_error(path, "stock.outliers", problem, fix)
    return replace(files, configuration=replace(configuration, outliers=outliers))
