"""The report of `shoalfit simulate`."""

from pathlib import Path

import numpy as np

from shoalfit.pages.figures import BLUE, COLOURS, ORANGE, Figure, add_legend, label, panel_grid
from shoalfit.pages.page import Page
from shoalfit.sea.defaults import describe_settings
from shoalfit.sea.plots import add_spectrum_figures
from shoalfit.simulation.model_file import Simulation
from shoalfit.simulation.outcome import GRAMS_PER_TONNE, Outcome


def write_page(simulation: Simulation, outcome: Outcome, folder: Path) -> Path:
    model, years = simulation.model, simulation.effort.index
    page = Page(f"Simulation of {simulation.path.name}", folder, describe_settings(simulation.sea))
    span = f"{len(model.species)} species from {years[0]} to {years[-1]}"
    if warnings := simulation.warnings + outcome.warnings:
        page.verdict("warning", f"Simulated {span}, with warnings", warnings)
    else:
        page.verdict("good", f"Simulated {span}; all of them persist")

    page.section("Biomass and catch")
    caption = "Total and spawning-stock biomass at the start of each year."
    page.figure("biomass", _biomass(simulation, outcome), caption)
    page.figure("catch", _catch(simulation, outcome), "Catch in each year.")
    last = outcome.biomass[outcome.biomass["year"] == years[-1]]
    last = last.assign(catch_t=outcome.trajectory.catch[-1].sum(axis=0) / GRAMS_PER_TONNE)
    page.table("last_year", last, f"Biomass, SSB and catch by all gears in {years[-1]}, in tonnes.", 200)

    page.section("Size structure, growth and feeding")
    add_spectrum_figures(page, model, outcome.trajectory.states[-1], f"at the end of {years[-1]}")

    page.section("Parameters")
    species, gears = (
        table.dropna(axis="columns", how="all") for table in (model.species_table, model.gear_table)
    )
    page.table("species", species, "The species table with its defaults filled in (grams and years).", 200)
    page.table("gears", gears, "The gear table with its defaults filled in (grams and centimetres).")
    return page.write()


def _biomass(simulation: Simulation, outcome: Outcome) -> Figure:
    years, run = simulation.effort.index, outcome.trajectory
    marker = "o" if len(years) == 1 else ""
    figure, panels = panel_grid(simulation.model.species, "Year", "Biomass (t)")
    for axes, total, spawning in zip(panels, run.biomass.T, run.ssb.T, strict=True):
        axes.plot(years, total / GRAMS_PER_TONNE, color=BLUE, marker=marker, label="Total")
        axes.plot(
            years, spawning / GRAMS_PER_TONNE, "--", color=ORANGE, marker=marker, label="Spawning stock"
        )
        axes.set_ylim(0, 1.08 * total.max() / GRAMS_PER_TONNE or 1)
    add_legend(figure)
    return figure


def _catch(simulation: Simulation, outcome: Outcome) -> Figure:
    model, years = simulation.model, simulation.effort.index
    catch, gears = outcome.trajectory.catch / GRAMS_PER_TONNE, model.gears
    if len(gears) > len(COLOURS):  # as when each species has a gear of its own
        catch, gears = catch.sum(axis=1, keepdims=True), ("All gears",)
    marker = "o" if len(years) == 1 else ""
    totals = catch.sum(axis=(0, 2))
    log = bool(((totals > 0) & (totals < totals.max() / 100)).any())  # a survey beside a fishery
    figure, panels = panel_grid(model.species, "Year", "Catch (t per year)", logy=log)
    for axes, by_gear in zip(panels, np.transpose(catch), strict=True):
        for gear, colour, tonnes in zip(gears, COLOURS, by_gear, strict=False):
            if tonnes.any():
                shown = np.where(tonnes > 0, tonnes, np.nan) if log else tonnes
                axes.plot(years, shown, color=colour, marker=marker, label=label(gear))
        if not log:
            axes.set_ylim(0, 1.08 * by_gear.max() or 1)
    add_legend(figure, columns=len(COLOURS))
    return figure
