"""Builds the model and the posterior that `inputs` describe."""

from pathlib import Path
from typing import Any

import numpy as np

from calibrate.posterior.density import Posterior
from calibrate.posterior.model import Floats, Model
from calibrate.posterior.parameters import CATCHABILITY, ParameterSpace
from calibrate.posterior.priors import Prior
from calibrate.results.inputs import Inputs, observed_table
from shoalfit.calibration.custom_model import load_model
from shoalfit.sea.sea_model import SeaModel
from shoalfit.sea.sea_tables import SeaTables
from spectrum.model import engine_of


def build_model(inputs: Inputs, custom_file: Path | None = None) -> Model:
    """A custom model's code is run only when its file is given, never on the word of a stored run."""
    if "custom_model" in inputs:
        if custom_file is None:
            raise ValueError("a custom model needs its file")
        return load_model(custom_file, inputs["custom_model"], inputs["species"], inputs["years"])
    sea = SeaTables.from_dict(inputs["model"])
    engine, gears = engine_of(sea.model())
    fishing = gears, effort_table(inputs), sea.spin_up
    return SeaModel(inputs["species"], inputs["years"], engine, *fishing, inputs["abundance"])


def effort_table(inputs: Inputs) -> Floats:
    """The spin-up and the years, by gear. NaN marks a gear that follows the fishing rates."""
    rows = ["spin_up", *map(str, inputs["years"])]
    gears = inputs["effort"].values()
    return np.array([[np.nan if effort == "estimated" else effort[row] for effort in gears] for row in rows])


def build_posterior(inputs: Inputs, model: Model) -> Posterior:
    species, sources, given = inputs["species"], inputs["observations"], inputs["priors"]
    priors = {name: [_prior(given[name])] for name in model.shared}
    priors |= {name: [_prior(given[name][each]) for each in species] for name in model.per_species}
    priors[model.yearly] = [
        _prior(given[model.yearly][each], year) for year in inputs["years"] for each in species
    ]
    if any(source["catchability"] for source in sources.values()):
        forms = [
            source["catchability"].get(each, {"fixed": 1.0})
            for source in sources.values()
            for each in species
        ]
        priors[CATCHABILITY] = list(map(_prior, forms))
    walks = inputs["random_walk"]["variance"]
    steps = [_variance_prior(walks[each]) if each in walks else None for each in species]
    space = ParameterSpace(model, priors, steps, inputs["random_walk"]["from_spin_up"] and bool(walks))
    variances = [
        [_variance_prior(source["variance"].get(each, {"fixed": 1.0})) for each in species]
        for source in sources.values()
    ]
    outputs = {name: source["output"] for name, source in sources.items()}
    return Posterior(model, space, outputs, observed_table(inputs), variances)


def _prior(form: dict[str, Any], year: int | None = None) -> Prior:
    [(kind, numbers)] = form.items()
    if kind == "known":
        return Prior("fixed", numbers[str(year)])
    return Prior(kind, *np.atleast_1d(numbers))  # type: ignore[arg-type]


def _variance_prior(form: dict[str, Any]) -> tuple[float, float, float]:
    shape, scale = form.get("inverse_gamma", (1.0, 1.0))
    return shape, scale, form.get("fixed", np.nan)
