"""A forecast's scenario file: its keys, and the fishing that its rules spell out."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field, model_validator

from calibrate.errors import InputError
from calibrate.names import Names, listed, nearest
from calibrate.posterior.model import Floats
from calibrate.results.diagnostics import MOST_DRAWS
from calibrate.schema import Section, invalid
from shoalfit.management.indicators import Indicators
from shoalfit.sea.series import read_planned_catches, read_rates
from shoalfit.tables import limits
from shoalfit.tables.toml_files import InputPath, key_error, read_toml
from spectrum import Model

MOST_SCENARIOS = 50
MOST_RATE = 100.0
DEFAULT_SEED = 1
DEFAULT_HIGHEST_RATE = 3.0  # per year, at which 95% of the selected fish are caught


class Rule(Section):
    """Sets the fishing of some species in some years."""

    multiplier: float | None = Field(default=None, ge=0, le=MOST_RATE)
    rate: float | None = Field(default=None, ge=0, le=MOST_RATE)
    table: InputPath | None = None  # of rates
    catch_t: float | None = Field(default=None, ge=0)
    catch_table: InputPath | None = None
    species: str | Annotated[list[str], Field(min_length=1)] | None = None
    from_year: int | None = None
    to_year: int | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        ways = [self.multiplier, self.rate, self.table, self.catch_t, self.catch_table]
        if sum(way is not None for way in ways) != 1:
            fix = "Give exactly one of multiplier, rate, table, catch_t and catch_table"
            raise invalid("a rule sets the fishing in one way", fix)
        if self.catch_t is not None and self.species is None:
            raise invalid("it is the catch of one species, not of the sea", "Add `species`", "catch_t")
        if self.from_year is not None and self.to_year is not None and self.from_year > self.to_year:
            raise invalid("it is after to_year", "Swap them", "from_year")
        return self


class LimitSection(Section):
    tonnes: dict[str, Annotated[float, Field(gt=0)]] = Field(default_factory=dict)
    share_of_unfished: float | None = Field(default=None, gt=0, le=1)


class IndicatorSection(Section):
    species: Annotated[list[str], Field(min_length=1)] | None = None
    large_cm: float = Field(default=40.0, gt=0)
    smallest_g: float = Field(default=10.0, gt=0)
    slope_largest_g: float | None = Field(default=None, gt=0)


class ScenarioFile(Section):
    years: int = Field(10, ge=1, le=limits.YEARS)
    draws: int = Field(500, ge=1, le=MOST_DRAWS)
    status_quo_years: int = Field(3, ge=1)
    seed: int = Field(DEFAULT_SEED, ge=0, lt=2**63)  # of future recruitment
    highest_rate: float = Field(DEFAULT_HIGHEST_RATE, gt=0, le=MOST_RATE)  # in pursuit of a catch
    ssb_limit: LimitSection = LimitSection()
    indicators: IndicatorSection = IndicatorSection()
    scenarios: dict[str, list[Rule] | Rule] = Field(min_length=1, max_length=MOST_SCENARIOS)


@dataclass(frozen=True)
class Plan:
    """A rate is `fixed` + `multiplier` x the draw's status quo. Both are scenario by year by species.

    So is `catch_t`, if any rule gives a catch. Where it is not NaN, the rate is the one that takes it.
    """

    names: list[str]
    years: list[int]
    fixed: Floats
    multiplier: Floats
    status_quo_years: int
    limit_t: Floats  # by species, NaN where none is given
    share_of_unfished: float | None
    indicators: Indicators
    catch_t: Floats | None = None
    highest_rate: float = DEFAULT_HIGHEST_RATE
    seed: int = DEFAULT_SEED


def describe_file(path: Path) -> list[str]:
    """What `check` says of a scenario file."""
    file = read_toml(path, ScenarioFile)
    return [
        f"A forecast of {file.years} years from {file.draws} draws",
        f"Scenarios: {listed(file.scenarios, MOST_SCENARIOS)}",
        "Its species and years are checked against the calibration when the forecast starts.",
    ]


def read_plan(
    path: Path, model: Model, calibrated_years: list[int], first_year: int | None = None
) -> tuple[Plan, int]:
    """The plan, and the number of draws. By default it starts in the year after the calibrated ones."""
    file = read_toml(path, ScenarioFile)
    names = Names(model.species)
    years = (calibrated_years[-1] + 1 if first_year is None else first_year) + np.arange(file.years)
    shape = len(file.scenarios), len(years), len(model.species)
    size = file.draws * int(np.prod(shape))
    limits.check_limit(path, size, limits.RESULTS, "results (draws x scenarios x years x species)")
    fixed = np.zeros(shape)
    multiplier = np.ones(shape)
    catch = np.full(shape, np.nan)
    for number, (name, rules) in enumerate(file.scenarios.items()):
        for rule in rules if isinstance(rules, list) else [rules]:
            where, values = _cells_of(path, f"scenarios.{name}", rule, names, years)
            is_catch = rule.catch_t is not None or rule.catch_table is not None
            fixed[number][where] = 0.0 if is_catch else values[where]
            multiplier[number][where] = rule.multiplier or 0.0
            catch[number][where] = values[where] if is_catch else np.nan
    limit = np.full(len(model.species), np.nan)
    given = file.ssb_limit.tonnes
    limit[_positions(path, "ssb_limit.tonnes", list(given), names)] = list(given.values())
    plan = Plan(
        names=list(file.scenarios),
        years=years.tolist(),
        fixed=fixed,
        multiplier=multiplier,
        status_quo_years=min(file.status_quo_years, len(calibrated_years)),
        limit_t=limit,
        share_of_unfished=file.ssb_limit.share_of_unfished,
        indicators=_indicators(path, file.indicators, model),
        catch_t=None if np.isnan(catch).all() else catch,
        highest_rate=file.highest_rate,
        seed=file.seed,
    )
    return plan, file.draws


def _cells_of(
    path: Path, key: str, rule: Rule, names: Names, years: NDArray[np.int64]
) -> tuple[NDArray[np.bool_], Floats]:
    """Year by species: where the rule applies, and its fixed rates or its catches."""
    span = f"the forecast runs from {years[0]} to {years[-1]}"
    first = years[0] if rule.from_year is None else rule.from_year
    last = years[-1] if rule.to_year is None else rule.to_year
    if first > years[-1] or last < years[0]:
        raise key_error(
            path, key, f"a rule never applies, since {span}", "Correct its years, or raise `years`"
        )
    chosen = [rule.species] if isinstance(rule.species, str) else rule.species or names.names
    where = np.zeros((len(years), len(names.names)), bool)
    where[:, _positions(path, key, chosen, names)] = ((years >= first) & (years <= last))[:, None]
    source = rule.table or rule.catch_table
    if source is None:
        return where, np.full(where.shape, rule.rate or rule.catch_t or 0.0)
    table = (read_rates if rule.table else read_planned_catches)(source, names.names).by_year
    values = table.reindex(index=pd.Index(years), columns=names.names).to_numpy(float)
    where &= ~np.isnan(values)
    if not where.any():
        what = "rates" if rule.table else "catches"
        raise InputError(source, None, f"none of its {what} applies, and {span}", "Correct its years")
    if rule.table and values[where].max() > MOST_RATE:
        problem = f"it has a rate of {values[where].max():g}, over the limit of {MOST_RATE:g}"
        raise InputError(source, None, problem, "Give fishing rates per year, or name it as catch_table")
    return where, values


def _positions(path: Path, key: str, written: list[str], names: Names) -> list[int]:
    positions: list[int] = []
    for each in written:
        if (name := names.find(each)) is None:
            close = nearest(each, names.names)
            fix = f"Write '{close}' if that is meant" if close else f"Use one of {listed(names.names)}"
            raise key_error(path, key, f"'{each}' is not a species of the model", fix)
        if names.names.index(name) in positions:
            raise key_error(path, key, f"{name} is named twice", "Keep one")
        positions.append(names.names.index(name))
    return positions


def _indicators(path: Path, section: IndicatorSection, model: Model) -> Indicators:
    names = Names(model.species)
    chosen = sorted(_positions(path, "indicators.species", section.species or names.names, names))
    # Beyond this the spectrum falls off the end of the largest species, which would swamp the slope.
    largest = section.slope_largest_g or float(model.species_table["w_inf"].iloc[chosen].max()) / 2
    if ((model.w >= section.smallest_g) & (model.w <= largest)).sum() < 2:
        problem = f"fewer than two size bins lie from {section.smallest_g:g} to {largest:g} g"
        raise key_error(path, "indicators", problem, "Lower smallest_g, or raise slope_largest_g")
    return Indicators(chosen, section.large_cm, section.smallest_g, largest)
