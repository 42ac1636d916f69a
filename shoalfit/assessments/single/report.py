"""The HTML report of a single-species assessment."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import rc_context

from assess.single.advice import Advice
from shoalfit.assessments.single import figures
from shoalfit.assessments.single.analysis import (
    QUANTITIES,
    Analysis,
    mohn_table,
    observation_table,
    refit_table,
    summary_table,
)
from shoalfit.pages.page import Page, shown

_MEANINGS = {
    "logFpar": "log catchability",
    "logQpow": "log power of a survey",
    "logSdLogFsta": "log SD of the steps in log F",
    "logSdLogN": "log SD of recruitment or survival",
    "logSdLogObs": "log SD of observations",
    "transfIRARdist": "log distance between ages",
    "rec_pars": "stock–recruit curve",
    "itrans_rho": "correlation of the steps in F, as tanh⁻¹",
    "logScale": "log misreporting factor",
    "logSdLogScale": "log SD of the steps in misreporting",
}


# Embedding TrueType fonts would take a quarter of the whole command's time.
@rc_context({"pdf.fonttype": 3})
def write_report(analysis: Analysis, folder: Path) -> Path:
    assessment, fit = analysis.assessment, analysis.assessment.fit
    years, ages = assessment.stock.years, assessment.stock.ages
    extent = f"Years {years[0]} to {years[-1]}, ages {ages[0]} to {ages[-1]}"
    page = Page(f"Assessment of {analysis.run.name}", folder, extent)
    if fit.converged:
        points = [f"Negative log-likelihood {fit.nll:.3f} with {len(fit.names)} parameters."]
        page.verdict("good", "The fit converged.", points + analysis.run.files.notes)
    else:
        points = [*fit.verdict.messages, *analysis.run.files.notes]
        page.verdict("bad", "The fit did not converge. Do not use these figures in advice.", points)
    if fit.point is not None:
        _estimates(analysis, page)
        if analysis.advice:
            _advice(analysis, analysis.advice, page)
        _fit_to_data(analysis, page)
        if analysis.peels:
            _retrospective(analysis, page)
        if analysis.without_survey:
            _leave_one_out(analysis, page)
        _parameters(analysis, page)
    return page.write()


def _for_reading(table: pd.DataFrame) -> pd.DataFrame:
    """Each quantity and its bounds in one column, so that the table fits the page."""
    for name, title in QUANTITIES.items():
        columns = [name, f"{name}_low", f"{name}_high"]
        cells = [
            f"{x} ({low} to {high})" if x else "" for x, low, high in table[columns].map(shown).to_numpy()
        ]
        table = table.drop(columns=columns).assign(**{title: cells})
    return table


def _estimates(analysis: Analysis, page: Page) -> None:
    assessment = analysis.assessment
    page.section(
        "Stock summary", "Units are those of the data. Bands are ± 2 standard errors on the log scale."
    )
    caption = "The estimated catch includes any that was not reported."
    page.figure("summary", figures.summary_figure(assessment), caption)
    latest_first = summary_table(analysis.run.name, assessment).drop(
        columns=["species", "landings", "discards"]
    )[::-1]
    page.table("latest_years", _for_reading(latest_first.head(5)), "The latest years, with their bounds.")
    page.figure("at_age", figures.at_age_figure(assessment), "Estimates at age.")


def _advice(analysis: Analysis, advice: Advice, page: Page) -> None:
    page.section("Advice and forecast")
    if not abs(advice.spawner_share - 0.4) < 0.02:
        problem = "No multiple of the recent selectivity from 0 to 10 leaves 40% of the spawners per recruit."
        page.verdict("warning", "F40% could not be found.", [problem])
    page.text(
        f"F40% is an Fbar of {shown(analysis.f40_as_fbar(advice))}. Applied to the numbers of "
        f"{analysis.assessment.stock.years[-1]}, it gives a catch of {shown(advice.catch)}. "
        "Selectivity, natural mortality, maturity and weights are recent means."
    )
    if analysis.forecast is not None:
        caption = f"Medians and 95% intervals of {analysis.run.forecast.draws} projections."
        page.figure("forecast", figures.forecast_figure(analysis.assessment, analysis.forecast), caption)
        page.table("forecast_in_brief", _for_reading(analysis.forecast).drop(columns="Recruitment"), "")
        page.table("forecast", analysis.forecast, "The forecast in full.", 0)


def _fit_to_data(analysis: Analysis, page: Page) -> None:
    observations = observation_table(analysis)
    page.section("Fit to the data")
    page.figure("fit", figures.fit_figure(observations), "Observed (dots) and fitted (lines).")
    if analysis.residuals is not None:
        caption = (
            "One-step-ahead residuals, by area. If the model is right they are independent standard normals."
        )
        page.figure("residuals", figures.residual_figure(observations), caption)
        by_fleet = observations.groupby("fleet", sort=False)["residual"]
        table = by_fleet.agg(count="count", mean="mean", sd="std", lowest="min", highest="max").reset_index()
        page.table("residuals", table, "One-step-ahead residuals by fleet.")
    page.table("observations", observations, "Each observation. Age −1 is an index of SSB.", 0)


def _retrospective(analysis: Analysis, page: Page) -> None:
    peels = {str(number): peel for number, peel in enumerate(analysis.peels, 1)}
    usable = {id(peel) for peel in analysis.usable_peels}
    drawn = {f"Peel {number}": peel for number, peel in peels.items() if id(peel) in usable}
    page.section(
        "Retrospective", f"Peel k leaves out the last k years of each fleet; {len(drawn)} peels are used."
    )
    if failed := [
        f"Peel {n}: {' '.join(p.fit.verdict.messages)}" for n, p in peels.items() if not p.fit.converged
    ]:
        rule = "A peel stays in Mohn's ρ only if a variance at zero is its only fault."
        page.verdict("warning", "Some retrospective peels did not converge.", [*failed, rule])
    if drawn:
        figure = figures.refit_figure(analysis.assessment, drawn, last_years=len(peels) + 15)
        page.figure("retrospective", figure, "The latest years of each peel.")
        table = mohn_table(analysis)
        caption = "Mohn's ρ. An estimate x needs adjustment if x/(1 + ρ) is outside its 90% interval."
        page.table("mohn_rho", table, caption)
        if len(flagged := table[table["needs_adjustment"]]):
            points = [f"{row.quantity}: ρ = {row.rho:.2f}" for row in flagged.itertuples()]
            page.verdict("warning", "The retrospective pattern is larger than the uncertainty.", points)
    page.table("retrospective", refit_table("peel", peels), "Each peel's estimates.", 0)


def _leave_one_out(analysis: Analysis, page: Page) -> None:
    refits = analysis.without_survey
    page.section("Leaving out one survey")
    drawn = {f"Without {name}": refit for name, refit in refits.items() if refit.fit.verdict.stationary}
    if drawn:
        page.figure(
            "leave_one_out", figures.refit_figure(analysis.assessment, drawn), "Fits without each survey."
        )
    if failed := {name: refit.fit.verdict for name, refit in refits.items() if not refit.fit.converged}:
        page.bullets(
            f"Without {name} the fit did not converge: {' '.join(v.messages)}" for name, v in failed.items()
        )
    page.table("leave_one_out", refit_table("left_out", refits), "The estimates without each survey.", 0)


def _parameters(analysis: Analysis, page: Page) -> None:
    fit, members = analysis.assessment.fit, analysis.assessment.model.effects.members
    logs = np.array([family not in ("rec_pars", "itrans_rho") for family, _ in members])
    table = {
        "parameter": fit.names,
        "meaning": [_MEANINGS[family] for family, _ in members],
        "estimate": fit.theta,
        "se": fit.standard_errors,
        "exp_estimate": np.exp(np.where(logs, fit.theta, np.nan)),
    }
    page.section("Parameters")
    page.table("parameters", pd.DataFrame(table), "The number in brackets is the key in model.cfg.", 200)
