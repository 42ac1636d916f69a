"""Running a simulation, and its results as tables."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

import spectrum
from calibrate.errors import InputError
from calibrate.names import listed
from shoalfit.sea.scale import GRAMS_PER_TONNE, Scale, scale_of
from shoalfit.simulation.model_file import Plan
from spectrum.physiology import Floats
from spectrum.time_steps import project_by_step, with_time_step

LARGE_STEP_ERROR = 0.05  # as a share of a year's catch
_FINE_ENOUGH = 200  # steps in a year


@dataclass(frozen=True)
class Outcome:
    """What a run gave. For a model of a unit of area or volume, each mass also has a column that says so."""

    trajectory: spectrum.Trajectory
    scale: Scale
    biomass: pd.DataFrame  # year, species, biomass_t, ssb_t
    catch: pd.DataFrame  # year, species, gear, catch_t
    warnings: list[str]


def run_simulation(plan: Plan) -> Outcome:
    """Spin up, run the years, and look for what the user should know."""
    model, years = plan.model, plan.effort.index
    if plan.sea.spin_up == "saved":
        start = model.initial_state()
    else:
        start = model.spin_up(plan.spin_up_effort.to_numpy(), plan.sea.spin_up)
    run = project_by_step(model, start, plan.effort_by_step)
    if not (np.isfinite(run.biomass).all() and np.isfinite(run.catch).all()):
        raise InputError(
            plan.path,
            None,
            "the model's abundances overflow with these parameters",
            "Run `shoalfit check` on the file, and look for values in the wrong unit",
        )
    scale = scale_of(model, plan.sea.per)
    warnings = []
    if start.fell_back:
        warnings.append("No stable steady state was found, so the spin-up ran for 300 years instead.")
    if extinct := list(itertools.compress(model.species, run.biomass[-1] < scale.negligible)):
        little = "Less than a gram" if scale.negligible == 1 else "Next to nothing"
        warnings.append(f"{little} is left in {years[-1]} of: {listed(extinct)}.")
    warnings += _step_warnings(plan, run, scale)

    biomass = _combinations(year=years, species=model.species)
    biomass = _with_masses(biomass, scale, biomass=run.biomass, ssb=run.ssb)
    catch = _combinations(year=years, species=model.species, gear=model.gears)
    catch = _with_masses(catch, scale, catch=run.catch.transpose(0, 2, 1))
    return Outcome(run, scale, biomass, catch, warnings)


def _step_warnings(plan: Plan, run: spectrum.Trajectory, scale: Scale) -> list[str]:
    """A step takes its catch from the stock at its start, so it overstates that of a stock in fast decline.

    The error is proportional to the step. So it is twice the difference from a run with half the step.
    """
    model = plan.model
    steps = model.settings.steps_per_year
    if steps >= _FINE_ENOUGH or not run.catch.any():
        return []
    halved = with_time_step(model, 1 / (2 * steps))
    finer = project_by_step(halved, run.states[0], np.repeat(plan.effort_by_step, 2, axis=1))
    catch, finer_catch = run.catch.sum(axis=1), finer.catch.sum(axis=1)
    # Against the species' usual catch too, since a large share of next to nothing is no concern.
    yardstick = np.maximum(np.maximum(finer_catch, finer_catch.mean(axis=0)), 1e3 * scale.negligible)
    error = np.nan_to_num(2 * (catch - finer_catch) / yardstick)
    year, species = np.unravel_index(np.abs(error).argmax(), error.shape)
    worst = abs(error[year, species])
    if worst < LARGE_STEP_ERROR:
        return []
    better = next((count for count in (10, 20, 50, 100, 200, 500) if worst * steps / count < 0.01), 1000)
    return [
        f"The time step, dt = {model.settings.dt:g}, makes the catch of {model.species[species]} in "
        f"{plan.effort.index[year]} about {worst:.0%} too {'high' if error[year, species] > 0 else 'low'}, "
        f"because its stock changes fast. mizer has the same error. For about 1%, write dt = {1 / better:g} "
        "under [model]."
    ]


def _combinations(**axes: Iterable[object]) -> pd.DataFrame:
    return pd.DataFrame(itertools.product(*axes.values()), columns=list(axes))


def _with_masses(table: pd.DataFrame, scale: Scale, **grams: Floats) -> pd.DataFrame:
    units = {"t": GRAMS_PER_TONNE, scale.suffix: scale.grams}
    columns = {
        f"{name}_{unit}": mass.ravel() / size for unit, size in units.items() for name, mass in grams.items()
    }
    return table.assign(**columns)
