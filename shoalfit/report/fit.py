"""Each source's observations against the model."""

import numpy as np
import pandas as pd

from calibrate.results.inputs import Inputs, series_table
from calibrate.results.sample import Sample
from shoalfit.calibration.building import setting_of
from shoalfit.observations.kind import SourceFit
from shoalfit.observations.kinds import kind_of
from shoalfit.pages.figures import COLOURS, GREY, add_legend, label, panel_grid
from shoalfit.pages.page import Page
from shoalfit.report import bands, checks
from shoalfit.report.fit_checks import FitChecks
from shoalfit.report.series_labels import series_label, with_size_range

_MOST_MIXED = 300  # draws in the predictive distribution


def colour_of(source: int) -> str:
    """The same in every figure."""
    return COLOURS[source % len(COLOURS)]


def add_series(page: Page, inputs: Inputs, sample: Sample) -> None:
    """A figure for each source that is a series by year, and one table of them all."""
    sources = [name for name, stored in inputs["observations"].items() if stored["values"]]
    if not sources:
        return
    page.section("Observed and modelled")
    tables = [_add_one_series(page, inputs, sample, name) for name in sources]
    table = pd.concat(tables).sort_values("year", kind="stable").reset_index(drop=True)
    page.table("fit", table, "The values in these figures.", 0)


def _add_one_series(page: Page, inputs: Inputs, sample: Sample, name: str) -> pd.DataFrame:
    years, stored = inputs["years"], inputs["observations"][name]
    source = list(inputs["observations"]).index(name)
    species = [each for each in inputs["species"] if each in stored["values"]]
    columns = [inputs["species"].index(each) for each in species]
    observed = series_table(stored["values"], years, species)
    fitted = sample.values["fitted"][:, :, source, columns].astype(float)
    fitted[fitted <= 0] = np.nan  # a gear without effort in that year
    band = bands.quantiles(fitted)
    some = slice(None, None, -(-len(sample) // _MOST_MIXED))
    error_sd = np.sqrt(sample.values["variance"][some, source][:, None, columns])
    predictive = np.exp(
        checks.predictive_quantiles(np.log(fitted[some]), error_sd, list(bands.SHARES.values()))
    )

    axis_label, unit = series_label(inputs, name)
    titles = [with_size_range(stored, each) for each in species]
    figure, panels = panel_grid(titles, "Year", label(axis_label), logy=True)
    for column, axes in enumerate(panels):
        low, _, high = predictive[:, :, column]
        words = "With observation error: 10-90%"
        axes.fill_between(years, low, high, label=words, color=GREY, alpha=0.15, linewidth=0)
        if len(years) == 1:
            axes.vlines(years, low, high, color=GREY, alpha=0.3, linewidth=8)
        bands.draw_band(axes, years, band[:, :, column], f"Model: {bands.BAND}")
        axes.plot(years, observed[:, column], "ko", markersize=3, label="Observed")
    add_legend(figure)
    page.figure(f"fit_{name}", figure, f"Observed and modelled values for {name}, on a log scale.")
    table = bands.cells(year=years, source=[name], species=species).assign(
        **{f"observed_{unit}": observed.ravel()},
        **bands.columns(f"modelled_{unit}", band),
        **bands.columns(f"predictive_{unit}", predictive),
    )
    return table.dropna(subset=f"predictive_{unit}_median")


def add_sizes(page: Page, fit: FitChecks, sample: Sample) -> None:
    """The figures of the other kinds, which draw their own."""
    sources = list(fit.inputs["observations"].items())
    if all(stored["values"] for _, stored in sources):
        return
    page.section("Growth and size structure")
    setting = setting_of(fit.inputs)
    for source, (name, stored) in enumerate(sources):
        if not stored["values"]:
            variance = sample.values["variance"][:, source]
            kind_of(stored).add_figure(
                page, SourceFit(name, stored, setting, fit.errors_of(source), variance)
            )
