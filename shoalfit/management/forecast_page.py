"""A forecast's figures and tables."""

from pathlib import Path

import numpy as np

from calibrate.posterior.model import Floats
from shoalfit.management.over_draws import Outcome
from shoalfit.management.scenarios import Plan
from shoalfit.pages.figures import COLOURS, GREY, Figure, add_legend, distinct_colours, label, panel_grid
from shoalfit.pages.page import Page
from shoalfit.report import bands

_ROUNDING = 1e-6  # a stock that stays at its limit is not below it
_LEGEND_COLUMNS = 4


def write_forecast(outcome: Outcome, plan: Plan, name: str, out: Path) -> Page:
    sea, results = outcome.sea, outcome.results
    page = outcome.page(f"Forecast: {name}", out)
    page.text(
        f"The status quo is each draw's mean fishing over {sea.years[-plan.status_quo_years]} to "
        f"{sea.years[-1]}. Bands and chances hold the uncertainty in the parameters alone: recruitment has "
        "no random variation, and every rate is met exactly. SSB and indicators are at the start of a year."
    )
    band = {key: bands.quantiles(values) for key, values in results.items()}
    below = results["ssb"] < (1 - _ROUNDING) * results["limit"][:, None, None]
    by_year = bands.cells(scenario=plan.names, year=plan.years, species=sea.species).assign(
        **bands.columns("fishing_rate", band["fishing_rate"]),
        **bands.columns("catch_t", band["catch"]),
        **bands.columns("other_catch_t", band["other_catch"]),
        **bands.columns("ssb_t", band["ssb"]),
        chance_below_limit=below.mean(axis=0).ravel(),
    )
    summary = bands.cells(scenario=plan.names, species=sea.species).assign(
        **bands.columns("mean_catch_t", bands.quantiles(results["catch"].mean(axis=2))),
        last_ssb_t_median=band["ssb"][1, :, -1].ravel(),
        chance_below_in_last_year=below[:, :, -1].mean(axis=0).ravel(),
        chance_below_in_any_year=below.any(axis=2).mean(axis=0).ravel(),
    )

    page.section("Catch and SSB")
    for key, ylabel in (("catch", "Catch (t)"), ("ssb", "SSB (t)")):
        figure = _figure(sea.species, ylabel, plan, band[key])
        for s, axes in enumerate(figure.axes):
            bands.draw_band(axes, sea.years, band[f"{key}_in_history"][:, :, s], "Calibrated years", GREY)
            if key == "ssb":
                axes.axhline(band["limit"][1, s], color="black", linestyle=":", label="Limit (median)")
            axes.set_ylim(bottom=0)
        add_legend(figure, _LEGEND_COLUMNS)
        page.figure(key, figure, f"{ylabel} under each scenario: {bands.BAND}.")
    page.table("forecast", by_year, "Every scenario, year and species.", 0)

    page.section("The chance of falling below a limit")
    figure = _figure(
        sea.species, "Chance that SSB is below its limit", plan, np.array([below.mean(axis=0)] * 3)
    )
    for axes in figure.axes:
        axes.set_ylim(-0.03, 1.03)
    add_legend(figure, _LEGEND_COLUMNS)
    page.figure("risk", figure, "The share of draws whose SSB is below the limit.")
    default = (
        f"{plan.share_of_unfished:g} of unfished SSB" if plan.share_of_unfished else "lowest calibrated SSB"
    )
    limits = bands.cells(species=sea.species).assign(
        basis=np.where(np.isnan(plan.limit_t), default, "given"), **bands.columns("limit_t", band["limit"])
    )
    page.table("limits", limits, "The limits.", len(limits))
    page.table("summary", summary, f"Mean yearly catch, and the state in {plan.years[-1]}.", 120)
    _add_indicators(page, plan, band, sea.species)
    page.write()
    return page


def _add_indicators(page: Page, plan: Plan, band: dict[str, Floats], species: tuple[str, ...]) -> None:
    page.section("The community")
    titles = {"large_fish_indicator": "Large fish indicator (share)", "slope": "Slope of the spectrum"}
    figure = _figure(tuple(titles.values()), "", plan, np.stack([band[key] for key in titles], axis=-1))
    add_legend(figure, _LEGEND_COLUMNS)
    chosen = plan.indicators
    caption = (
        f"The share of biomass above {chosen.smallest_g:g} g that is in fish over {chosen.large_cm:g} cm, "
        f"and the slope of ln biomass density against ln weight from {chosen.smallest_g:g} to "
        f"{chosen.slope_largest_g:,.0f} g. Both are of {', '.join(species[s] for s in chosen.species)}."
    )
    page.figure("indicators", figure, caption)
    table = bands.cells(scenario=plan.names, year=plan.years)
    for key in titles:
        table = table.assign(**bands.columns(key, band[key]))
    page.table("indicators", table, "The indicators.", 0)


def _figure(titles: tuple[str, ...], ylabel: str, plan: Plan, band: Floats) -> Figure:
    """`band` is quantile by scenario by year by panel."""
    count, rows = len(plan.names), -(-(len(plan.names) + 2) // _LEGEND_COLUMNS)
    colours = np.resize(COLOURS if count < len(COLOURS) else distinct_colours(20), count)
    figure, panels = panel_grid(titles, "Year", ylabel, legend_rows=rows)
    for position, axes in enumerate(panels):
        for number, (name, colour) in enumerate(zip(plan.names, colours, strict=True)):
            bands.draw_band(axes, plan.years, band[:, number, :, position], label(name), colour)
    return figure
