"""Everything that `shoalfit assess` works out from a fit, and the tables that hold it."""

from dataclasses import dataclass, field
from operator import attrgetter

import numpy as np
import pandas as pd

from assess.engine import Array
from assess.single.advice import Advice, f40_advice
from assess.single.assessment import Assessment, Estimate
from assess.single.forecast import forecast
from assess.single.residuals import one_step_ahead
from assess.single.retrospective import adjustment, fit_peels, leave_one_out
from assess.single.scoring import is_usable
from shoalfit.assessments.single.run_file import ForecastSettings, Run

QUANTITIES = {"ssb": "SSB", "fbar": "Fbar", "recruitment": "Recruitment", "catch": "Catch"}


@dataclass(frozen=True)
class Analysis:
    """Diagnostics and advice are empty for a fit that has not converged."""

    run: Run
    assessment: Assessment
    peels: list[Assessment] = field(default_factory=list)
    without_survey: dict[str, Assessment] = field(default_factory=dict)
    residuals: Array | None = None
    advice: Advice | None = None
    forecast: pd.DataFrame | None = None

    @property
    def usable_peels(self) -> list[Assessment]:
        return [peel for peel in self.peels if is_usable(peel.fit.verdict, with_collapsed_variances=True)]

    def f40_as_fbar(self, advice: Advice) -> float:
        return float(advice.f[self.assessment.configuration.in_fbar(self.assessment.stock.ages)].mean())


def analyse(run: Run, assessment: Assessment) -> Analysis:
    if not assessment.fit.converged:
        return Analysis(run, assessment)
    stock, wanted = assessment.stock, run.diagnostics
    plus_group = assessment.configuration.plus_group[0]
    advice = f40_advice(assessment.numbers.value, assessment.f.value, stock.biology, plus_group)
    return Analysis(
        run,
        assessment,
        peels=fit_peels(assessment, min(wanted.peels, stock.most_peels)),
        without_survey=leave_one_out(assessment) if wanted.leave_one_out else {},
        residuals=one_step_ahead(assessment) if wanted.residuals else None,
        advice=advice,
        forecast=_forecast_table(assessment, advice, run.forecast) if run.forecast.years else None,
    )


def _with_bounds(name: str, estimate: Estimate) -> dict[str, Array]:
    low, high = estimate.bounds()
    return {name: estimate.value.ravel(), f"{name}_low": low.ravel(), f"{name}_high": high.ravel()}


def summary_table(species: str, assessment: Assessment) -> pd.DataFrame:
    columns: dict[str, object] = {"year": assessment.stock.years, "species": species}
    for name in QUANTITIES:
        columns |= _with_bounds(name, getattr(assessment, name))
    biology = assessment.stock.biology
    for name, share, weight in (
        ("landings", biology.landed_fraction, biology.landing_weight),
        ("discards", 1 - biology.landed_fraction, biology.discard_weight),
    ):
        numbers = np.where(assessment.catch_numbers == 0, 0.0, assessment.catch_numbers * share)
        columns[name] = np.where(numbers == 0, 0.0, numbers * weight).sum(axis=1)
    return pd.DataFrame(columns)


def at_age_table(species: str, assessment: Assessment, name: str, estimate: Estimate) -> pd.DataFrame:
    years, ages = np.meshgrid(assessment.stock.years, assessment.stock.ages, indexing="ij")
    return pd.DataFrame(
        {"year": years.ravel(), "species": species, "age": ages.ravel(), **_with_bounds(name, estimate)}
    )


def observation_table(analysis: Analysis) -> pd.DataFrame:
    """Each value that the model was fitted to."""
    stock, parts = analysis.assessment.stock, []
    for index, fleet in enumerate(stock.fleets):
        fitted = analysis.assessment.fitted(index)
        year, age = np.nonzero(np.isfinite(fitted))
        columns = {
            "fleet": fleet.name,
            "year": stock.years[year],
            "age": np.full(len(age), -1) if fleet.kind == "biomass" else stock.ages[age],
            "observed": fleet.values[year, age],
            "fitted": fitted[year, age],
        }
        if analysis.residuals is not None:
            columns["residual"] = analysis.residuals[index, year, age]
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def mohn_table(analysis: Analysis) -> pd.DataFrame:
    rows = []
    for name in analysis.assessment.summary:
        test = adjustment(analysis.assessment, analysis.usable_peels, attrgetter(name))
        rows.append((name, test.rho, test.estimate, test.low, test.high, test.adjusted, test.needed))
    columns = ["quantity", "rho", "final_year", "low_90", "high_90", "adjusted", "needs_adjustment"]
    return pd.DataFrame(rows, columns=columns)


def refit_table(heading: str, fits: dict[str, Assessment]) -> pd.DataFrame:
    return pd.concat(
        pd.DataFrame(
            {heading: name, "converged": refit.fit.converged, "year": refit.stock.years}
            | {quantity: estimate.value for quantity, estimate in refit.summary.items()}
        )
        for name, refit in fits.items()
    )


def _forecast_table(assessment: Assessment, advice: Advice, settings: ForecastSettings) -> pd.DataFrame:
    options = {"Final-year F": None, "F40%": advice.f, "No fishing": np.zeros_like(advice.f)}
    parts = []
    for option, f in options.items():
        if f is None or np.isfinite(f).all():
            # The same random numbers for each option, so that they differ by the fishing alone.
            draws = forecast(
                assessment, f, settings.years, settings.draws, np.random.default_rng(settings.seed)
            )
            columns: dict[str, object] = {"option": option, "year": draws.years}
            for name in QUANTITIES:
                quantiles = np.quantile(getattr(draws, name), [0.5, 0.025, 0.975], axis=0)
                columns |= dict(zip((name, f"{name}_low", f"{name}_high"), quantiles, strict=True))
            parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)
