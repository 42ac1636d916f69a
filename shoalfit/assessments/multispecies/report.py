"""The HTML report of a multispecies fit."""

from collections.abc import Callable
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from assess.multispecies.estimate import Assessment
from shoalfit.assessments.multispecies import figures, outputs
from shoalfit.assessments.multispecies.analysis import Analysis
from shoalfit.assessments.multispecies.case import Case
from shoalfit.pages.page import Page

Makers = dict[str, Callable[[], Figure]]

_DIET_CAPTION = "Observed (dots) and fitted (lines) shares, averaged over {}. The rest is other food."
_WITH_BANDS = ("summary", "predation", "consumption", "retrospective", "forecast")
_CUT_BANDS = f" A band is cut off at {figures.BAND_CEILING:g} times the highest point of its line."
_CAPTIONS = {
    "summary": "Estimates with 95% intervals.",
    "mortality_by_age": "Averaged over the years.",
    "mortality_by_year": "Averaged over the ages.",
    "predation": "Predation mortality of the youngest ages, with 95% intervals.",
    "consumption": "The biomass of each prey that each predator killed, with 95% intervals, and its catch.",
    "catch": "Observed and fitted catch of each fleet.",
    "index": "Observed and fitted index of each fleet.",
    "composition": "Proportions at age, averaged over the years.",
    "composition_residuals": "Pearson residuals, as areas. A diagonal stripe is a poorly fitted year class.",
    "diet_by_age": _DIET_CAPTION.format("the years"),
    "diet_by_year": _DIET_CAPTION.format("predator ages"),
    "retrospective": "The full fit with its 95% intervals, and each peel, which ends in a dot.",
    "fishing_grid": "Long-run SSB/B0, over multiples of each species' mean fishing mortality.",
    "forecast": "Medians, and the central 95% of the draws.",
}


def figure_makers(analysis: Analysis) -> Makers:
    """For each figure that this fit has, a function that draws it."""
    tables, assessment, years = analysis.tables, analysis.assessment, analysis.case.years
    if not tables:
        return {}
    makers: Makers = {"summary": partial(figures.summary_figure, tables["summary"])}
    for by in ("age", "year"):
        makers[f"mortality_by_{by}"] = partial(figures.mortality_figure, tables["at_age"], by)
    totals = outputs.totals_table(assessment, years)
    if len(catches := totals[totals["kind"] == "catch"]):
        makers["catch"] = partial(figures.totals_figure, catches, "Catch (t)")
    if len(indices := totals[totals["kind"] != "catch"]):
        makers["index"] = partial(figures.totals_figure, indices, "Index (t or numbers)")
    if len(composition := outputs.composition_table(assessment, years)):
        makers["composition"] = partial(figures.composition_figure, composition)
        makers["composition_residuals"] = partial(figures.residual_figure, composition)
    if (tables["at_age"]["predation_mortality"] > 0).any():
        makers["predation"] = partial(figures.predation_figure, tables["at_age"])
        makers["consumption"] = partial(figures.consumption_figure, tables["consumption"], catches)
    if len(assessment.observed.diet.year):
        diet = outputs.diet_table(assessment, years)
        makers["diet_by_age"] = partial(figures.diet_figure, diet, "predator_age")
        if diet["first_year"].nunique() > 1:
            makers["diet_by_year"] = partial(figures.diet_figure, diet, "year")
    if "fishing_grid" in tables and tables["fishing_grid"]["ssb_over_b0"].notna().any():
        varied = analysis.case.settings.projection.grid
        makers["fishing_grid"] = partial(figures.grid_figure, tables["fishing_grid"], varied)
    if "retrospective" in tables:
        makers["retrospective"] = partial(figures.summary_figure, tables["summary"], tables["retrospective"])
    if "forecast" in tables:
        makers["forecast"] = partial(figures.forecast_figure, tables["summary"], tables["forecast"])
    return makers


def _add_figures(page: Page, makers: Makers, *names: str) -> None:
    for name in names:
        if name in makers:
            page.figure(name, makers[name](), _CAPTIONS[name] + (_CUT_BANDS if name in _WITH_BANDS else ""))


def _description(case: Case) -> str:
    model = case.model
    recruitment = model.recruitment.replace("_", "-") + " recruitment"
    predators = ", ".join(predator.name for predator in model.predators)
    parts = [
        f"Years {case.years[0]} to {case.years[-1]}",
        recruitment + (" with survival error" if model.survival_error else ""),
        f"predation by {predators}" if predators else "no predation",
    ]
    if case.subfolder:
        parts.append(f"tables from the folder {case.subfolder}")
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


def _stock_sections(page: Page, analysis: Analysis, makers: Makers) -> None:
    tables, last_year = analysis.tables, analysis.case.years[-1]
    page.section("Stocks")
    _add_figures(page, makers, "summary")
    last = tables["summary"][tables["summary"]["year"] == last_year]
    last = last.drop(columns=["biomass", "biomass_low", "biomass_high"])
    page.table("last_year", last, "The last year; summary.csv has them all.")
    page.section(
        "Mortality",
        "Total mortality is the sum of fishing, predation by the modelled predators, and residual M.",
    )
    _add_figures(page, makers, "mortality_by_age", "mortality_by_year", "predation")
    if "consumption" in tables:
        page.section(
            "What the predators eat",
            "'eaten' divides a predator's ration among its foods. 'killed' is the biomass that the prey's "
            "stock loses to it, which can be set beside the catch. It is smaller, because the prey dwindle "
            "through the year.",
        )
        _add_figures(page, makers, "consumption")
        last = tables["consumption"][tables["consumption"]["year"] == last_year]
        page.table("consumption", last, "The last year, in tonnes; consumption.csv has them all.")


def _data_sections(page: Page, assessment: Assessment, years: range, makers: Makers) -> None:
    page.section("Catches and indices")
    _add_figures(page, makers, "catch", "index")
    page.table(
        "totals", outputs.totals_table(assessment, years), "Observed and fitted catches and indices.", 0
    )
    if len(composition := outputs.composition_table(assessment, years)):
        page.section("Age compositions")
        _add_figures(page, makers, "composition", "composition_residuals")
        page.table("composition", composition, "Observed and fitted proportions at age.", 0)
    if assessment.model.predators:
        page.section("Diet")
        _add_figures(page, makers, "diet_by_age", "diet_by_year")
    if len(assessment.observed.diet.year):
        diet = outputs.diet_table(assessment, years)
        page.table("diet", diet, "Observed and fitted shares of each prey species.", 0)
    if not assessment.model.has_stomachs.all():
        literature = outputs.literature_diet_table(assessment)
        page.table("literature_diet", literature, "Mean diets given by the literature.")


def _advice_sections(page: Page, analysis: Analysis, makers: Makers) -> None:
    tables = analysis.tables
    if "mohn_rho" in tables:
        page.section(
            "Retrospective",
            "A peel is a fit without the last years of data. Mohn's ρ is the mean relative difference "
            "between a peel's last year and the same year of the full fit. Above 0, later data have revised "
            "the estimates downwards.",
        )
        _add_figures(page, makers, "retrospective")
        page.table("mohn_rho", tables["mohn_rho"], "Mohn's ρ, and the number of peels that it rests on.")
        asked = analysis.case.settings.diagnostics.peels
        if failed := asked - tables["mohn_rho"]["peels"].max():
            page.verdict("warning", f"{failed} of {asked} peels failed, and are left out of Mohn's ρ.")
    if "unfished_biomass" in tables:
        page.section("Unfished biomass", "B0 is the long-run mean SSB with no fishing on any species.")
        caption = "B0 in tonnes, and the last year's SSB as a share of it, with 95% intervals."
        page.table("unfished_biomass", tables["unfished_biomass"], caption)
        _add_figures(page, makers, "fishing_grid")
    if "forecast" in tables:
        page.section("Forecast", "The stocks under given fishing rates. Recruitment does not depend on SSB.")
        _add_figures(page, makers, "forecast")
        last = tables["forecast"][tables["forecast"]["year"] == tables["forecast"]["year"].max()]
        shown = last.filter(regex="^(scenario|year|species|fbar)$|^(ssb|biomass|catch)")
        page.table("forecast", shown, "The last year, in tonnes; forecast.csv has them all.")


def _parameter_section(page: Page, analysis: Analysis) -> None:
    page.section("Parameters")
    parameters = analysis.tables["parameters"]
    shown = parameters[parameters["year"].isna() & (parameters["parameter"] != "first_year_numbers")]
    caption = "Estimates and standard errors; parameters.csv adds f and the numbers at age."
    page.table("parameters", shown.drop(columns="year"), caption, 100)
    terms = pd.DataFrame(analysis.assessment.components.items(), columns=["term", "negative_log_likelihood"])
    page.table("likelihood", terms, "The terms of the joint negative log-likelihood.")


def build_page(analysis: Analysis) -> Page:
    """The report, ready to be saved."""
    case = analysis.case
    page = Page(case.settings.title, subtitle=_description(case))
    _verdict(page, analysis.assessment)
    if analysis.tables:
        makers = figure_makers(analysis)
        _stock_sections(page, analysis, makers)
        _data_sections(page, analysis.assessment, case.years, makers)
        _advice_sections(page, analysis, makers)
        _parameter_section(page, analysis)
    return page
