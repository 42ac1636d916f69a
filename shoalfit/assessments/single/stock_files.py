"""A stock from its Lowestoft files, checked against each other."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from assess.engine import Array
from assess.single.configuration import Configuration, Recruitment, default_configuration
from assess.single.stock import FEWEST_YEARS, Biology, Fleet, Integers, Stock
from calibrate.errors import InputError
from shoalfit.assessments.single.lowestoft import (
    Span,
    Survey,
    Table,
    parse_surveys,
    parse_table,
    read_stock_file,
)
from shoalfit.assessments.single.model_cfg import parse_configuration
from shoalfit.tables import limits


class _Kind(NamedTuple):
    field: str
    largest: float
    of_catch: bool  # needed only where there is catch
    if_absent: float | str | None  # a value, another table, or None if the file is required


_TABLES = {
    "sw": _Kind("stock_weight", np.inf, False, None),
    "mo": _Kind("maturity", 1.0, False, None),
    "nm": _Kind("natural_mortality", 50.0, False, None),
    "pf": _Kind("f_before_spawning", 1.0, False, 0.0),
    "pm": _Kind("m_before_spawning", 1.0, False, 0.0),
    "cw": _Kind("catch_weight", np.inf, True, None),
    "lf": _Kind("landed_fraction", np.inf, True, 1.0),
    "lw": _Kind("landing_weight", np.inf, True, "cw"),
    "dw": _Kind("discard_weight", np.inf, True, "cw"),
}
FILE_NAMES = {**{key: f"{key}.dat" for key in ("cn", "survey", *_TABLES)}, "model": "model.cfg"}


@dataclass(frozen=True)
class StockFiles:
    stock: Stock
    configuration: Configuration
    inputs: dict[str, str]  # the text of each file, under its usual name
    notes: list[str]  # what was assumed


def find_files(folder: Path) -> dict[str, Path]:
    """The files of the usual names, in any case, in a folder or in its data/ and conf/."""
    found: dict[str, Path] = {}
    try:
        for place in (folder, folder / "data", folder / "conf"):
            entries = sorted(place.iterdir()) if place == folder or place.is_dir() else []
            by_name = {entry.name.lower(): entry for entry in entries}
            found = {key: by_name[name] for key, name in FILE_NAMES.items() if name in by_name} | found
    except OSError as error:
        problem = f"it cannot be read as a folder ({error.strerror})"
        raise InputError(folder, None, problem, "Name the folder that holds cn.dat") from None
    return found


def read_stock(
    folder: Path, named: Mapping[str, Path] | None = None, *, with_model: bool = True
) -> StockFiles:
    """Read a folder, with the `named` files taking the place of those with the usual names."""
    paths = find_files(folder) | dict(named or {})
    if not with_model:
        paths.pop("model", None)
    for key in ("cn", "survey", *(key for key, kind in _TABLES.items() if kind.if_absent is None)):
        if key not in paths:
            fix = f'Add it, or name it in a run file: {key} = "FILE" under [stock]'
            raise InputError(folder / FILE_NAMES[key], None, "there is no such file", fix)
    texts = {key: read_stock_file(path) for key, path in paths.items()}
    catch, surveys = parse_table(paths["cn"], texts["cn"]), parse_surveys(paths["survey"], texts["survey"])
    years, ages = _extent(catch, surveys)
    fleets = _fleets(catch, surveys, years, ages)

    notes, tables = [], dict[str, Array]()
    for key, kind in _TABLES.items():
        if key in paths:
            tables[key] = _biology_table(parse_table(paths[key], texts[key]), key, catch, years, ages)
        elif isinstance(kind.if_absent, str):
            tables[key] = tables[kind.if_absent]
        else:
            tables[key] = np.full(fleets[0].values.shape, kind.if_absent)
            notes.append(f"There is no {FILE_NAMES[key]}, so its values are taken as {kind.if_absent:g}.")
    stock = Stock(
        years, ages, fleets, Biology(**{_TABLES[key].field: table for key, table in tables.items()})
    )

    if "model" in paths:
        configuration = parse_configuration(paths["model"], texts["model"], stock)
    else:
        configuration = default_configuration(stock)
        notes.append("There is no model.cfg, so SAM's default model is used.")
    if "$fbarrange" not in texts.get("model", "").lower():
        youngest, oldest = configuration.fbar_ages
        notes.append(
            f"Fbar is over ages {youngest} to {oldest}, which hold the middle half of the catch weight."
        )
    _check_spawners(stock, configuration, paths["mo"])
    return StockFiles(stock, configuration, {FILE_NAMES[key]: texts[key] for key in sorted(texts)}, notes)


def _extent(catch: Table, surveys: list[Survey]) -> tuple[Integers, Integers]:
    if len(catch.years) < FEWEST_YEARS:
        raise catch.years.line.error(
            "there are too few years", f"Give at least {FEWEST_YEARS} years of catch"
        )
    if len(catch.ages) < 2:
        raise catch.ages.line.error("there are too few ages", "Give at least two ages")
    for span in (survey.table.years for survey in surveys):
        if span.first > catch.years.last + 5 or span.last < catch.years.first:
            raise span.line.error(f"years {span} miss those of the catch, {catch.years}", "Correct the years")

    def covering(spans: list[Span]) -> Integers:
        return np.arange(min(span.first for span in spans), max(span.last for span in spans) + 1)

    years = covering([catch.years, *(survey.table.years for survey in surveys)])
    limits.check_limit(catch.years.line.path, len(years), limits.YEARS, "years")
    return years, covering([catch.ages, *(survey.table.ages for survey in surveys if not survey.is_biomass)])


def _placed(table: Table, years: Integers, ages: Integers) -> Array:
    """The table on the model's years and ages, with NaN elsewhere."""
    rows, columns = years - table.years.first, ages - table.ages.first
    in_rows, in_columns = (
        (rows >= 0) & (rows < len(table.years)),
        (columns >= 0) & (columns < len(table.ages)),
    )
    values = np.full((len(years), len(ages)), np.nan)
    values[np.ix_(in_rows, in_columns)] = table.values[np.ix_(rows[in_rows], columns[in_columns])]
    return values


def _fleets(catch: Table, surveys: list[Survey], years: Integers, ages: Integers) -> tuple[Fleet, ...]:
    def extent(table: Table, columns: Integers) -> tuple[tuple[int, int], tuple[int, int], Array]:
        values = _placed(table, years, columns)
        spans = (table.years.first, table.years.last), (table.ages.first, table.ages.last)
        return *spans, np.where(values > 0, values, np.nan)

    fleets = [Fleet("Catch", "catch", *extent(catch, ages))]
    if np.isnan(fleets[0].values).all():
        raise catch.lines[0].error("no catch is above zero", "Give the catch in numbers at age")
    for survey in surveys:
        taken = survey.name in (fleet.name for fleet in fleets)
        name = f"{survey.name} ({len(fleets)})" if taken else survey.name
        if survey.is_biomass:
            fleets.append(Fleet(name, "biomass", *extent(survey.table, ages - ages[0] - 1), survey.timing))
        else:
            fleets.append(Fleet(name, "survey", *extent(survey.table, ages), survey.timing))
    return tuple(fleets)


def _biology_table(table: Table, key: str, catch: Table, years: Integers, ages: Integers) -> Array:
    kind = _TABLES[key]
    owner = "the catch has" if kind.of_catch else "the catch and the surveys span"
    first, last = (catch.years.first, catch.years.last) if kind.of_catch else (years[0], years[-1])
    if table.years.first > first or table.years.last < last:
        problem = f"it has years {table.years}, but {owner} {first} to {last}"
        raise table.years.line.error(problem, "Add the missing years, or correct the year ranges")
    youngest, oldest = (catch.ages.first, catch.ages.last) if kind.of_catch else (ages[0], ages[-1])
    # Older ages cannot simply be cut off: the plus group's value would be that of its youngest fish.
    if table.ages.first > youngest or not oldest <= table.ages.last <= ages[-1]:
        problem = f"it has ages {table.ages}, but {owner} {youngest} to {oldest}"
        raise table.ages.line.error(problem, "Give the same ages in every file")

    values = _placed(table, years, ages)
    if kind.of_catch:
        # Where nothing was caught there is often no weight, written as NA or a negative number.
        needed = (_placed(catch, years, ages) > 0) & (key == "cw")
        values[(values < 0) & ~needed] = np.nan
    else:
        needed = np.ones(values.shape, bool)
    for row, column in np.argwhere(needed & ~((values >= 0) & (values <= kind.largest)))[:1]:
        value = "missing" if np.isnan(values[row, column]) else f"{values[row, column]:g}"
        allowed = "of 0 or more" if kind.largest == np.inf else f"from 0 to {kind.largest:g}"
        problem = f"the {kind.field.replace('_', ' ')} at age {ages[column]} in {years[row]} is {value}"
        raise table.lines[years[row] - table.years.first].error(problem, f"Give a value {allowed}")
    return values


def _check_spawners(stock: Stock, configuration: Configuration, maturity_file: Path) -> None:
    needed = np.full(len(stock.years), configuration.recruitment != Recruitment.RANDOM_WALK)
    for fleet in stock.fleets:
        needed |= (fleet.kind == "biomass") & np.isfinite(fleet.values[:, 0])
    barren = (stock.biology.maturity * stock.biology.stock_weight).sum(axis=1) == 0
    for year in stock.years[needed & barren][:1]:
        problem = "no age has both maturity and stock weight, but the model needs an SSB above zero"
        raise InputError(
            maturity_file, f"year {year}", problem, "Correct the maturities or the stock weights"
        )
