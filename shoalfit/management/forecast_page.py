"""A forecast's figures and tables."""

import math
from pathlib import Path

import numpy as np

from calibrate.names import listed
from calibrate.posterior.model import Floats
from shoalfit.management.basis import Outcome
from shoalfit.management.scenarios import Plan
from shoalfit.pages.figures import COLOURS, GREY, Figure, add_legend, distinct_colours, label, panel_grid
from shoalfit.pages.page import Page
from shoalfit.report import bands

_ROUNDING = 1e-6  # a stock that stays at its limit is not below it
_SHORTFALL = 1e-3  # a catch this much below its target was not taken
_LEGEND_COLUMNS = 4


def write_forecast(outcome: Outcome, plan: Plan, name: str, out: Path) -> Page:
    """Write the page on the scenario file `name` into `out`."""
    sea, results = outcome.sea, outcome.results
    page = outcome.page(f"Forecast: {name}", out)
    page.text(
        f"{sea.status_quo_in_words(plan.status_quo_years)} {_what_is_uncertain(outcome)} "
        "SSB and indicators are at the start of a year."
    )
    band = {key: bands.quantiles(values) for key, values in results.items()}
    below = results["ssb"] < (1 - _ROUNDING) * results["limit"][:, None, None]
    by_year = bands.cells(scenario=plan.names, year=plan.years, species=sea.species).assign(
        **bands.columns("fishing_rate", band["fishing_rate"]),
        **outcome.weight_columns("catch", band["catch"]),
        **outcome.weight_columns("other_catch", band["other_catch"]),
        **outcome.weight_columns("ssb", band["ssb"]),
        chance_below_limit=below.mean(axis=0).ravel(),
    )
    if "recruitment" in band:
        by_year = by_year.assign(**bands.columns("recruitment", band["recruitment"]))
    if plan.catch_t is not None:
        missed = (results["catch"] < (1 - _SHORTFALL) * plan.catch_t).mean(axis=0)
        by_year["chance_catch_not_taken"] = np.where(np.isnan(plan.catch_t), np.nan, missed).ravel()
        _warn_of_missed_catches(page, plan, missed, sea.species)

    page.section("Catch and SSB")
    _add_paths(page, outcome, plan, band)
    page.table("forecast", by_year, "Every scenario, year and species.", 0)
    _add_risk(page, outcome, plan, below)
    last_ssb = outcome.weight_columns("last_ssb", band["ssb"][:, :, -1])
    summary = bands.cells(scenario=plan.names, species=sea.species).assign(
        **outcome.weight_columns("mean_catch", bands.quantiles(results["catch"].mean(axis=2))),
        **{column: values for column, values in last_ssb.items() if column.endswith("_median")},
        chance_below_in_last_year=below[:, :, -1].mean(axis=0).ravel(),
        chance_below_in_any_year=below.any(axis=2).mean(axis=0).ravel(),
    )
    page.table("summary", summary, f"Mean yearly catch, and the state in {plan.years[-1]}.", 120)
    _add_indicators(page, plan, band, sea.species)
    page.write()
    return page


def _what_is_uncertain(outcome: Outcome) -> str:
    sea = outcome.sea
    if not sea.is_calibrated:
        return "Year 0 starts from the saved state."
    if sea.recruitment is None or not sea.recruitment.varies.any():
        return (
            "Bands and chances hold the uncertainty in the parameters alone, and every rate is met exactly. "
            "Recruitment has no random variation, so the risks are too near 0 or 1. Estimate "
            "recruitment_deviation to include it."
        )
    words = (
        "Bands and chances hold the uncertainty in the parameters and in future recruitment. Every scenario "
        "meets the same good and bad years, and every rate is met exactly."
    )
    if not sea.recruitment.varies.all():
        steady = listed(np.array(sea.species)[~sea.recruitment.varies], 40)
        words += f" The recruitment of {steady} has no random variation."
    return words


def _warn_of_missed_catches(page: Page, plan: Plan, missed: Floats, species: tuple[str, ...]) -> None:
    """`missed` is the share of draws that fall short, by scenario, year and species."""
    points = [
        f"{plan.names[number]}, {species[s]}: from {plan.years[np.flatnonzero(missed[number, :, s])[0]]}, "
        f"in up to {missed[number, :, s].max():.0%} of the draws."
        for number, s in np.argwhere(missed.any(axis=1))
    ]
    if points:
        cap = f"The species is then fished at highest_rate, which is {plan.highest_rate:g} a year."
        page.verdict("warning", "Some catches cannot be taken.", [*points, cap])


def _add_paths(page: Page, outcome: Outcome, plan: Plan, band: dict[str, Floats]) -> None:
    """The figures of each species through the calibrated years and on."""
    sea = outcome.sea
    labels = {"catch": f"Catch ({sea.scale.label})", "ssb": f"SSB ({sea.scale.label})"}
    if "recruitment" in band:
        labels["recruitment"] = "Recruits (a year)"
    for key, ylabel in labels.items():
        future, past = band[key], band[f"{key}_in_history"]
        if key != "recruitment":
            future, past = outcome.shown(future), outcome.shown(past)
        figure = _figure(sea.species, ylabel, plan, future)
        _, median_limit, _ = outcome.shown(band["limit"])
        for s, axes in enumerate(figure.axes):
            if sea.is_calibrated:
                bands.draw_band(axes, sea.years, past[:, :, s], "Calibrated years", GREY)
            if key == "ssb":
                axes.axhline(median_limit[s], color="black", linestyle=":", label="Limit (median)")
            axes.set_ylim(0, 1.05 * axes.get_ylim()[1])  # or a level line would run along the top edge
        add_legend(figure, _LEGEND_COLUMNS)
        page.figure(key, figure, f"{ylabel} under each scenario: {bands.BAND}.")


def _add_risk(page: Page, outcome: Outcome, plan: Plan, below: np.ndarray) -> None:
    sea = outcome.sea
    page.section("The chance of falling below a limit")
    chance = below.mean(axis=0)
    figure = _figure(sea.species, "Chance that SSB is below its limit", plan, np.array([chance] * 3))
    for axes in figure.axes:
        axes.set_ylim(-0.03, 1.03)
    add_legend(figure, _LEGEND_COLUMNS)
    page.figure("risk", figure, "The share of draws whose SSB is below the limit.")
    default = "lowest calibrated SSB" if sea.is_calibrated else "saved SSB"
    if plan.share_of_unfished:
        default = f"{plan.share_of_unfished:g} of unfished SSB"
    limits = bands.cells(species=sea.species).assign(
        basis=np.where(np.isnan(plan.limit_t), default, "given"),
        **outcome.weight_columns("limit", bands.quantiles(outcome.results["limit"])),
    )
    page.table("limits", limits, "The limits.", len(limits))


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
    count = len(plan.names)
    rows = math.ceil((count + 2) / _LEGEND_COLUMNS)  # the past and the limit are in the legend too
    colours = np.resize(COLOURS if count < len(COLOURS) else distinct_colours(20), count)
    figure, panels = panel_grid(titles, "Year", ylabel, legend_rows=rows)
    for position, axes in enumerate(panels):
        for number, (name, colour) in enumerate(zip(plan.names, colours, strict=True)):
            bands.draw_band(axes, plan.years, band[:, number, :, position], label(name), colour)
    return figure
