"""The part of a stock's report that holds the catch options, the reference points and the forecast."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from shoalfit.assessments.single import figures
from shoalfit.assessments.single.analysis import Advice, Analysis
from shoalfit.assessments.single.catch_options import ADVICE_RULE, basis
from shoalfit.assessments.single.tables import QUANTITIES
from shoalfit.pages.page import Page, shown


def with_bounds_in_cells(
    table: pd.DataFrame, titles: Mapping[str, str] = QUANTITIES, middle: str = ""
) -> pd.DataFrame:
    """Each quantity and its bounds in one column, so that the table fits the page."""
    for name, title in titles.items():
        columns = [f"{name}{middle}", f"{name}_low", f"{name}_high"]
        cells = [
            f"{x} ({low} to {high})" if x else "" for x, low, high in table[columns].map(shown).to_numpy()
        ]
        table = table.drop(columns=columns).assign(**{title: cells})
    return table


def add_advice(analysis: Analysis, advice: Advice, page: Page) -> None:
    """Add the three sections to the page."""
    _catch_options(analysis, advice, page)
    _reference_points(analysis, advice, page)
    if advice.forecast is not None:
        page.section("Forecast", "F at age stays the same from the year after the assessment's last.")
        caption = f"Medians and 95% intervals of {analysis.run.settings.forecast.draws} projections."
        page.figure("forecast", figures.forecast_figure(analysis.assessment, advice.forecast), caption)
        page.table("forecast_in_brief", with_bounds_in_cells(advice.forecast).drop(columns="Recruitment"), "")
        page.table("forecast", advice.forecast, "The forecast in full.", 0)


def _catch_options(analysis: Analysis, advice: Advice, page: Page) -> None:
    year, settings = analysis.run.advice_years.advice, analysis.run.settings
    table, by_year = advice.options.table, advice.options.by_year
    page.section(f"Catch options for {year}")
    for row in table[table["option"] == ADVICE_RULE].itertuples():
        page.text(
            f"The ICES advice rule gives a catch of {shown(row.catch)}, at an Fbar of {shown(row.fbar)}."
        )
    page.bullets(_assumptions(analysis))
    if analysis.unmet_options:
        page.verdict("warning", "Some catch options cannot be met.", analysis.unmet_options)
    totals = ["fbar", "recruitment", "ssb", "catch", "landings", "discards"]
    before = by_year.loc[by_year["year"] < year, ["option", "year", *totals]].drop_duplicates(
        ["year", *totals]
    )
    if len(before):
        caption = "The years before the advice. Options that share a year are listed once, under the first."
        page.table("interim", before, caption)
    headings = {
        "option": "Option",
        "catch": f"Catch {year}",
        "landings": "Landings",
        "discards": "Discards",
        "fbar": "Fbar",
        "ssb": f"SSB {year}",
        "next_ssb": f"SSB {year + 1}",
        "ssb_change_percent": "SSB change, %",
        "catch_change_percent": "Catch change, %",
        "advice_change_percent": "Advice change, %",
    }
    caption = f"The deterministic projection. The change in catch is from {year - 1}."
    page.table("catch_options", table.filter(list(headings)).rename(columns=headings), caption, len(table))
    if settings.advice.draws:
        titles = {name: headings[name] for name in ("catch", "fbar", "next_ssb")}
        risk = with_bounds_in_cells(table, titles, "_median").filter(
            ["option", *titles.values(), "p_below_b_lim"]
        )
        risk = risk.rename(
            columns={"option": "Option", "p_below_b_lim": f"Chance that SSB {year + 1} < Blim"}
        )
        caption = f"Medians and 95% intervals of {settings.advice.draws} projections."
        page.table("catch_options_risk", risk, caption, len(table))
    page.table(
        "catch_options_at_age", advice.options.at_age, "Numbers, F and biology at age in each option.", 0
    )


def _assumptions(analysis: Analysis) -> list[str]:
    years = analysis.run.advice_years
    assumed = years.assumptions

    def span(first_and_last: tuple[int, int]) -> str:
        return "{} to {}".format(*first_and_last)

    selectivity = (
        f"the mean of {span(assumed.selectivity_years)}" if assumed.selectivity_years else "that year's"
    )
    points = [
        f"The projection starts from the estimates for {assumed.base_year}. Selectivity is {selectivity}.",
        f"Where its tables or processes end, biology is the mean of {span(assumed.biology_years)}.",
        f"Recruitment is the mean of {span(assumed.recruitment_years)}, or is drawn from those years.",
    ]
    interim = basis(analysis.run.settings.advice.interim.target)
    return points + [f"Fishing in the interim year {year}: {interim}." for year in years.interim]


def _reference_points(analysis: Analysis, advice: Advice, page: Page) -> None:
    reference, f40 = advice.reference, advice.reference.f40
    page.section("Reference points")
    if np.isnan(f40.fbar):
        problem = "No multiple of the recent selectivity from 0 to 10 leaves 40% of the spawners per recruit."
        page.verdict("warning", "F40% could not be found.", [problem])
    else:
        page.text(
            f"F40% is an Fbar of {shown(f40.fbar)}. Applied to the numbers of "
            f"{analysis.assessment.stock.years[-1]}, it gives a catch of {shown(f40.catch)}."
        )
    caption = (
        f"Yield is the {analysis.run.settings.reference_points.yield_of} in weight. Selectivity, "
        "natural mortality, maturity and weights are recent means. A blank point does not exist."
    )
    page.table("reference_points", reference.points, caption, len(reference.points))
    page.figure(
        "per_recruit",
        figures.per_recruit_figure(reference.curves, reference.points),
        "The stock in equilibrium.",
    )
    page.table("per_recruit", reference.curves, "The values in the figure above.", 0)
