"""Residuals by year, their autocorrelation, and the posterior predictive checks."""

import numpy as np

from calibrate.posterior.process import Floats
from shoalfit.pages.figures import BLUE, GREY, RED, add_legend, label, panel_grid
from shoalfit.pages.page import Page
from shoalfit.report import bands, checks
from shoalfit.report.fit import colour_of
from shoalfit.report.fit_checks import FitChecks

MOST_LAG = 5
_WIDTH = 0.7  # of a year, over which the sources are set side by side


def add_residuals(page: Page, fit: FitChecks) -> None:
    """Of the series that have one observation a year."""
    if not fit.is_yearly.any():
        return
    page.section(
        "Residuals",
        "A residual is ln observed less ln modelled, in standard deviations of that series' error. "
        "The model takes them to be independent and standard normal.",
    )
    years, species, sources = fit.inputs["years"], fit.inputs["species"], list(fit.inputs["observations"])
    shown = np.flatnonzero(fit.is_yearly.any(axis=0))
    band = fit.by_year(bands.quantiles(fit.standardised))
    figure, panels = panel_grid(
        [species[s] for s in shown], "Year", "Residual (standard deviations)", legend_rows=_legend_rows(fit)
    )
    reach = max(3.0, 1.05 * np.nanmax(np.abs(band)))
    for axes, s in zip(panels, shown, strict=True):
        axes.axhspan(-2, 2, color=GREY, alpha=0.1, linewidth=0)
        axes.axhline(0, color=GREY, linewidth=0.7)
        for source in np.flatnonzero(fit.is_yearly[:, s]).tolist():
            low, median, high = band[:, :, source, s]
            x = np.array(years) + _offset(source, len(sources))
            axes.vlines(x, low, high, color=colour_of(source), alpha=0.4, linewidth=1)
            axes.plot(x, median, "o", color=colour_of(source), markersize=2.5, label=label(sources[source]))
        axes.set_ylim(-reach, reach)
    add_legend(figure)
    page.figure("residuals", figure, "Residuals by year: median and 10-90% range. The grey band is ±2.")
    table = bands.cells(year=years, source=sources, species=species).assign(
        **bands.columns("residual", band), predictive_position=fit.by_year(fit.position).ravel()
    )
    page.table("residuals", table.dropna(), "The residuals.", 0)
    if len(years) >= checks.FEWEST_OBSERVATIONS:
        _add_autocorrelation(page, fit, shown)


def _add_autocorrelation(page: Page, fit: FitChecks, shown: np.ndarray) -> None:
    species, sources = fit.inputs["species"], list(fit.inputs["observations"])
    lags = np.arange(1, min(MOST_LAG, len(fit.inputs["years"]) // 2) + 1)
    errors = fit.by_year(fit.standardised)
    band = bands.quantiles(np.stack([checks.autocorrelation(errors, lag) for lag in lags.tolist()], axis=1))
    is_long = fit.is_yearly & (fit.count >= checks.FEWEST_OBSERVATIONS)
    band[..., ~is_long] = np.nan
    figure, panels = panel_grid(
        [species[s] for s in shown], "Lag (years)", "Autocorrelation", legend_rows=_legend_rows(fit)
    )
    for axes, s in zip(panels, shown, strict=True):
        axes.axhline(0, color=GREY, linewidth=0.7)
        for source in np.flatnonzero(is_long[:, s]).tolist():
            colour = colour_of(source)
            x = lags + _offset(source, len(sources))
            axes.bar(
                x, band[1, :, source, s], _WIDTH / len(sources), color=colour, label=label(sources[source])
            )
            limit = 1.96 / np.sqrt(fit.count[source, s])
            axes.hlines([-limit, limit], 0.5, lags[-1] + 0.5, colors=colour, linestyles=":", linewidth=1)
        axes.set(ylim=(-1, 1), xticks=lags)
    add_legend(figure)
    caption = "Median autocorrelation of the residuals. Independent errors seldom pass the dotted lines."
    page.figure("residual_autocorrelation", figure, caption)
    table = bands.cells(lag_years=list(lags), source=sources, species=species)
    table = table.assign(**bands.columns("autocorrelation", band)).dropna()
    page.table("residual_autocorrelation", table, "The autocorrelations.", 0)


def add_predictive_checks(page: Page, fit: FitChecks) -> None:
    """Of every kind of observation."""
    page.section(
        "Posterior predictive checks",
        "Data are simulated from each draw. A p-value is the chance that they fit that draw worse than "
        f"the real data do, so one below {checks.SURPRISING} marks a pattern that the model misses.",
    )
    xlabel = "Position of the observation in its predictive distribution"
    figure, panels = panel_grid(list(fit.inputs["observations"]), xlabel, "Observations", columns=3)
    for source, axes in enumerate(panels):
        position: Floats = fit.position[fit.source == source]
        axes.hist(position, bins=10, range=(0, 1), color=BLUE, edgecolor="white")
        axes.axhline(position.size / 10, color=RED, linestyle="--", label="Expected of new data")
    add_legend(figure)
    caption = (
        "A slope means bias, and peaks at the ends mean too little variance. A peak in the middle "
        "is normal for catches, which the yearly fishing rates can follow closely."
    )
    page.figure("predictive_positions", figure, caption)
    page.table("predictive_checks", fit.table(), "The checks of each series.", 200)


def _offset(source: int, sources: int) -> float:
    return _WIDTH * ((source + 0.5) / sources - 0.5)


def _legend_rows(fit: FitChecks) -> int:
    return -(-int(fit.is_yearly.any(axis=1).sum()) // 6)
