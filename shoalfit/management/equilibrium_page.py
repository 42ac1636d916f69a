"""The figures and tables of equilibrium yields."""

from pathlib import Path

import numpy as np

from calibrate.names import listed
from calibrate.results.stored_run import Arrays
from shoalfit.calibration.fitted_sea import RETURN_YEARS
from shoalfit.management.basis import Outcome
from shoalfit.management.equilibrium import AVERAGED_YEARS, RATE_TOLERANCE, Search
from shoalfit.management.reproduction_page import add_other_recruitment, add_reproduction
from shoalfit.pages.figures import GREEN, GREY, ORANGE, add_legend, panel_grid
from shoalfit.pages.page import Page
from shoalfit.report import bands
from shoalfit.sea.scale import GRAMS_PER_TONNE

_POINTS = {"status_quo": ("Status quo", GREY), "msy": ("F_MSY", ORANGE), "nash": ("Nash rate", GREEN)}
_OFTEN = 0.1  # of draws, so that the 90% quantile is affected
_RUNAWAY = 1e4  # times the weight of all the fish in a saved model


def write_equilibria(outcome: Outcome, by_level: Outcome | None, search: Search, out: Path) -> Page:
    """Write the page into `out`. `by_level` is None for a model that has no reproduction level."""
    sea = outcome.sea
    page = outcome.page("Equilibrium yield", out)
    results = _without_runaways(page, outcome)
    band = {key: bands.quantiles(values) for key, values in results.items()}
    page.section(
        "Yield curves",
        "Each species' rate is varied while the others stay at the status quo. The community settles to each "
        f"rate. {sea.status_quo_in_words(search.status_quo_years)}"
        + " Recruitment has no deviations in an equilibrium."
        * (sea.recruitment is not None),
    )
    unit = sea.scale.label
    for position, (name, ylabel) in enumerate(
        (("yield", f"Yield ({unit} per year)"), ("ssb", f"SSB ({unit})"))
    ):
        figure, panels = panel_grid(sea.species, "Fishing rate (per year)", ylabel)
        for s, axes in enumerate(panels):
            bands.draw_band(
                axes, search.grid, outcome.shown(band["curves"][:, :, position, s]), "Equilibrium"
            )
            for row, (key, (text, colour)) in enumerate(_POINTS.items()):
                low, median, high = band[key][:, 0, s]
                axes.axvline(median, color=colour, linestyle="--", linewidth=1, label=text)
                height, place = [0.05 + 0.06 * row] * 2, axes.get_xaxis_transform()
                axes.plot([low, high], height, color=colour, linewidth=3, transform=place)
            axes.set_ylim(bottom=0)
        add_legend(figure)
        caption = (
            f"{ylabel} at equilibrium: {bands.BAND}. Dashed lines are median rates, and bars their 10-90%."
        )
        page.figure(f"equilibrium_{name}", figure, caption)
    curves = bands.cells(fishing_rate=search.grid.tolist(), species=sea.species).assign(
        **outcome.weight_columns("yield", band["curves"][:, :, 0]),
        **outcome.weight_columns("ssb", band["curves"][:, :, 1]),
    )
    page.table("yield_curves", curves, "The curves.", 0)

    page.section("Reference points")
    captions = {
        "status_quo": "The equilibrium of the status quo.",
        "msy": "F_MSY: the rate that gives a species' largest yield, with the others at the status quo.",
        "nash": "The Nash equilibrium: every species is at its F_MSY, given the rates of all the others.",
    }
    warnings = []
    missed = 1 - results["stable"].mean(axis=0)
    for key, caption in captions.items():
        rates = results[key][:, 0]
        rate_band, yield_band, ssb_band = np.moveaxis(band[key], 1, 0)
        table = bands.cells(species=sea.species).assign(
            **bands.columns("rate", rate_band),
            **outcome.weight_columns("yield", yield_band),
            **outcome.weight_columns("ssb", ssb_band),
        )
        if key != "status_quo":
            at_end = rates >= search.highest_rate - RATE_TOLERANCE
            table["chance_status_quo_above"] = _share((results["status_quo"][:, 0] > rates) & ~at_end, rates)
            table["share_at_highest_rate"] = _share(at_end, rates)
            table["share_unstable"] = missed[:-1] if key == "msy" else missed[-1]
            if unbounded := list(table.loc[table["share_at_highest_rate"] >= _OFTEN, "species"]):
                warnings.append(
                    f"{_POINTS[key][0]} is a lower bound for {listed(unbounded, 40)}: in {_OFTEN:.0%} of "
                    f"draws or more, yield still rises at {search.highest_rate:g} a year (--highest-rate)."
                    + " The other species' Nash rates then depend on that limit too."
                    * (key == "nash")
                )
        page.table(key, table, caption, len(table))
    if unsettled := int(np.isnan(results["nash"][:, 1]).all(axis=1).sum()):
        warnings.append(f"No Nash equilibrium was found for {unsettled} draws, which its table leaves out.")
    if missed.any():
        warnings.append(
            f"At {missed.mean():.0%} of the reference points, a small disturbance has not died away "
            f"after {RETURN_YEARS} years (share_unstable). The community cycles or settles slowly there."
        )
    solved, fell_back = results["solves"].sum(axis=0)
    if fell_back:
        warnings.append(
            f"{fell_back:,.0f} of {solved:,.0f} equilibria had no fixed point to be found. Each is the "
            f"mean of {AVERAGED_YEARS} years that follow a literal spin-up."
        )
    if warnings:
        page.verdict("warning", "Some reference points need care.", warnings)
    if by_level is None:
        add_other_recruitment(page, sea.base)
    else:
        add_reproduction(page, by_level, page.tables["msy"]["rate_median"].to_numpy(), search)
    page.write()
    return page


def _without_runaways(page: Page, outcome: Outcome) -> Arrays:
    """The results, with NaN for a species that grows without limit, as one in a saved model can."""
    sea, results = outcome.sea, outcome.results
    if sea.is_calibrated:
        return results
    all_fish_t = (sea.base.initial_state().n @ (sea.base.w * sea.base.dw)).sum() / GRAMS_PER_TONNE
    _, ssb_by_rate = np.moveaxis(results["curves"], 2, 0)
    runs_away = ~(ssb_by_rate < _RUNAWAY * all_fish_t).all(axis=(0, 1))
    if not runs_away.any():
        return results
    names = listed(np.array(sea.species)[runs_away], 40)
    points = [
        "Neither its food nor its recruitment limits it, so at low rates it has no equilibrium and no F_MSY. "
        "Give it a reproduction level above 0, as `shoalfit steady` can.",
        "The Nash equilibrium is left out, since it depends on every species.",
    ]
    page.verdict("bad", f"In this model {names} can grow without limit.", points)
    blanked = {key: np.where(runs_away, np.nan, results[key]) for key in ("curves", "msy")}
    return results | blanked | {"nash": np.full_like(results["nash"], np.nan)}


def _share(holds: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Among the draws that have a rate."""
    count = (~np.isnan(rates)).sum(axis=0)
    return holds.sum(axis=0) / np.where(count > 0, count, np.nan)
