"""`simulate`: from a model's file to its results."""

import os
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

import spectrum
from calibrate.errors import InputError
from calibrate.store.result_files import make_folder, write_csv
from shoalfit.simulation.model_file import Plan, read_simulation
from shoalfit.simulation.outcome import Outcome, run_simulation

if TYPE_CHECKING:  # matplotlib takes longer to import than a simulation takes to run
    from matplotlib.figure import Figure

    from shoalfit.pages.page import Page


class Simulation:
    """A size-spectrum model's run under known effort.

    `biomass` has the columns year, species, biomass_t and ssb_t, at the start of each year. `catch` has year,
    species, gear and catch_t. `unit` names the unit of the figures; if it is not plain tonnes, both tables
    have further columns in it. `warnings` lists what looked wrong. `model` and `trajectory` are spectrum's.
    """

    def __init__(self, plan: Plan, outcome: Outcome) -> None:
        self.biomass: pd.DataFrame = outcome.biomass
        self.catch: pd.DataFrame = outcome.catch
        self.unit: str = outcome.scale.label
        self.warnings: list[str] = plan.warnings + outcome.warnings
        self.model: spectrum.Model = plan.model
        self.trajectory: spectrum.Trajectory = outcome.trajectory
        self._plan = plan
        self._outcome = outcome

    def __repr__(self) -> str:
        years = self._plan.effort.index
        return f"<Simulation of {len(self.model.species)} species from {years[0]} to {years[-1]}>"

    @cached_property
    def _page(self) -> "Page":
        from shoalfit.simulation.simulation_page import build_page

        return build_page(self._plan, self._outcome)

    def page(self) -> "Page":
        """The report, not yet saved."""
        return self._page

    @property
    def figures(self) -> dict[str, "Figure"]:
        """The report's matplotlib figures, under the names of their files in figures/."""
        return dict(self._page.figures)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The report's tables, under the names of their files in tables/."""
        return {name: table.copy() for name, table in self._page.tables.items()}

    def figure(self, name: str) -> "Figure":
        """One of biomass, catch, size_spectra, growth_curves, feeding_level and diet."""
        if name not in self._page.figures:
            fix = f"Use one of {', '.join(self._page.figures)}"
            raise InputError("figure()", None, f"there is no figure '{name}'", fix)
        return self._page.figures[name]

    def report(self, out: str | os.PathLike[str]) -> Path:
        """Write report.html, with its figures and tables, into the folder `out`, and return its path."""
        return self._page.save(Path(out))


def simulate(
    source: Path,
    *,
    out: Path | None = None,
    report: bool = True,
    years: int | None = None,
    object: str | None = None,
    per: str | None = None,
    warn: Callable[[str], object] = lambda warning: None,
) -> Simulation:
    """Run the model in a TOML file, an R file or a tuned model's folder.

    If `out` is given, that folder gets biomass.csv and catch.csv, and with `report` the page. `years` is for
    a run at constant effort. `object` and `per` replace those keys of [model]. `warn` is called with each
    warning as it arises.
    """
    plan = read_simulation(source, years, object, per)
    for warning in plan.warnings:
        warn(warning)
    if out is not None:
        make_folder(out)
        _protect_users_tables(source, out)
    outcome = run_simulation(plan)
    for warning in outcome.warnings:
        warn(warning)
    simulation = Simulation(plan, outcome)
    if out is not None:
        write_csv(simulation.biomass, out / "biomass.csv")
        write_csv(simulation.catch, out / "catch.csv")
        if report:
            simulation.report(out)
    return simulation


def _protect_users_tables(source: Path, out: Path) -> None:
    if out.samefile(source.absolute().parent):
        for name in ("biomass.csv", "catch.csv"):
            if (out / name).exists():
                problem = "it is beside the model's tables and may be your data, so it is not replaced"
                raise InputError(out / name, None, problem, "Give --out a folder of its own")
