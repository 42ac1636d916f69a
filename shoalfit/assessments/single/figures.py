"""The figures of a single-species assessment."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from assess.single.assessment import Assessment, Estimate
from assess.single.stock import Integers
from shoalfit.assessments.single.advice_settings import ReferenceSection
from shoalfit.assessments.single.tables import QUANTITIES
from shoalfit.pages.figures import BLUE, COLOURS, GREEN, GREY, ORANGE, RED, add_legend, label, panel_grid


def _band(axes: Axes, years: Integers, estimate: Estimate, name: str, colour: str = BLUE) -> None:
    axes.fill_between(years, *estimate.bounds(), color=colour, alpha=0.2, linewidth=0)
    axes.plot(years, estimate.value, color=colour, label=name)


def _titles(assessment: Assessment) -> dict[str, str]:
    youngest, oldest = assessment.configuration.fbar_ages
    return QUANTITIES | {
        "fbar": f"Fbar, ages {youngest} to {oldest}",
        "recruitment": f"Recruitment at age {assessment.stock.ages[0]}",
    }


def summary_figure(assessment: Assessment, points: ReferenceSection) -> Figure:
    """SSB, Fbar, recruitment and catch, with any reference points that were given."""
    stock, titles = assessment.stock, _titles(assessment)
    figure, panels = panel_grid(list(titles.values()), "Year", "", columns=2)
    panel = dict(zip(titles, panels, strict=True))
    for name, axes in panel.items():
        _band(axes, stock.years, getattr(assessment, name), "Estimate")
    weights = stock.catch.values * stock.biology.catch_weight
    reported = np.where(np.isfinite(weights).any(axis=1), np.nansum(weights, axis=1), np.nan)
    panel["catch"].plot(stock.years, reported, ".", color="black", markersize=4, label="Reported catch")
    for name, text, value, colour, dashes in (
        ("ssb", "MSY Btrigger", points.msy_btrigger, ORANGE, "--"),
        ("ssb", "Blim", points.b_lim, RED, ":"),
        ("fbar", "F_MSY", points.f_msy, GREEN, "-."),
    ):
        if value is not None:
            panel[name].plot(stock.years[[0, -1]], [value, value], dashes, color=colour, label=text)
    for axes in panels:
        axes.set_ylim(bottom=0)
    add_legend(figure)
    return figure


def at_age_figure(assessment: Assessment) -> Figure:
    stock, tables = assessment.stock, {"F at age": assessment.f.value}
    if assessment.configuration.scaled_years:
        tables["True catch over reported catch"] = assessment.scale.value
    tables["Numbers at age (log₁₀)"] = np.log10(assessment.numbers.value)
    rows = -(-len(stock.ages) // 10)
    figure, panels = panel_grid(list(tables), "Year", "", columns=3, legend_rows=rows)
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(stock.ages)))
    for table, axes in zip(tables.values(), panels, strict=True):
        for age, series, colour in zip(stock.ages, table.T, colours, strict=True):
            axes.plot(stock.years, series, color=colour, linewidth=1.2, label=f"Age {age}")
    add_legend(figure, 10)
    return figure


def fit_figure(observations: pd.DataFrame) -> Figure:
    """A panel for each fleet, with its ages in colours."""
    fleets, ages = list(observations["fleet"].unique()), sorted(observations["age"].unique())
    colours = dict(zip(ages, colormaps["turbo"](np.linspace(0.05, 0.95, len(ages))), strict=True))
    rows = -(-len(ages) // 10)
    figure, panels = panel_grid(fleets, "Year", "Catch or index", logy=True, columns=2, legend_rows=rows)
    for fleet, axes in zip(fleets, panels, strict=True):
        for age, part in observations[observations["fleet"] == fleet].groupby("age"):
            axes.plot(part["year"], part["observed"], ".", color=colours[age], markersize=3)
            name = "No age" if age == -1 else f"Age {age}"
            axes.plot(part["year"], part["fitted"], color=colours[age], linewidth=1, label=name)
    add_legend(figure, 10)
    return figure


def residual_figure(observations: pd.DataFrame) -> Figure:
    fleets = list(observations["fleet"].unique())
    figure, panels = panel_grid(fleets, "Year", "Age", columns=2)
    for fleet, axes in zip(fleets, panels, strict=True):
        part = observations[observations["fleet"] == fleet]
        for sign, colour, name in ((1, BLUE, "Above the prediction"), (-1, RED, "Below the prediction")):
            side = part[sign * part["residual"] > 0]
            sizes = 25 * side["residual"].abs()
            axes.scatter(side["year"], side["age"], sizes, color=colour, alpha=0.6, linewidths=0, label=name)
        ages = np.sort(part["age"].unique())
        ticks = ages[:: -(-len(ages) // 7)]
        axes.set_yticks(ticks, ["No age" if age == -1 else str(age) for age in ticks])
        axes.set_ylim(ages[0] - 0.6, ages[-1] + 0.6)
    add_legend(figure)
    return figure


def refit_figure(
    assessment: Assessment, refits: dict[str, Assessment], last_years: int | None = None
) -> Figure:
    titles = _titles(assessment)
    columns = 6 if max(map(len, refits), default=0) < 15 else 3
    rows = -(-(len(refits) + 1) // columns)
    figure, panels = panel_grid([titles[name] for name in assessment.summary], "Year", "", legend_rows=rows)
    first = assessment.stock.years[-last_years:][0] if last_years else assessment.stock.years[0]
    for (name, estimate), axes in zip(assessment.summary.items(), panels, strict=True):
        shown = assessment.stock.years >= first
        part = Estimate(estimate.value[shown], estimate.log_se[shown])
        _band(axes, assessment.stock.years[shown], part, "All data", GREY)
        for index, (text, refit) in enumerate(refits.items()):
            shown = refit.stock.years >= first
            style: dict[str, Any] = {
                "color": COLOURS[index % 6],
                "linewidth": 1.2,
                "markevery": [-1],
                "markersize": 3,
            }
            axes.plot(
                refit.stock.years[shown], refit.summary[name].value[shown], "o-", label=label(text), **style
            )
        axes.set_ylim(bottom=0)
    add_legend(figure, columns)
    return figure


def forecast_figure(assessment: Assessment, forecast: pd.DataFrame) -> Figure:
    names = ("ssb", "fbar", "catch")
    figure, panels = panel_grid([_titles(assessment)[name] for name in names], "Year", "")
    for name, axes in zip(names, panels, strict=True):
        past = getattr(assessment, name)
        _band(
            axes,
            assessment.stock.years[-10:],
            Estimate(past.value[-10:], past.log_se[-10:]),
            "Assessment",
            GREY,
        )
        for (option, part), colour in zip(
            forecast.groupby("option", sort=False), (ORANGE, BLUE, RED), strict=False
        ):
            axes.fill_between(
                part["year"], part[f"{name}_low"], part[f"{name}_high"], color=colour, alpha=0.15, linewidth=0
            )
            axes.plot(part["year"], part[name], color=colour, label=str(option))
        axes.set_ylim(bottom=0)
    add_legend(figure)
    return figure


def biology_figure(biology: pd.DataFrame) -> Figure:
    """A panel for each table that is a process: its values as dots, and the estimates as lines."""
    quantities, ages = list(biology["quantity"].unique()), sorted(biology["age"].unique())
    colours = dict(zip(ages, colormaps["viridis"](np.linspace(0, 0.9, len(ages))), strict=True))
    titles = [quantity.replace("_", " ").capitalize() for quantity in quantities]
    figure, panels = panel_grid(titles, "Year", "", columns=2, legend_rows=-(-len(ages) // 10))
    for quantity, axes in zip(quantities, panels, strict=True):
        for age, part in biology[biology["quantity"] == quantity].groupby("age"):
            axes.plot(part["year"], part["observed"], ".", color=colours[age], markersize=3)
            axes.plot(part["year"], part["estimate"], color=colours[age], linewidth=1, label=f"Age {age}")
    add_legend(figure, 10)
    return figure


def per_recruit_figure(curves: pd.DataFrame, points: pd.DataFrame) -> Figure:
    """Yield and spawners against Fbar, with the reference points marked."""
    titles = {
        "yield_per_recruit": "Yield per recruit",
        "spawner_share": "Share of unfished spawners per recruit",
        "equilibrium_yield": "Yield in equilibrium",
    }
    names = [name for name in titles if name in curves]
    found = points.dropna(subset="fbar")
    rows = max(-(-len(found) // 8), 1)
    figure, panels = panel_grid([titles[name] for name in names], "Fbar", "", columns=3, legend_rows=rows)
    for name, axes in zip(names, panels, strict=True):
        axes.plot(curves["fbar"], curves[name], color=GREY)
        for point, fbar, value, colour in zip(found["point"], found["fbar"], found[name], cycle(COLOURS)):
            axes.plot(fbar, value, "o", color=colour, label=point)
        axes.set_ylim(bottom=0)
    add_legend(figure, 8)
    return figure
