"""The HTML report of a single-species assessment."""

import pandas as pd

from shoalfit.assessments.single import figures, tables
from shoalfit.assessments.single.advice_report import add_advice, with_bounds_in_cells
from shoalfit.assessments.single.analysis import Analysis
from shoalfit.pages.page import Page


def build_page(analysis: Analysis) -> Page:
    """The report, ready to be saved."""
    assessment, files = analysis.assessment, analysis.run.files
    fit, years, ages = assessment.fit, assessment.stock.years, assessment.stock.ages
    extent = f"Years {years[0]} to {years[-1]}, ages {ages[0]} to {ages[-1]}"
    page = Page(f"Assessment of {analysis.run.name}", subtitle=extent)
    estimated = len(fit.names) - len(assessment.configuration.fixed)
    likelihood = f"Negative log-likelihood {fit.nll:.3f} with {estimated} parameters."
    if fit.converged:
        page.verdict("good", "The fit converged.", [likelihood, *files.notes])
    elif assessment.is_sound:
        headline = "The fit did not converge in full: a variance or a correlation is at its limit."
        meaning = (
            "The estimates are still the most likely ones. Their intervals treat that parameter as known."
        )
        page.verdict("warning", headline, [*fit.verdict.messages, meaning, likelihood, *files.notes])
    else:
        headline = "The fit did not converge. Do not use these figures in advice."
        page.verdict("bad", headline, [*fit.verdict.messages, *files.notes])
    if files.warnings:
        page.verdict("warning", "Some of the input had no effect.", files.warnings)
    if points := analysis.peak_warnings:
        page.verdict("warning", "The likelihood has no single smooth peak.", points)
    if fit.point is not None:
        _estimates(analysis, page)
        if analysis.advice:
            add_advice(analysis, analysis.advice, page)
        _fit_to_data(analysis, page)
        if analysis.peels:
            _retrospective(analysis, page)
        if analysis.without_survey:
            _leave_one_out(analysis, page)
        page.section("Parameters")
        caption = "The number in brackets is the key in model.cfg."
        page.table("parameters", tables.parameter_table(assessment), caption, 200)
    return page


def _estimates(analysis: Analysis, page: Page) -> None:
    assessment = analysis.assessment
    page.section(
        "Stock summary", "Units are those of the data. Bands are ± 2 standard errors on the log scale."
    )
    caption = "The estimated catch includes any that was not reported."
    page.figure(
        "summary", figures.summary_figure(assessment, analysis.run.settings.reference_points), caption
    )
    latest_first = tables.summary_table(analysis.run.name, assessment).drop(
        columns=["species", "landings", "discards"]
    )[::-1]
    page.table(
        "latest_years", with_bounds_in_cells(latest_first.head(5)), "The latest years, with their bounds."
    )
    page.figure("at_age", figures.at_age_figure(assessment), "Estimates at age.")
    if assessment.fields:
        biology = tables.biology_table(analysis.run.name, assessment)
        caption = "The tables (dots) and their processes (lines), which run on for ten years."
        page.figure("biology", figures.biology_figure(biology), caption)


def _fit_to_data(analysis: Analysis, page: Page) -> None:
    observations = tables.observation_table(analysis.assessment, analysis.residuals)
    tags = (
        tables.tag_table(analysis.assessment, analysis.residuals) if analysis.assessment.stock.tags else None
    )
    page.section("Fit to the data")
    page.figure("fit", figures.fit_figure(observations), "Observed (dots) and fitted (lines).")
    if analysis.residuals is not None:
        caption = (
            "One-step-ahead residuals, by area. If the model is right they are independent standard normals."
        )
        page.figure("residuals", figures.residual_figure(observations), caption)
        residuals = observations if tags is None else pd.concat([observations, tags.assign(fleet="tag.dat")])
        by_fleet = residuals.groupby("fleet", sort=False)["residual"]
        table = by_fleet.agg(count="count", mean="mean", sd="std", lowest="min", highest="max").reset_index()
        page.table("residuals", table, "One-step-ahead residuals by fleet.")
    page.table("observations", observations, "Each observation. Age −1 is a survey without ages.", 0)
    if tags is not None:
        page.table("tags", tags, "Each row of the tags, with the expected recaptures.", 0)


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
        table = tables.mohn_table(analysis.assessment, analysis.usable_peels)
        caption = "Mohn's ρ. An estimate x needs adjustment if x/(1 + ρ) is outside its 90% interval."
        page.table("mohn_rho", table, caption)
        if len(flagged := table[table["needs_adjustment"]]):
            points = [f"{row.quantity}: ρ = {row.rho:.2f}" for row in flagged.itertuples()]
            page.verdict("warning", "The retrospective pattern is larger than the uncertainty.", points)
    page.table("retrospective", tables.refit_table("peel", peels), "Each peel's estimates.", 0)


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
    page.table(
        "leave_one_out", tables.refit_table("left_out", refits), "The estimates without each survey.", 0
    )
