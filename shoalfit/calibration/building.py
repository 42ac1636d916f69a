"""Builds the process and the posterior that `inputs` describe."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import spectrum
from calibrate.posterior.density import Posterior
from calibrate.posterior.model_process import ModelProcess
from calibrate.posterior.parameters import CATCHABILITY, ParameterSpace
from calibrate.posterior.priors import Prior, VariancePrior
from calibrate.posterior.process import Floats, Parameter, Process
from calibrate.posterior.time_series import TimeSeries
from calibrate.results.inputs import Inputs
from shoalfit.calibration.custom_model import load_model
from shoalfit.observations.kind import Setting
from shoalfit.observations.kinds import kind_of
from shoalfit.sea.process import SeaProcess
from shoalfit.sea.sea_tables import SeaTables

Form = dict[str, Any]  # a prior as it is stored, such as {"uniform": [0, 1]}


def build_process(inputs: Inputs, custom_file: Path | None = None) -> Process:
    """Of `inputs["priors"]` it needs only the names.

    A custom model's code is run only when its file is given, never on the word of a stored run.
    """
    if "custom_model" in inputs:
        if custom_file is None:
            raise ValueError("a custom model needs its file")
        return ModelProcess(
            load_model(custom_file, inputs["custom_model"], inputs["species"], inputs["years"])
        )
    return build_sea_process(inputs)


def build_sea_process(inputs: Inputs) -> SeaProcess:
    """With the parameters that have priors, and the outputs that the observations need."""
    tables = SeaTables.from_dict(inputs["model"])
    sea = tables.model()
    estimated = set(inputs["priors"])
    if early_years := inputs.get("years_before", 0):
        estimated.add("early_recruitment_deviation")
    observed = [source["output"] for source in inputs["observations"].values()]
    true_rate = [] if rate_multipliers(sea, inputs["effort"]).empty else ["fishing_mortality"]
    process = SeaProcess(
        sea,
        inputs["years"],
        effort_table(inputs),
        tables.spin_up,
        estimated,
        wanted=[
            name for name in dict.fromkeys(observed + true_rate) if name not in (*sea.gears, "biomass", "ssb")
        ],
        early_years=early_years,
        recruitment_season=inputs.get("recruitment_season"),
    )
    process.abundance = inputs["abundance"] if inputs["abundance"] in estimated else None
    process.recorded = (*process.recorded, *true_rate)
    return process


def rate_multipliers(sea: spectrum.Model, effort: dict[str, Any]) -> pd.Series:
    """Fishing mortality over the estimated rate, for the species whose catchability makes them differ."""
    estimated = sea.gear_table[sea.gear_table["gear"].map(effort).eq("estimated")]
    total = estimated.groupby("species", sort=False)["catchability"].sum()
    return total[(total > 0) & ~np.isclose(total, 1, rtol=0.01)]


def sea_of(inputs: Inputs) -> spectrum.Model | None:
    """The size spectrum with the tables' own values, unless the run has a custom model."""
    return SeaTables.from_dict(inputs["model"]).model() if "model" in inputs else None


def setting_of(inputs: Inputs) -> Setting:
    return Setting(tuple(inputs["species"]), tuple(inputs["years"]), sea_of(inputs))


def effort_table(inputs: Inputs) -> Floats:
    """The spin-up and the years, by gear. NaN marks a gear that follows the fishing rates."""
    rows = ["spin_up", *map(str, inputs["years"])]
    gears = inputs["effort"].values()
    return np.array([[np.nan if effort == "estimated" else effort[row] for effort in gears] for row in rows])


def build_posterior(inputs: Inputs, process: Process) -> Posterior:
    """Of the process that the same inputs gave."""
    species, stored_sources = inputs["species"], inputs["observations"]
    priors = {
        each.name: _priors_of(each, inputs["priors"][each.name], process) for each in process.parameters
    }
    if any(source["catchability"] for source in stored_sources.values()):
        priors[CATCHABILITY.name] = [
            _prior(source["catchability"].get(each, {"fixed": 1.0}))
            for source in stored_sources.values()
            for each in species
        ]
    series = {
        name: TimeSeries(
            [
                _variance_prior(stored["variance"][each]) if each in stored["variance"] else None
                for each in species
            ],
            stored["autocorrelation"],
            stored["starts_earlier"],
        )
        for name, stored in time_series_of(inputs, process.rate).items()
    }
    variances = [
        [_variance_prior(source["variance"].get(each, {"fixed": 1.0})) for each in species]
        for source in stored_sources.values()
    ]
    setting = setting_of(inputs)
    sources = [kind_of(stored).source(name, stored, setting) for name, stored in stored_sources.items()]
    return Posterior(process, ParameterSpace(process, priors, series), sources, variances)


def time_series_of(inputs: Inputs, rate: str | None) -> dict[str, dict[str, Any]]:
    """By yearly parameter: `variance` by species, `autocorrelation` and `starts_earlier`.

    The random walk of the `rate` is stored under a key of its own.
    """
    series = dict(inputs.get("time_series") or {})
    walk = inputs["random_walk"]
    if rate and walk["variance"]:
        series[rate] = {
            "variance": walk["variance"],
            "autocorrelation": walk.get("persistence", 1.0),
            "starts_earlier": walk["from_spin_up"],
        }
    return series


def _priors_of(parameter: Parameter, stored: dict[str, Any], process: Process) -> list[Prior]:
    """For each element, in row-major order. A species has one prior along any other axis."""
    if not parameter.axes:
        return [_prior(stored)]
    labels = process.coords[parameter.axes[0]] if len(parameter.axes) > 1 else [None]
    return [_prior(stored[species], label) for label in labels for species in process.species]


def _prior(form: Form, year: object = None) -> Prior:
    if "known" in form:
        known = form["known"].get(str(year))
        return _prior(form["otherwise"]) if known is None else Prior("fixed", known)
    [(kind, numbers)] = form.items()
    return Prior(kind, *np.atleast_1d(numbers))  # type: ignore[arg-type]


def _variance_prior(form: Form) -> VariancePrior:
    return VariancePrior(fixed=form["fixed"]) if "fixed" in form else VariancePrior(*form["inverse_gamma"])
