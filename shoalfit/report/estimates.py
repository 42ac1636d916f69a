"""Fishing rates and stock sizes by year, with single-species assessments beside them."""

import pandas as pd

from calibrate.results.sample import Sample
from calibrate.results.stored_run import StoredRun
from shoalfit.pages.figures import ORANGE, RED, Axes, add_legend, label, panel_grid, style_second_axis
from shoalfit.pages.page import Page
from shoalfit.report import bands

# Each known variable's axis label, its column here, and its column in the table of assessments.
_KNOWN = {
    "fishing_rate": ("Fishing rate (per year)", "fishing_rate", "f"),
    "ssb": ("SSB (t)", "ssb_t", "ssb_t"),
    "biomass": ("Biomass (t)", "biomass_t", None),
}
_STYLES = ("--", ":", "-.")


def add_estimates(page: Page, run: StoredRun, sample: Sample) -> None:
    page.section("Fishing rates and stock sizes")
    years, species, dims = run.inputs["years"], run.inputs["species"], run.layout["dims"]
    assessments = pd.DataFrame(
        run.assessments, columns=["year", "species", "stock", "ssb_t", "f", "same_area"]
    )
    assessments = assessments[assessments["year"].between(years[0], years[-1])]
    table = bands.cells(year=years, species=species)
    yearly = [name for name in sample.values if dims[name] == ["year", "species"]]
    for name in sorted(yearly, key=lambda name: name not in run.inputs["priors"]):
        axis_label, column, theirs = _KNOWN.get(name, (label(name), name, None))
        others = assessments.dropna(subset=theirs) if theirs else assessments[:0]
        # A rate is comparable whatever the area; a biomass is not.
        others = others.assign(apart=~others["same_area"].astype(bool) & (name == "ssb"))
        second = "SSB of a stock assessed over another area (t)" if others["apart"].any() else None
        figure, panels = panel_grid(species, "Year", axis_label, second_ylabel=second)
        band = bands.quantiles(sample.values[name])
        for s, axes in enumerate(panels):
            bands.draw_band(axes, years, band[:, :, s], f"Model: {bands.BAND}")
            if theirs:
                _overlay(axes, others[others["species"] == species[s]], theirs)
            if band.min() >= 0:
                axes.update_datalim([(years[0], 0)])
                axes.set_ylim(0, 1.05 * axes.dataLim.ymax or 1)
        add_legend(figure)
        caption = f"{axis_label} by year."
        if len(others):
            caption += f" The assessed stocks are {', '.join(others['stock'].unique())}."
        if len(others) and name == "fishing_rate":
            caption += " Their F is a mean over ages, and the model's is the rate on fully selected fish."
        page.figure(name, figure, caption)
        table = table.assign(**bands.columns(column, band))
    page.table("estimates_by_year", table, "The values in these figures.", 0)
    page.table("last_year", table[table["year"] == years[-1]], "The last year.", len(species))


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
