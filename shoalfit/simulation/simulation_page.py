"""The report of `shoalfit simulate`."""

import numpy as np

from shoalfit.pages.figures import BLUE, COLOURS, ORANGE, Figure, add_legend, label, panel_grid
from shoalfit.pages.page import Page
from shoalfit.sea.defaults import describe_settings
from shoalfit.sea.plots import add_spectrum_figures
from shoalfit.simulation.model_file import Plan
from shoalfit.simulation.outcome import Outcome


def build_page(plan: Plan, outcome: Outcome) -> Page:
    """Biomass and catch by year, the last state's biology, and the parameters."""
    model, years = plan.model, plan.effort.index
    page = Page(f"Simulation of {plan.path.name}", subtitle=describe_settings(plan.sea))
    span = f"{len(model.species)} species from {years[0]} to {years[-1]}"
    if warnings := plan.warnings + outcome.warnings:
        page.verdict("warning", f"Simulated {span}, with warnings", warnings)
    else:
        page.verdict("good", f"Simulated {span}; all of them persist")

    page.section("Biomass and catch")
    caption = "Total and spawning-stock biomass at the start of each year."
    page.figure("biomass", _biomass(plan, outcome), caption)
    page.figure("catch", _catch(plan, outcome), "Catch in each year.")
    last = outcome.biomass[outcome.biomass["year"] == years[-1]]
    scale = outcome.scale
    last = last[["year", "species", f"biomass_{scale.suffix}", f"ssb_{scale.suffix}"]]
    last = last.assign(**{f"catch_{scale.suffix}": outcome.trajectory.catch[-1].sum(axis=0) / scale.grams})
    unit = "tonnes" if scale.is_whole_sea else scale.label
    page.table("last_year", last, f"Biomass, SSB and catch by all gears in {years[-1]}, in {unit}.", 200)

    page.section("Size structure, growth and feeding")
    add_spectrum_figures(
        page, model, outcome.trajectory.states[-1], f"at the end of {years[-1]}", plan.sea.per
    )

    stale = "These tables describe the saved model. The run used its arrays, which may differ from them."
    page.section("Parameters", "" if plan.sea.saved is None else stale)
    species, gears = (
        table.dropna(axis="columns", how="all") for table in (model.species_table, model.gear_table)
    )
    page.table("species", species, "The species table with its defaults filled in (grams and years).", 200)
    page.table("gears", gears, "The gear table with its defaults filled in (grams and centimetres).")
    return page


def _biomass(plan: Plan, outcome: Outcome) -> Figure:
    years, run = plan.effort.index, outcome.trajectory
    marker = "o" if len(years) == 1 else ""
    figure, panels = panel_grid(plan.model.species, "Year", f"Biomass ({outcome.scale.label})")
    for axes, total, spawning in zip(panels, run.biomass.T, run.ssb.T, strict=True):
        axes.plot(years, total / outcome.scale.grams, color=BLUE, marker=marker, label="Total")
        axes.plot(
            years, spawning / outcome.scale.grams, "--", color=ORANGE, marker=marker, label="Spawning stock"
        )
        axes.set_ylim(0, 1.08 * total.max() / outcome.scale.grams or 1)
    add_legend(figure)
    return figure


def _catch(plan: Plan, outcome: Outcome) -> Figure:
    model, years = plan.model, plan.effort.index
    catch, gears = outcome.trajectory.catch / outcome.scale.grams, model.gears
    if len(gears) > len(COLOURS):  # as when each species has a gear of its own
        catch, gears = catch.sum(axis=1, keepdims=True), ("All gears",)
    marker = "o" if len(years) == 1 else ""
    totals = catch.sum(axis=(0, 2))
    log = bool(((totals > 0) & (totals < totals.max() / 100)).any())  # a survey beside a fishery
    figure, panels = panel_grid(model.species, "Year", f"Catch ({outcome.scale.label} per year)", logy=log)
    for axes, by_gear in zip(panels, np.transpose(catch), strict=True):
        for gear, colour, caught in zip(gears, COLOURS, by_gear, strict=False):
            if caught.any():
                shown = np.where(caught > 0, caught, np.nan) if log else caught
                axes.plot(years, shown, color=colour, marker=marker, label=label(gear))
        if not log:
            axes.set_ylim(0, 1.08 * by_gear.max() or 1)
    add_legend(figure, columns=len(COLOURS))
    return figure
