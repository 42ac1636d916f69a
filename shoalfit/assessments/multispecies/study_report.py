"""The tables and figures of a multispecies study."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from assess.multispecies.simulate import simulate_numbers
from shoalfit.assessments.multispecies import study_tables
from shoalfit.assessments.multispecies.figures import grid_figure
from shoalfit.assessments.multispecies.outputs import fishing_grid
from shoalfit.assessments.multispecies.scenarios import StudyPlan
from shoalfit.pages.figures import short_number
from shoalfit.pages.page import Page
from shoalfit.studies.figures import interval_figure, series_figure
from shoalfit.studies.protocol import Results

_HEADLINES = ("ssb", "biomass", "recruitment", "F", "P", "M")
_WORDS = {"ssb": "SSB", "held_out_index": "held-out index", "depletion": "last SSB/B0"}
_USABLE = (
    "A boundary fit found its minimum with nothing wrong but that a variance, an M or one unsampled year "
    "class is at zero. It does not count as converged, but it is usable: leaving it out could hide the very "
    "failure in question. The figures include such fits, and the tables give results both without and with "
    "them. Any other fit is left out of all results. So is one whose scale is unidentified: the 95% interval "
    "of a stock's size reaches over ten times higher and lower than its estimate."
)


def _for_figure(table: pd.DataFrame, quantities: tuple[str, ...]) -> pd.DataFrame:
    """The widest set of fits of each scenario and model, with a panel title for each quantity."""
    table = study_tables.widest(table)
    table = pd.concat([table[table["quantity"] == quantity] for quantity in quantities])
    return table.assign(
        quantity=[f"{_WORDS.get(q, q)}, {of}" for q, of in zip(table["quantity"], table["of"], strict=True)]
    )


def _readable(figure: Figure) -> Figure:
    """Compress the axis beyond ±10% where errors are large, or one failed scenario would flatten the rest."""
    for axes in figure.axes:
        low, high = axes.get_ylim()
        if high - low > 150:
            axes.set_yscale("symlog", linthresh=10)
            ticks = [-100, -30, -10, 0, 10, 30, 100, 1000]
            axes.set_yticks(ticks, [short_number(tick) for tick in ticks])
            axes.set_ylim(max(low, -110), min(high, 1500))
    return figure


def _bias_sections(study: StudyPlan, results: Results, page: Page, overall: pd.DataFrame) -> None:
    species = len(study.settings.operating_model.species)
    with_ssb = overall.loc[overall["quantity"] == "ssb", "of"].nunique() == species
    headlines = tuple(name for name in _HEADLINES if name != ("biomass" if with_ssb else "ssb"))
    page.section(
        "Bias",
        "Bias is the median of estimate / truth − 1, in percent, with a 95% interval that "
        "needs six replicates. The M of a model without predation is judged against the true M + P.",
    )
    columns = 1 if overall["scenario"].nunique() > 8 else min(species, 3)
    figure = interval_figure(_for_figure(overall, headlines), "Bias (%)", columns=columns)
    page.figure(
        "bias",
        _readable(figure),
        "Each replicate's median error over the years or ages, summarised over replicates.",
    )
    caption = (
        "The same for every quantity. 'least' and 'greatest' span the biases of the single years or ages, "
        "and 'cv' is the coefficient of variation between replicates, in percent."
    )
    page.table("bias", overall, caption, 20)

    by_year = study_tables.detailed_table(study, results, "year")
    page.section("Bias by year and age")
    for name in (headlines[0], "held_out_index"):
        if len(rows := _for_figure(by_year, (name,))):
            page.figure(
                f"{name}_by_year",
                _readable(series_figure(rows, "Bias (%)")),
                f"Bias of {_WORDS.get(name, name)} in each year.",
            )
    page.table("bias_by_year", by_year, "Bias in each year.", 0)
    page.table("bias_by_age", study_tables.detailed_table(study, results, "age"), "Bias at each age.", 0)


def _grid_section(study: StudyPlan, page: Page) -> None:
    name, scenario = next(iter(study.scenarios.items()))
    model, values, biology = scenario.operating.model, scenario.operating.values, scenario.operating.biology
    numbers = simulate_numbers(model, values, biology, np.random.default_rng(study.seed))
    varied = study.settings.operating_model.projection.grid
    grid = fishing_grid(model, values, biology, numbers, varied, study.horizon)
    page.section("Fishing and the long run")
    page.figure(
        "fishing_grid", grid_figure(grid, varied), f"Long-run SSB/B0 in the operating model of {name}."
    )
    page.table("fishing_grid", grid, "The same as a table.", 0)


def write_study_report(study: StudyPlan, results: Results, page: Page) -> None:
    """The sections of a study's page that only the multispecies kind has."""
    page.section("Usable fits", _USABLE)
    caption = "How many fits converged and how many are usable, with a 95% interval for that percentage."
    page.table("usable", study_tables.usable_table(study, results), caption, 100)
    overall = study_tables.overall_table(study, results)
    if len(overall):
        _bias_sections(study, results, page, overall)
        if len(rows := _for_figure(overall, ("B0", "depletion"))):
            page.section("Unfished biomass")
            page.figure(
                "unfished_biomass",
                interval_figure(rows, "Bias (%)", columns=2),
                "Bias of B0, and of the last SSB/B0.",
            )
    if len(differences := study_tables.likelihood_table(study, results)):
        page.section("Fit to the data")
        caption = "Differences in negative log-likelihood, boundary fits included. Below 0 is a closer fit."
        page.table("likelihood_differences", differences, caption, 16)
    if study.settings.operating_model.projection.grid:
        _grid_section(study, page)
