"""Fishing rates and stock sizes by year, with single-species assessments beside them."""

import pandas as pd

from calibrate.posterior.process import Floats
from calibrate.results.sample import Sample
from calibrate.results.stored_run import StoredRun
from shoalfit.pages.figures import ORANGE, RED, Axes, add_legend, panel_grid, style_second_axis
from shoalfit.pages.page import Page
from shoalfit.report import bands
from shoalfit.report.parameters import axis_label

YEAR_CLASS_VARIABLES = ("recruitment", "recruitment_deviation")  # they have a section of their own
# The column of each variable in the table here, and in the table of assessments.
_COLUMNS = {"ssb": "ssb_t", "biomass": "biomass_t"}
_ASSESSED = {"fishing_rate": "f", "fishing_mortality": "f", "ssb": "ssb_t"}
_STYLES = ("--", ":", "-.")


def assessments_of(run: StoredRun) -> pd.DataFrame:
    """Every column that the table of assessments may have, empty where it was not given."""
    columns = ["year", "species", "stock", "ssb_t", "f", "same_area", "recruitment", "recruitment_age"]
    return pd.DataFrame(run.assessments, columns=columns)


def add_estimates(page: Page, run: StoredRun, sample: Sample) -> None:
    """A figure for each variable by year and species, and their table."""
    page.section("Fishing rates and stock sizes")
    years, species, dims = run.inputs["years"], run.inputs["species"], run.layout["dims"]
    assessments = assessments_of(run)
    assessments = assessments[assessments["year"].between(years[0], years[-1])]
    table = bands.cells(year=years, species=species)
    yearly = [name for name in sample.values if dims[name] == ["year", "species"]]
    for name in sorted(yearly, key=lambda name: name not in run.inputs["priors"]):
        band = bands.quantiles(sample.values[name])
        table = table.assign(**bands.columns(_COLUMNS.get(name, name), band))
        if "model" in run.inputs and name in YEAR_CLASS_VARIABLES:
            continue
        # Where the true F is stored, the rate is on the scale of effort, and no assessment compares with it.
        theirs = None if name == "fishing_rate" and "fishing_mortality" in yearly else _ASSESSED.get(name)
        others = (
            assessments.assign(value=assessments[theirs]).dropna(subset="value")
            if theirs
            else assessments[:0]
        )
        _add_figure(page, run, name, band, others)
    page.table("estimates_by_year", table, "The values in these figures.", 0)
    page.table("last_year", table[table["year"] == years[-1]], "The last year.", len(species))


def _add_figure(page: Page, run: StoredRun, name: str, band: Floats, assessed: pd.DataFrame) -> None:
    years, species, ylabel = run.inputs["years"], run.inputs["species"], axis_label(run.layout, name)
    # A rate is comparable whatever the area; a biomass is not.
    assessed = assessed.assign(apart=~assessed["same_area"].astype(bool) & (name == "ssb"))
    second = "SSB of a stock assessed over another area (t)" if assessed["apart"].any() else None
    figure, panels = panel_grid(species, "Year", ylabel, second_ylabel=second)
    for column, axes in enumerate(panels):
        bands.draw_band(axes, years, band[:, :, column], f"Model: {bands.BAND}")
        _overlay(axes, assessed[assessed["species"] == species[column]], "value")
        if band.min() >= 0:
            axes.update_datalim([(years[0], 0)])
            axes.set_ylim(0, 1.05 * axes.dataLim.ymax or 1)
    add_legend(figure)
    caption = f"{ylabel} by year."
    if len(assessed):
        caption += f" The assessed stocks are {', '.join(assessed['stock'].unique())}."
    if len(assessed) and name != "ssb":
        caption += " Their F is a mean over ages, and the model's is the rate on fully selected fish."
    page.figure(name, figure, caption)


def _overlay(axes: Axes, stocks: pd.DataFrame, column: str) -> None:
    for apart, group in stocks.groupby("apart"):
        target = axes.twinx() if apart else axes
        colour, name = (RED, "Assessment of another area (right axis)") if apart else (ORANGE, "Assessment")
        for number, (_, rows) in enumerate(group.groupby("stock")):
            style = {"linestyle": _STYLES[number % len(_STYLES)], "marker": "o" if len(rows) == 1 else None}
            target.plot(rows["year"], rows[column].astype(float), color=colour, label=name, **style)  # type: ignore[arg-type]
        if apart:
            style_second_axis(target, colour)
            target.set_ylim(0, 1.05 * group[column].max() or 1)
