"""A stock's tables of weights, maturity and mortality, placed on the model's years and ages."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from assess.engine import Array
from assess.single.configuration import Configuration, Index
from assess.single.fields import field_observations
from assess.single.stock import Biology, Integers, Stock
from calibrate.errors import InputError
from shoalfit.assessments.single.lowestoft import Table

_MOST_LATER_YEARS = 50  # more than any forecast reaches


class _Kind(NamedTuple):
    field: str
    largest: float
    of_catch: bool  # needed only where there is catch
    if_absent: float | str | None  # a value, another table, or None if the file is required


KINDS = {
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


def place_biology(
    tables: Mapping[str, Table], catch: Table, years: Integers, ages: Integers
) -> tuple[Biology, Biology | None]:
    """The biology in the model's years, and that of any later years that a table has."""
    for key, table in tables.items():
        _check_extent(table, KINDS[key], catch, years, ages)
    later = min(max(table.years.last for table in tables.values()) - years[-1], _MOST_LATER_YEARS)
    all_years = np.arange(years[0], years[-1] + max(later, 0) + 1)
    placed: dict[str, Array] = {}
    for key, kind in KINDS.items():
        if key in tables:
            values = tables[key].on(all_years, ages)
            placed[key] = np.where(values >= 0, values, np.nan)  # a negative number often stands for NA
        elif isinstance(kind.if_absent, str):
            placed[key] = placed[kind.if_absent]
        else:
            placed[key] = np.full((len(all_years), len(ages)), kind.if_absent)
    biology = Biology(**{KINDS[key].field: values for key, values in placed.items()})
    return biology.rows(slice(len(years))), biology.rows(slice(len(years), None)) if later > 0 else None


def _check_extent(table: Table, kind: _Kind, catch: Table, years: Integers, ages: Integers) -> None:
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


def check_biology(tables: Mapping[str, Table], stock: Stock, configuration: Configuration) -> None:
    """Refuse values out of range. A table may have gaps if it is a process, or where nothing was caught."""
    for key, table in tables.items():
        kind = KINDS[key]
        years = np.arange(stock.years[0], max(stock.years[-1], table.years.last) + 1)
        values = table.on(years, stock.ages)
        needed = np.zeros(values.shape, bool)
        if kind.field in configuration.processes:
            if np.isnan(field_observations(stock, kind.field)).all():
                raise table.lines[0].error(
                    "it has no value that its process could be fitted to", "Fill it in"
                )
        else:
            needed[: len(stock.years)] = (stock.catch.values > 0) & (key == "cw") if kind.of_catch else True
        for row, column in np.argwhere((needed & ~(values >= 0)) | (values > kind.largest))[:1]:
            value = "missing" if np.isnan(values[row, column]) else f"{values[row, column]:g}"
            allowed = "of 0 or more" if kind.largest == np.inf else f"from 0 to {kind.largest:g}"
            problem = (
                f"the {kind.field.replace('_', ' ')} at age {stock.ages[column]} in {years[row]} is {value}"
            )
            raise table.lines[years[row] - table.years.first].error(problem, f"Give a value {allowed}")
    _check_spawners(tables["mo"], stock, configuration)


def _check_spawners(maturity: Table, stock: Stock, configuration: Configuration) -> None:
    needed = np.full(len(stock.years), configuration.recruitment.is_curve)
    for index, fleet in enumerate(stock.fleets):
        if fleet.kind == "biomass" and configuration.index_of(index) == Index.SSB:
            needed |= np.isfinite(fleet.values[:, 0])
    spawning = np.ones(stock.catch.values.shape)
    for table in {"maturity", "stock_weight"} - set(configuration.processes):
        spawning *= getattr(stock.biology, table)
    for year in stock.years[needed & (spawning.sum(axis=1) == 0)][:1]:
        problem = "no age has both maturity and stock weight, but the model needs an SSB above zero"
        fix = "Correct the maturities or the stock weights"
        raise InputError(maturity.years.line.path, f"year {year}", problem, fix)


def biology_notes(tables: Mapping[str, Table], stock: Stock, configuration: Configuration) -> list[str]:
    """What is assumed for an absent file, and what becomes of the years and ages outside the model."""
    notes = [
        f"There is no {key}.dat, so its values are taken as {kind.if_absent:g}."
        for key, kind in KINDS.items()
        if key not in tables and isinstance(kind.if_absent, float)
    ]
    first, last = stock.years[0], stock.years[-1]
    later = [key for key, table in tables.items() if table.years.last > last]
    smoothed = [key for key in later if KINDS[key].field in configuration.processes]
    fates = {
        f"The years before {first} are not used": [key for key, x in tables.items() if x.years.first < first],
        f"The ages below {stock.ages[0]} are not used": [
            key for key, table in tables.items() if table.ages.first < stock.ages[0]
        ],
        f"The years after {last} are used in forecasts, and not in the fit": [
            k for k in later if k not in smoothed
        ],
        f"The years after {last} are not used, because a process projects its own values": smoothed,
    }
    for fate, keys in fates.items():
        if keys:
            notes.append(f"{fate}: {', '.join(tables[key].years.line.path.name for key in keys)}.")
    return notes
