"""The sections [advice] and [reference_points] of a stock's run file."""

from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from assess.single.projection import HIGHEST_FBAR, Assumptions, Target
from assess.single.stock import Stock
from calibrate.names import tidy
from calibrate.schema import Section, invalid
from shoalfit.tables import limits
from shoalfit.tables.toml_files import key_error

Name = Annotated[str, Field(min_length=1, max_length=limits.NAME_LENGTH), AfterValidator(tidy)]
Year = Annotated[int, Field(ge=0, le=9999)]
Amount = Annotated[float, Field(ge=0, le=1e30)]
Positive = Annotated[float, Field(gt=0, le=1e30)]
# A count of the latest years, or the first and last year.
Years = Annotated[int, Field(ge=1, le=limits.YEARS)] | tuple[Year, Year]
_TARGETS = ("fbar", "multiplier", "catch", "landings", "next_ssb")
_MOST_YEARS_AHEAD = 10


class Fishing(Section):
    """What one year's fishing must come to."""

    fbar: Annotated[float, Field(ge=0, le=HIGHEST_FBAR)] | None = None
    multiplier: Annotated[float, Field(ge=0, le=100)] | None = None
    catch: Amount | None = None
    landings: Amount | None = None
    next_ssb: Amount | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in _TARGETS) != 1:
            raise invalid("it needs exactly one constraint", f"Give one of {', '.join(_TARGETS)}")
        return self

    @property
    def target(self) -> Target:
        [(kind, value)] = self.model_dump(include=set(_TARGETS), exclude_none=True).items()
        return Target(kind, value)  # type: ignore[arg-type]


class Option(Fishing):
    """One row of the catch-option table."""

    interim: Fishing | None = None  # in place of the table's own


class AdviceSection(Section):
    year: Year | None = None
    base_year: Year | None = None
    interim: Fishing = Fishing(multiplier=1.0)
    biology_years: Years = 5
    selectivity_years: Years | None = None
    recruitment_years: Years = 10
    previous_advice: Positive | None = None
    draws: Literal[0] | Annotated[int, Field(ge=100, le=100_000)] = 2000
    seed: Annotated[int, Field(ge=0)] = 1
    vary_f: bool = True
    options: Annotated[dict[Name, Option], Field(max_length=500)] = Field(default={})


class ReferenceSection(Section):
    f_msy: Annotated[float, Field(gt=0, le=HIGHEST_FBAR)] | None = None
    msy_btrigger: Positive | None = None
    b_lim: Positive | None = None
    spr: Annotated[list[Annotated[float, Field(gt=0, lt=1)]], Field(max_length=100)] = Field(
        default=[0.3, 0.35, 0.4]
    )
    yield_of: Literal["catch", "landings"] = "catch"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.b_lim and self.msy_btrigger and self.b_lim > self.msy_btrigger:
            raise invalid("it is above msy_btrigger", "Give both in the unit of the SSB", "b_lim")
        return self


class AdviceYears(NamedTuple):
    """The calendar years that [advice] comes to for one stock."""

    assumptions: Assumptions
    interim: range  # those whose fishing is assumed
    advice: int


def advice_years(path: Path, section: AdviceSection, stock: Stock) -> AdviceYears:
    """Fill in the defaults, and check the years against the stock's. `path` is the run file."""
    first, last = int(stock.years[0]), int(stock.years[-1])

    def span(key: str, years: int | tuple[int, int]) -> tuple[int, int]:
        if isinstance(years, int):
            return max(last - years + 1, first), last
        if not first <= years[0] <= years[1] <= last:
            fix = "Give the first and last year, or a count of the latest years"
            raise key_error(path, f"advice.{key}", f"it is not a range within {first} to {last}", fix)
        return years

    base = last if section.base_year is None else section.base_year
    if not first <= base <= last:
        raise key_error(
            path, "advice.base_year", "it is not a year of the assessment", f"Give {last} or {last - 1}"
        )
    last_caught = min(base, stock.catch.years[1])
    year = max(stock.catch.years[1] + 2, base + 1) if section.year is None else section.year
    earliest = max(base, last_caught + 1)
    if not earliest <= year <= last + _MOST_YEARS_AHEAD:
        problem = f"the projection starts in {base}, and the catch is known to {stock.catch.years[1]}"
        raise key_error(
            path, "advice.year", problem, f"Give a year from {earliest} to {last + _MOST_YEARS_AHEAD}"
        )
    interim = range(earliest, year)
    if not interim and (
        "interim" in section.model_fields_set or any(o.interim for o in section.options.values())
    ):
        problem = f"an interim year is given, but there is none before {year}"
        raise key_error(path, "advice.year", problem, f"Remove interim, or set base_year = {year - 2}")
    assumptions = Assumptions(
        base,
        span("biology_years", section.biology_years),
        span("recruitment_years", section.recruitment_years),
        None if section.selectivity_years is None else span("selectivity_years", section.selectivity_years),
    )
    return AdviceYears(assumptions, interim, year)
