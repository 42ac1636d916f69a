"""The reference results for cod and herring, in the model's own arrays."""

import json

import numpy as np

from assess.multispecies.parameters import default_values
from assess.multispecies.starts import overlay


def results(reference, name):
    return json.loads((reference / "cod_herring" / f"{name}.json").read_text())


def by_species(series):
    """Years first, then species."""
    return np.stack([series["cod"], series["herring"]], axis=1)


def values_of(case, estimates):
    values = overlay(default_values(case.model), case.given)
    pairs = {name: np.array([x["cod"], x["herring"]]) for name, x in estimates.items() if isinstance(x, dict)}
    values |= {name: pair for name, pair in pairs.items() if pair.shape == np.shape(values.get(name))}
    for name in ("a50", "gamma"):
        values[name] = np.r_[pairs[f"fishery_{name}"], pairs[f"survey_{name}"]]
    values["q"][2:], values["f"] = pairs["q"], pairs["f"].T
    if "M" in pairs:
        values["M"][:] = pairs["M"][:, None]
    if "rho" in pairs:
        values["rho"][0], values["kappa"][0] = pairs["rho"], estimates["kappa"]
    return values
