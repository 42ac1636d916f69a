"""Figures from tidy tables with the columns scenario, model, quantity, estimate, low and high."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from shoalfit.pages.figures import COLOURS, GREY, add_legend, label, panel_grid

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _colours(table: pd.DataFrame) -> dict[str, str]:
    return {model: COLOURS[index % len(COLOURS)] for index, model in enumerate(table["model"].unique())}


def interval_figure(table: pd.DataFrame, ylabel: str, *, columns: int = 3, logy: bool = False) -> "Figure":
    """A panel for each quantity, with a dot and an interval for each model in each scenario."""
    quantities, scenarios = list(table["quantity"].unique()), list(table["scenario"].unique())
    figure, panels = panel_grid(quantities, "Scenario", ylabel, columns=columns, logy=logy)
    colours = _colours(table)
    for quantity, axes in zip(quantities, panels, strict=True):
        if not logy:
            axes.axhline(0, color=GREY, linewidth=0.6)
        for index, (model, colour) in enumerate(colours.items()):
            rows = table[(table["quantity"] == quantity) & (table["model"] == model)]
            x = np.array([scenarios.index(name) for name in rows["scenario"]], float)
            x += 0.6 * ((index + 0.5) / len(colours) - 0.5)
            axes.vlines(x, rows["low"], rows["high"], color=colour)
            axes.plot(x, rows["estimate"], "o", color=colour, markersize=4, label=label(model))
        crowded = len(scenarios) * min(columns, len(quantities)) > 15
        names = [
            label(textwrap.fill(name.replace("_", " "), 8, break_long_words=False)) for name in scenarios
        ]
        axes.set_xticks(
            range(len(scenarios)), names, rotation=45 if crowded else 0, fontsize=7 if crowded else 9
        )
        axes.set_xlim(-0.5, len(scenarios) - 0.5)
    add_legend(figure)
    return figure


def series_figure(table: pd.DataFrame, ylabel: str) -> "Figure":
    """A row of panels for each scenario, with a line and a band for each model. The table also has `year`."""
    cells = [(s, q) for s in table["scenario"].unique() for q in table["quantity"].unique()]
    titles = [f"{quantity}, {scenario.replace('_', ' ')}" for scenario, quantity in cells]
    figure, panels = panel_grid(titles, "Year", ylabel, columns=table["quantity"].nunique())
    for (scenario, quantity), axes in zip(cells, panels, strict=True):
        axes.axhline(0, color=GREY, linewidth=0.6)
        cell = table[(table["scenario"] == scenario) & (table["quantity"] == quantity)]
        for model, colour in _colours(table).items():
            rows = cell[cell["model"] == model]
            axes.fill_between(rows["year"], rows["low"], rows["high"], color=colour, alpha=0.2, linewidth=0)
            axes.plot(rows["year"], rows["estimate"], color=colour, label=label(model))
    add_legend(figure)
    return figure
