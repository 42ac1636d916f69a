"""The figures of a multispecies report, each drawn from a tidy table."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from shoalfit.assessments.multispecies.diet_table import OTHER
from shoalfit.pages.figures import BLUE, COLOURS, GREY, ORANGE, RED, add_legend, label, panel_grid

# Times the highest estimate. The interval of a nearly unidentified year would otherwise flatten all others.
BAND_CEILING = 2.5
_SERIES = {"ssb": "SSB (t)", "biomass": "biomass (t)", "fbar": "mean F", "recruitment": "recruits"}
_FORECAST_SERIES = {"ssb": "SSB (t)", "biomass": "biomass (t)", "fbar": "mean F", "catch": "catch (t)"}
_MORTALITY = {"residual": GREY, "predation": ORANGE, "fishing": BLUE}


def _panels(
    table: pd.DataFrame, keys: list[str], xlabel: str, ylabel: str, logy: bool = False
) -> tuple[Figure, Iterator[tuple[Axes, pd.DataFrame]]]:
    groups = list(table.groupby(keys, sort=False))
    titles = [" ".join(map(str, key)).replace("_", " ") for key, _ in groups]
    figure, panels = panel_grid(titles, xlabel, ylabel, logy=logy, columns=2 if len(groups) in (2, 4) else 3)
    return figure, zip(panels, (rows for _, rows in groups), strict=True)


def _stock_panels(
    summary: pd.DataFrame, series: dict[str, str], legend_rows: int = 0
) -> tuple[Figure, list[tuple[Axes, str, str]]]:
    """A row of panels for each species, and the species and quantity that each is for."""
    cells = [(species, quantity) for species in summary["species"].unique() for quantity in series]
    titles = [f"{species}: {series[quantity]}" for species, quantity in cells]
    figure, panels = panel_grid(titles, "Year", "", columns=len(series), legend_rows=legend_rows)
    return figure, [(axes, *cell) for axes, cell in zip(panels, cells, strict=True)]


def _band(axes: Axes, rows: pd.DataFrame, quantity: str, colour: str, name: str | None = None) -> None:
    """A series by year with its interval."""
    high = rows[f"{quantity}_high"].clip(upper=BAND_CEILING * rows[quantity].max())
    axes.fill_between(rows["year"], rows[f"{quantity}_low"], high, color=colour, alpha=0.2, linewidth=0)
    marker = "o" if len(rows) == 1 else ""
    axes.plot(rows["year"], rows[quantity], color=colour, marker=marker, label=name and label(name))


def _blank(axes: Axes) -> None:
    axes.text(0.5, 0.5, "none", ha="center", color=GREY, transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


def summary_figure(summary: pd.DataFrame, retrospective: pd.DataFrame | None = None) -> Figure:
    """Each species' series with their intervals, and the usable peels of any `retrospective`."""
    figure, panels = _stock_panels(summary, _SERIES)
    for axes, species, quantity in panels:
        rows = summary[summary["species"] == species]
        if not rows[quantity].max() > 0:
            _blank(axes)
            continue
        _band(axes, rows, quantity, BLUE)
        if retrospective is not None:
            peels = retrospective[retrospective["usable"] & (retrospective["peel"] > 0)]
            for _, peel in peels[peels["species"] == species].groupby("peel"):
                axes.plot(
                    peel["year"], peel[quantity], "-o", color=RED, linewidth=0.7, markersize=3, markevery=[-1]
                )
        axes.set_ylim(bottom=0)
    return figure


def forecast_figure(summary: pd.DataFrame, forecast: pd.DataFrame) -> Figure:
    """The last ten years of the fit, and then each scenario."""
    figure, panels = _stock_panels(summary, _FORECAST_SERIES, legend_rows=1)
    recent = summary[summary["year"] > summary["year"].max() - 10]
    for axes, species, quantity in panels:
        rows = forecast[forecast["species"] == species]
        if rows[quantity].isna().all():
            _blank(axes)
            continue
        if quantity in recent:
            _band(axes, recent[recent["species"] == species], quantity, GREY)
        for index, (scenario, its) in enumerate(rows.groupby("scenario", sort=False)):
            _band(axes, its, quantity, COLOURS[index % len(COLOURS)], str(scenario))
        axes.set_ylim(bottom=0)
    add_legend(figure)
    return figure


def predation_figure(at_age: pd.DataFrame) -> Figure:
    """Predation mortality by year at ages 1 to 3, where nearly all of it falls."""
    figure, panels = _panels(
        at_age[at_age["age"] <= 3], ["species"], "Year", "Predation mortality (per year)"
    )
    for axes, rows in panels:
        for colour, (age, its) in zip(COLOURS, rows.groupby("age"), strict=False):
            _band(axes, its, "predation_mortality", colour, f"age {age}")
        axes.set_ylim(bottom=0)
    add_legend(figure)
    return figure


def consumption_figure(consumption: pd.DataFrame, catches: pd.DataFrame) -> Figure:
    """A panel for each prey, with the biomass that each predator killed and the fitted catch."""
    predators = list(consumption["predator"].unique())
    figure, panels = _panels(
        consumption[consumption["prey"] != OTHER], ["prey"], "Year", "Biomass killed (t)"
    )
    for axes, rows in panels:
        for predator, its in rows.groupby("predator", sort=False):
            _band(axes, its, "killed_t", COLOURS[predators.index(predator) % len(COLOURS)], f"by {predator}")
        catch = catches[catches["species"].isin(rows["prey"])].groupby("year")["fitted"].sum()
        axes.plot(catch.index, catch, "--", color="black", linewidth=1, label="by fishing")
        axes.set_ylim(bottom=0)
    add_legend(figure)
    return figure


def mortality_figure(at_age: pd.DataFrame, by: str) -> Figure:
    """Stacked rates by age or by year, averaged over the other."""
    figure, panels = _panels(at_age, ["species"], by.capitalize(), "Mortality (per year)")
    for axes, rows in panels:
        means = rows.groupby(by)[[f"{cause}_mortality" for cause in _MORTALITY]].mean()
        axes.stackplot(
            means.index, means.T, labels=list(_MORTALITY), colors=list(_MORTALITY.values()), alpha=0.8
        )
        axes.margins(x=0)
    add_legend(figure)
    return figure


def totals_figure(totals: pd.DataFrame, ylabel: str) -> Figure:
    """Observed and fitted catches or indices, with a panel for each fleet."""
    figure, panels = _panels(totals, ["species", "fleet"], "Year", ylabel, logy=True)
    for axes, rows in panels:
        seen = rows[rows["observed"] > 0]
        spread = np.exp(1.96 * seen["log_sd"])
        axes.vlines(
            seen["year"], seen["observed"] / spread, seen["observed"] * spread, color=GREY, linewidth=0.7
        )
        axes.plot(
            seen["year"], seen["observed"], "o", color=GREY, markersize=3, label="observed, with 95% interval"
        )
        axes.plot(rows["year"], rows["fitted"].where(rows["fitted"] > 0), color=BLUE, label="fitted")
    add_legend(figure)
    return figure


def composition_figure(composition: pd.DataFrame) -> Figure:
    """Observed and fitted proportions at age, averaged over the years."""
    figure, panels = _panels(composition, ["species", "fleet"], "Age", "Mean proportion")
    for axes, rows in panels:
        means = rows.groupby("age")[["observed", "fitted"]].mean()
        axes.plot(means.index, means["observed"], "o", color=GREY, markersize=4, label="observed")
        axes.plot(means.index, means["fitted"], color=BLUE, label="fitted")
    add_legend(figure)
    return figure


def residual_figure(composition: pd.DataFrame) -> Figure:
    """Pearson residuals of the compositions, as bubbles by year and age."""
    figure, panels = _panels(composition, ["species", "fleet"], "Year", "Age")
    for axes, rows in panels:
        for sign, colour, words in ((1, BLUE, "more than fitted"), (-1, RED, "fewer than fitted")):
            part = rows[sign * rows["pearson_residual"] > 0]
            size = 16 * part["pearson_residual"].abs().clip(upper=6)
            axes.scatter(part["year"], part["age"], size, colour, alpha=0.6, linewidth=0, label=words)
    add_legend(figure)
    return figure


def diet_figure(diet: pd.DataFrame, by: str) -> Figure:
    """Shares of the modelled prey by predator age or by year, averaged over the other."""
    diet = diet[diet["prey"] != OTHER].assign(year=(diet["first_year"] + diet["last_year"]) / 2)
    figure, panels = _panels(
        diet, ["predator"], by.replace("_", " ").capitalize(), "Share of the diet by weight"
    )
    for axes, rows in panels:
        for index, (prey, its) in enumerate(rows.groupby("prey", sort=False)):
            means, colour = its.groupby(by)[["observed", "fitted"]].mean(), COLOURS[index % len(COLOURS)]
            axes.plot(means.index, means["observed"], "o", color=colour, markersize=4)
            axes.plot(means.index, means["fitted"], color=colour, label=label(str(prey)))
    add_legend(figure)
    return figure


def grid_figure(grid: pd.DataFrame, varied: Sequence[str]) -> Figure:
    """Long-run SSB/B0: a curve for one `varied` species, and contours for two."""
    columns = [f"f_multiplier_{name}" for name in varied]
    titles = [f"Multiplier of {label(name)} fishing" for name in varied]
    figure, panels = _panels(
        grid.dropna(), ["species"], titles[0], titles[1] if len(varied) > 1 else "SSB/B0"
    )
    for axes, rows in panels:
        if len(varied) == 1:
            axes.plot(rows[columns[0]], rows["ssb_over_b0"], color=BLUE)
            continue
        surface = rows.pivot_table(index=columns[1], columns=columns[0], values="ssb_over_b0")
        axes.pcolormesh(surface.columns, surface.index, surface, cmap="Blues", alpha=0.45, rasterized=True)
        axes.clabel(
            axes.contour(surface.columns, surface.index, surface, 7, colors="black", linewidths=0.7),
            fmt="%g",
            fontsize=9,
        )
    return figure
