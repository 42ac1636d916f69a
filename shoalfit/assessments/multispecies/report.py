"""The HTML report of a multispecies fit."""

from pathlib import Path

import pandas as pd

from assess.multispecies.estimate import Assessment
from shoalfit.assessments.multispecies import figures, outputs
from shoalfit.assessments.multispecies.case import Case
from shoalfit.pages.page import Page


def _description(case: Case) -> str:
    model = case.model
    recruitment = model.recruitment.replace("_", "-") + " recruitment"
    predators = ", ".join(predator.name for predator in model.predators)
    parts = [
        f"Years {case.years[0]} to {case.years[-1]}",
        recruitment + (" with survival error" if model.survival_error else ""),
        f"predation by {predators}" if predators else "no predation",
    ]
    return "; ".join(parts)


def _verdict(page: Page, assessment: Assessment) -> None:
    fit = assessment.fit
    if fit.converged:
        details = f"Negative log-likelihood {fit.nll:.3f}; largest gradient {fit.verdict.max_gradient:.1g}."
        page.verdict("good", "The fit converged.", [details])
    else:
        page.verdict(
            "bad", "The fit did not converge. Do not use these results for advice.", fit.verdict.messages[:12]
        )


def _fleet_sections(page: Page, assessment: Assessment, years: range) -> None:
    totals = outputs.totals_table(assessment, years)
    page.section("Catches and indices")
    for name, rows, unit in (
        ("catch", totals[totals["kind"] == "catch"], "Catch (t)"),
        ("index", totals[totals["kind"] != "catch"], "Index (t or numbers)"),
    ):
        if len(rows):
            page.figure(name, figures.totals_figure(rows, unit), f"Observed and fitted {name} of each fleet.")
    page.table("totals", totals, "Observed and fitted catches and indices.", 0)
    if len(composition := outputs.composition_table(assessment, years)):
        page.section("Age compositions")
        page.figure(
            "composition",
            figures.composition_figure(composition),
            "Proportions at age, averaged over the years.",
        )
        caption = "Pearson residuals, as areas. A diagonal stripe is a poorly fitted year class."
        page.figure("composition_residuals", figures.residual_figure(composition), caption)
        page.table("composition", composition, "Observed and fitted proportions at age.", 0)


def _diet_section(page: Page, assessment: Assessment, years: range) -> None:
    page.section("Diet")
    if len(assessment.observed.diet.year):
        diet = outputs.diet_table(assessment, years)
        caption = "Observed (dots) and fitted (lines) shares, averaged over {}. The rest is other food."
        page.figure("diet_by_age", figures.diet_figure(diet, "predator_age"), caption.format("the years"))
        if diet["first_year"].nunique() > 1:
            page.figure("diet_by_year", figures.diet_figure(diet, "year"), caption.format("predator ages"))
        page.table("diet", diet, "Observed and fitted shares of each prey species.", 0)
    if not assessment.model.has_stomachs.all():
        page.table(
            "literature_diet",
            outputs.literature_diet_table(assessment),
            "Mean diets given by the literature.",
        )


def write_report(case: Case, assessment: Assessment, tables: dict[str, pd.DataFrame], out: Path) -> Path:
    page = Page(case.settings.title, out, _description(case))
    _verdict(page, assessment)
    if not tables:
        return page.write()
    summary = tables["summary"]
    page.section("Stocks")
    page.figure("summary", figures.summary_figure(summary), "Estimates with 95% intervals.")
    page.table(
        "last_year",
        summary[summary["year"] == case.years[-1]].iloc[:, :11],
        "The last year; summary.csv has them all.",
    )
    page.section(
        "Mortality",
        "Total mortality is the sum of fishing, predation by the modelled predators, and residual M.",
    )
    for by, other in (("age", "years"), ("year", "ages")):
        page.figure(
            f"mortality_by_{by}",
            figures.mortality_figure(tables["at_age"], by),
            f"Averaged over the {other}.",
        )
    _fleet_sections(page, assessment, case.years)
    if case.model.predators:
        _diet_section(page, assessment, case.years)
    if "unfished_biomass" in tables:
        page.section("Unfished biomass", "B0 is the long-run mean SSB with no fishing on any species.")
        page.table(
            "unfished_biomass",
            tables["unfished_biomass"],
            "B0 in tonnes, and the last year's SSB as a share of it.",
        )
    if "fishing_grid" in tables and tables["fishing_grid"]["ssb_over_b0"].notna().any():
        figure = figures.grid_figure(tables["fishing_grid"], case.settings.projection.grid)
        page.figure(
            "fishing_grid", figure, "Long-run SSB/B0, over multiples of each species' mean fishing mortality."
        )
    page.section("Parameters")
    parameters = tables["parameters"]
    shown = parameters[parameters["year"].isna() & (parameters["parameter"] != "first_year_numbers")].drop(
        columns="year"
    )
    page.table(
        "parameters",
        shown,
        "Estimates and standard errors; parameters.csv adds f and the numbers at age.",
        100,
    )
    terms = pd.DataFrame(assessment.components.items(), columns=["term", "negative_log_likelihood"])
    page.table("likelihood", terms, "The terms of the joint negative log-likelihood.")
    return page.write()
