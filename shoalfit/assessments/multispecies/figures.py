"""The figures of a multispecies report, each drawn from a tidy table."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from shoalfit.assessments.multispecies.diet_table import OTHER
from shoalfit.pages.figures import BLUE, COLOURS, GREY, ORANGE, RED, add_legend, label, panel_grid

_SERIES = {"ssb": "SSB (t)", "biomass": "biomass (t)", "fbar": "mean F", "recruitment": "recruits"}
_MORTALITY = {"residual": GREY, "predation": ORANGE, "fishing": BLUE}


def _panels(
    table: pd.DataFrame, keys: list[str], xlabel: str, ylabel: str, logy: bool = False
) -> tuple[Figure, Iterator[tuple[Axes, pd.DataFrame]]]:
    groups = list(table.groupby(keys, sort=False))
    titles = [" ".join(map(str, key)).replace("_", " ") for key, _ in groups]
    figure, panels = panel_grid(titles, xlabel, ylabel, logy=logy, columns=2 if len(groups) in (2, 4) else 3)
    return figure, zip(panels, (rows for _, rows in groups), strict=True)


def summary_figure(summary: pd.DataFrame) -> Figure:
    species = list(summary.groupby("species", sort=False))
    titles = [f"{name}: {title}" for name, _ in species for title in _SERIES.values()]
    figure, panels = panel_grid(titles, "Year", "", columns=len(_SERIES), legend_rows=0)
    cells = [(rows, quantity) for _, rows in species for quantity in _SERIES]
    for axes, (rows, quantity) in zip(panels, cells, strict=True):
        if not rows[quantity].max() > 0:
            axes.text(0.5, 0.5, "none", ha="center", color=GREY, transform=axes.transAxes)
            axes.set(xticks=[], yticks=[])
            continue
        # A nearly unidentified year would otherwise flatten all the others.
        high = rows[f"{quantity}_high"].clip(upper=2.5 * rows[quantity].max())
        axes.fill_between(rows["year"], rows[f"{quantity}_low"], high, color=BLUE, alpha=0.2, linewidth=0)
        axes.plot(rows["year"], rows[quantity], color=BLUE)
        axes.set_ylim(bottom=0)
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
    figure, panels = _panels(composition, ["species", "fleet"], "Age", "Mean proportion")
    for axes, rows in panels:
        means = rows.groupby("age")[["observed", "fitted"]].mean()
        axes.plot(means.index, means["observed"], "o", color=GREY, markersize=4, label="observed")
        axes.plot(means.index, means["fitted"], color=BLUE, label="fitted")
    add_legend(figure)
    return figure


def residual_figure(composition: pd.DataFrame) -> Figure:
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
