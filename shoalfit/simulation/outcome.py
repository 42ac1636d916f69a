"""Running a simulation, and its results as tables in tonnes."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

import spectrum
from calibrate.errors import InputError
from calibrate.names import listed
from shoalfit.simulation.model_file import Simulation

GRAMS_PER_TONNE = 1e6
EXTINCT_BELOW = 1.0  # grams


@dataclass(frozen=True)
class Outcome:
    trajectory: spectrum.Trajectory
    biomass: pd.DataFrame  # year, species, biomass_t, ssb_t
    catch: pd.DataFrame  # year, species, gear, catch_t
    warnings: list[str]


def run_simulation(simulation: Simulation) -> Outcome:
    model, years = simulation.model, simulation.effort.index
    start = model.spin_up(simulation.spin_up_effort.to_numpy(), simulation.sea.spin_up)
    run = model.project(start, simulation.effort.to_numpy())
    if not (np.isfinite(run.biomass).all() and np.isfinite(run.catch).all()):
        raise InputError(
            simulation.path,
            None,
            "the model's abundances overflow with these parameters",
            "Run `shoalfit check` on the file, and look for values in the wrong unit",
        )
    warnings = []
    if start.fell_back:
        warnings.append("No stable steady state was found, so the spin-up ran for 300 years instead.")
    if extinct := [
        name for name, last in zip(model.species, run.biomass[-1], strict=True) if last < EXTINCT_BELOW
    ]:
        warnings.append(f"Less than a gram is left in {years[-1]} of: {listed(extinct)}.")

    biomass = _combinations(year=years, species=model.species).assign(
        biomass_t=run.biomass.ravel() / GRAMS_PER_TONNE, ssb_t=run.ssb.ravel() / GRAMS_PER_TONNE
    )
    catch = _combinations(year=years, species=model.species, gear=model.gears).assign(
        catch_t=run.catch.transpose(0, 2, 1).ravel() / GRAMS_PER_TONNE
    )
    return Outcome(run, biomass, catch, warnings)


def _combinations(**axes: Iterable[object]) -> pd.DataFrame:
    return pd.DataFrame(itertools.product(*axes.values()), columns=list(axes))
