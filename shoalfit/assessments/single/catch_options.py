"""The catch-option table of an advice sheet, and the projections behind it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from assess.single.assessment import Assessment
from assess.single.projection import SAME_F, AdviceRule, Constraint, ProjectedYear, Projector, Target
from shoalfit.assessments.single.advice_settings import AdviceSection, AdviceYears, ReferenceSection

ADVICE_RULE = "ICES advice rule"
_TOTALS = ("fbar", "recruitment", "ssb", "catch", "landings", "discards")
_QUANTILES = {"median": 0.5, "low": 0.025, "high": 0.975}
_BASES = {
    "fbar": "Fbar = {:,.6g}",
    "multiplier": "{:,.6g} times the F of the year before",
    "catch": "Catch = {:,.8g}",
    "landings": "Landings = {:,.8g}",
    "next_ssb": "SSB of the year after = {:,.8g}",
}


@dataclass(frozen=True)
class CatchOptions:
    table: pd.DataFrame  # a row for each option
    by_year: pd.DataFrame  # a row for each option and year
    at_age: pd.DataFrame  # a row for each option, year and age


class _Option(NamedTuple):
    interim: Target
    advice: Constraint


def basis(constraint: Constraint) -> str:
    """A constraint in words."""
    if isinstance(constraint, AdviceRule):
        return "F_MSY, reduced below MSY Btrigger"
    return _BASES[constraint.kind].format(constraint.value)


def catch_options(
    assessment: Assessment, years: AdviceYears, section: AdviceSection, points: ReferenceSection, f40: float
) -> CatchOptions:
    """Project each option to the year after the advice, in which its F carries on. `f40` is an Fbar."""
    span = range(years.assumptions.base_year, years.advice + 2)
    deterministic = Projector(assessment, years.assumptions, len(span))
    stochastic = None
    if section.draws:
        rng = np.random.default_rng(section.seed)
        stochastic = Projector(assessment, years.assumptions, len(span), section.draws, rng, section.vary_f)

    rows, yearly, at_age = [], [], []
    for name, option in _options(section, points, f40).items():
        chosen: dict[int, Constraint] = dict.fromkeys(years.interim, option.interim)
        chosen[years.advice] = option.advice
        constraints = [chosen.get(year, SAME_F) for year in span]
        projected = deterministic.project(constraints)
        by_year = pd.DataFrame([_totals(year) for year in projected], index=span)
        if stochastic is not None:
            spreads = [_spread(year, points.b_lim) for year in stochastic.project(constraints)]
            by_year = by_year.join(pd.DataFrame(spreads, index=span))
        row = _row(assessment, by_year, years.advice, section.previous_advice)
        rows.append({"option": name, "basis": basis(option.advice), **row})
        by_year.insert(0, "option", name)
        yearly.append(by_year)
        at_age += [_at_age(name, assessment, year) for year in projected]
    return CatchOptions(
        pd.DataFrame(rows), pd.concat(yearly, ignore_index=True), pd.concat(at_age, ignore_index=True)
    )


def _options(section: AdviceSection, points: ReferenceSection, f40: float) -> dict[str, _Option]:
    """The advice rule if it can be applied, and then the options of the run file, or else the usual ones."""
    constraints: dict[str, Constraint] = {}
    if points.f_msy and points.msy_btrigger:
        constraints[ADVICE_RULE] = AdviceRule(points.f_msy, points.msy_btrigger, points.b_lim)
    if not section.options:
        usual = {
            "F_MSY": Target("fbar", points.f_msy or np.nan),
            "No fishing": Target("fbar", 0.0),
            "F unchanged": SAME_F,
            "F40%": Target("fbar", f40),
            "Advice unchanged": Target("catch", section.previous_advice or np.nan),
            "SSB at Blim": Target("next_ssb", points.b_lim or np.nan),
            "SSB at MSY Btrigger": Target("next_ssb", points.msy_btrigger or np.nan),
        }
        constraints |= {name: target for name, target in usual.items() if np.isfinite(target.value)}
    options = {name: _Option(section.interim.target, constraint) for name, constraint in constraints.items()}
    for name, option in section.options.items():
        options[name] = _Option((option.interim or section.interim).target, option.target)
    return options


def _totals(year: ProjectedYear) -> dict[str, Any]:
    return {"year": year.year, **{name: getattr(year, name).item() for name in _TOTALS}, "met": year.is_met}


def _spread(year: ProjectedYear, b_lim: float | None) -> dict[str, float]:
    spread: dict[str, float] = {}
    for name in _TOTALS:
        quantiles = np.quantile(getattr(year, name), list(_QUANTILES.values()))
        spread |= {f"{name}_{part}": value for part, value in zip(_QUANTILES, quantiles, strict=True)}
    if b_lim is not None:
        spread["p_below_b_lim"] = float(np.mean(year.ssb < b_lim))
    return spread


def _percent_change(new: float, old: float) -> float:
    return 100 * (new / old - 1) if old > 0 else np.nan


def _row(
    assessment: Assessment, by_year: pd.DataFrame, year: int, previous_advice: float | None
) -> dict[str, Any]:
    now, after = by_year.loc[year].to_dict(), by_year.loc[year + 1].to_dict()
    catches = (
        dict(zip(assessment.stock.years, assessment.catch.value, strict=True)) | by_year["catch"].to_dict()
    )
    row = {name: now[name] for name in ("year", "catch", "landings", "discards", "fbar", "ssb")}
    row["next_ssb"] = after["ssb"]
    row["ssb_change_percent"] = _percent_change(after["ssb"], now["ssb"])
    row["catch_change_percent"] = _percent_change(now["catch"], catches[year - 1])
    if previous_advice is not None:
        row["advice_change_percent"] = _percent_change(now["catch"], previous_advice)
    row["met"] = bool(by_year["met"].all())
    if "ssb_median" in now:
        row |= {f"{name}_{part}": now[f"{name}_{part}"] for name in ("catch", "fbar") for part in _QUANTILES}
        row |= {f"next_ssb_{part}": after[f"ssb_{part}"] for part in _QUANTILES}
    if "p_below_b_lim" in after:
        row["p_below_b_lim"] = after["p_below_b_lim"]
    return row


def _at_age(option: str, assessment: Assessment, year: ProjectedYear) -> pd.DataFrame:
    [numbers], [f], [caught] = year.numbers, year.f, year.catch_numbers  # there is one draw
    labels = {"option": option, "year": year.year, "age": assessment.stock.ages}
    return pd.DataFrame(labels | {"numbers": numbers, "f": f, "catch_numbers": caught} | vars(year.biology))
