"""Observed against modelled, residuals and predictive checks, and the verdict on the fit."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from calibrate.names import listed
from calibrate.results.inputs import Inputs, observed_table
from calibrate.results.sample import Sample
from shoalfit.pages.figures import BLUE, COLOURS, GREY, RED, add_legend, label, panel_grid
from shoalfit.pages.page import Level, Page
from shoalfit.report import bands, checks

LOOSE = np.log(2)  # a root-mean-square log error above this is a typical miss by a factor of two
MOST_LAG = 5
_MOST_MIXED = 300  # draws in the predictive distribution
_FLAWS = {
    "bias": "Consistently above or below the model",
    "spread": "More scattered than their variance allows",
    "trend": "Drifting away from the model over the years",
    "autocorrelation": "With errors that persist from year to year",
}


def colour_of(source: int) -> str:
    return COLOURS[source % len(COLOURS)]


class Fit:
    def __init__(self, inputs: Inputs, sample: Sample) -> None:
        self.inputs, self.years, self.species = inputs, np.array(inputs["years"]), inputs["species"]
        self.sources, self.observed = list(inputs["observations"]), observed_table(inputs)
        self.count = (~np.isnan(self.observed)).sum(axis=0)
        fitted, variance = sample.values["fitted"].astype(float), sample.values["variance"]
        fitted[fitted <= 0] = np.nan  # a gear without effort in that year
        self.band = bands.quantiles(fitted)
        some = slice(None, None, -(-len(sample) // _MOST_MIXED))
        mixture = np.log(fitted[some]), np.sqrt(variance[some, None])
        self.predictive = np.exp(checks.predictive_quantiles(*mixture, list(bands.SHARES.values())))
        self.errors = checks.standardised_errors(self.observed, fitted, variance)
        self.position = ndtr(self.errors).mean(axis=0)  # of each observation in its predictive distribution
        self.p_values = checks.predictive_p_values(self.errors, np.random.default_rng(0))
        squares = np.nansum(np.log(self.observed / self.band[1]) ** 2, axis=0)
        self.rmse = np.sqrt(squares / np.maximum(self.count, 1))

    def add_verdict(self, page: Page, is_provisional: bool) -> None:
        flaws = {_FLAWS[name]: p < checks.SURPRISING for name, p in self.p_values.items()}
        flaws["Typically missed by more than a factor of two"] = self.rmse > LOOSE
        names = np.array([[f"{each} ({source})" for each in self.species] for source in self.sources])
        points = [f"{flaw}: {listed(names[where], 40)}." for flaw, where in flaws.items() if where.any()]
        flawed, total = int(np.any(list(flaws.values()), axis=0).sum()), int((self.count > 0).sum())
        position = self.position[~np.isnan(self.position)]
        inside = np.mean((position >= 0.1) & (position <= 0.9))
        points.append(
            f"{inside:.0%} of the {position.size} observations lie in their 10-90% predictive band. "
            "Expect 80% or more, since the model was fitted to them."
        )
        opening = "So far, the" if is_provisional else "The"
        if flawed:
            level: Level = "bad" if 2 * flawed > total else "warning"
            page.verdict(level, f"{opening} model fits {flawed} of the {total} series poorly.", points)
        else:
            page.verdict("good", f"{opening} model passes the checks of fit for all {total} series.", points)

    def add_observations(self, page: Page) -> None:
        page.section("Observed and modelled")
        for g, source in enumerate(self.sources):
            [shown] = np.nonzero(self.count[g])
            output = self.inputs["observations"][source]["output"]
            quantity = {"ssb": "SSB", "biomass": "Biomass"}.get(output, "Catch")
            quantity = quantity if "model" in self.inputs else output
            titles = [self.species[s] for s in shown]
            figure, panels = panel_grid(titles, "Year", label(f"{quantity} (t)"), logy=True)
            for axes, s in zip(panels, shown, strict=True):
                low, _, high = self.predictive[:, :, g, s]
                style = {"color": GREY, "alpha": 0.15, "linewidth": 0}
                axes.fill_between(self.years, low, high, label="With observation error: 10-90%", **style)  # type: ignore[arg-type]
                bands.draw_band(axes, self.years, self.band[:, :, g, s], f"Model: {bands.BAND}")
                axes.plot(self.years, self.observed[:, g, s], "ko", markersize=3, label="Observed")
            add_legend(figure)
            page.figure(
                f"fit_{source}", figure, f"Observed and modelled values for {source}, on a log scale."
            )
        table = bands.cells(year=list(self.years), source=self.sources, species=self.species).assign(
            observed_t=self.observed.ravel(),
            **bands.columns("modelled_t", self.band),
            **bands.columns("predictive_t", self.predictive),
        )
        page.table("fit", table.dropna(subset="predictive_t_median"), "The values in these figures.", 0)

    def add_residuals(self, page: Page) -> None:
        page.section(
            "Residuals",
            "A residual is ln observed less ln modelled, in standard deviations of that series' error. "
            "The model takes them to be independent and standard normal.",
        )
        [shown] = np.nonzero(self.count.any(axis=0))
        titles, band = [self.species[s] for s in shown], bands.quantiles(self.errors)
        figure, panels = panel_grid(titles, "Year", "Residual (standard deviations)")
        reach = max(3.0, 1.05 * np.nanmax(np.abs(band)))
        for axes, s in zip(panels, shown, strict=True):
            axes.axhspan(-2, 2, color=GREY, alpha=0.1, linewidth=0)
            axes.axhline(0, color=GREY, linewidth=0.7)
            for g in np.flatnonzero(self.count[:, s]).tolist():
                low, median, high = band[:, :, g, s]
                x = self.years + self._offset(g)
                axes.vlines(x, low, high, color=colour_of(g), alpha=0.4, linewidth=1)
                axes.plot(x, median, "o", color=colour_of(g), markersize=2.5, label=label(self.sources[g]))
            axes.set_ylim(-reach, reach)
        add_legend(figure)
        page.figure("residuals", figure, "Residuals by year: median and 10-90% range. The grey band is ±2.")
        table = bands.cells(year=list(self.years), source=self.sources, species=self.species)
        table = table.assign(**bands.columns("residual", band), predictive_position=self.position.ravel())
        page.table("residuals", table.dropna(), "The residuals.", 0)
        if len(self.years) >= checks.FEWEST_OBSERVATIONS:
            self._add_autocorrelation(page, shown)

    def _add_autocorrelation(self, page: Page, shown: np.ndarray) -> None:
        lags = np.arange(1, min(MOST_LAG, len(self.years) // 2) + 1)
        band = bands.quantiles(
            np.stack([checks.autocorrelation(self.errors, lag) for lag in lags.tolist()], axis=1)
        )
        band[..., self.count < checks.FEWEST_OBSERVATIONS] = np.nan
        figure, panels = panel_grid([self.species[s] for s in shown], "Lag (years)", "Autocorrelation")
        for axes, s in zip(panels, shown, strict=True):
            axes.axhline(0, color=GREY, linewidth=0.7)
            for g in np.flatnonzero(self.count[:, s] >= checks.FEWEST_OBSERVATIONS).tolist():
                width, colour = 0.7 / len(self.sources), colour_of(g)
                x, name = lags + self._offset(g), label(self.sources[g])
                axes.bar(x, band[1, :, g, s], width, color=colour, label=name)
                limit = 1.96 / np.sqrt(self.count[g, s])
                axes.hlines([-limit, limit], 0.5, lags[-1] + 0.5, colors=colour, linestyles=":", linewidth=1)
            axes.set(ylim=(-1, 1), xticks=lags)
        add_legend(figure)
        caption = "Median autocorrelation of the residuals. Independent errors seldom pass the dotted lines."
        page.figure("residual_autocorrelation", figure, caption)
        table = bands.cells(lag_years=list(lags), source=self.sources, species=self.species)
        table = table.assign(**bands.columns("autocorrelation", band)).dropna()
        page.table("residual_autocorrelation", table, "The autocorrelations.", 0)

    def add_predictive_checks(self, page: Page) -> None:
        page.section(
            "Posterior predictive checks",
            "Data are simulated from each draw. A p-value is the chance that they fit that draw worse than "
            f"the real data do, so one below {checks.SURPRISING} marks a pattern that the model misses.",
        )
        xlabel = "Position of the observation in its predictive distribution"
        figure, panels = panel_grid(self.sources, xlabel, "Observations", columns=3)
        for g, axes in enumerate(panels):
            position = self.position[:, g][~np.isnan(self.position[:, g])]
            axes.hist(position, bins=10, range=(0, 1), color=BLUE, edgecolor="white")
            axes.axhline(position.size / 10, color=RED, linestyle="--", label="Expected of new data")
        add_legend(figure)
        caption = (
            "A slope means bias, and peaks at the ends mean too little variance. A peak in the middle "
            "is normal for catches, which the yearly fishing rates can follow closely."
        )
        page.figure("predictive_positions", figure, caption)
        page.table("predictive_checks", self.by_series(), "The checks of each series.", 100)

    def by_series(self) -> pd.DataFrame:
        table = bands.cells(source=self.sources, species=self.species).assign(
            observations=self.count.ravel(),
            rmse_of_log=self.rmse.ravel(),
            **{f"p_{name}": p.ravel() for name, p in self.p_values.items()},
        )
        return table[table["observations"] > 0]

    def _offset(self, source: int) -> float:
        return 0.7 * ((source + 0.5) / len(self.sources) - 0.5)
