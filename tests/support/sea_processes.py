"""Small seas with every parameter and output, and with each feature of a saved mizer model."""

from dataclasses import replace

import numpy as np
from plain_spectrum import random_sea

from shoalfit.sea.process import SeaProcess
from spectrum.adjustments import ADJUSTMENTS
from spectrum.model import model_from, parts_of

YEARS = range(2001, 2005)
OUTPUTS = (
    "fishing_mortality",
    "biomass_by_size",
    "biomass_by_size@0.83",
    "biomass_by_size@0",
    "catch_by_size:trawl",
    "catch_by_size:line@1",
    "growth_by_size",
)
_ALWAYS = {"ln_kappa", "spin_up_rate", *ADJUSTMENTS} - {"r_max", "reproduction_level"}
# Between them, these have every parameter.
BY_LEVEL = _ALWAYS | {"ln_recruitment", "reproduction_level"}
BY_RECRUITMENT = _ALWAYS | {"ln_recruitment"}
BY_R_MAX = _ALWAYS | {"ln_r_max"}
BY_MULTIPLIER = _ALWAYS | {"r_max"}


def random_process(model, names, spin_up="steady", seed=0, early_years=2, season=(0.2, 0.45), wanted=OUTPUTS):
    """A process in which two gears follow the fishing rates and one is known, and values for it."""
    rng = np.random.default_rng(seed)
    effort = np.column_stack([np.full((len(YEARS) + 1, 2), np.nan), rng.uniform(0.05, 0.2, len(YEARS) + 1)])
    process = SeaProcess(model, YEARS, effort, spin_up, names, wanted, early_years, season)
    centres = {
        "spin_up_rate": 0.25,
        "fishing_rate": 0.25,
        "reproduction_level": 0.7,
        "recruitment_deviation": 0,
    }
    centres |= {"ln_recruitment": np.log(parts_of(model).r_max / 2), **process.own_values()}
    centres["selectivity_slope"] = 0.3  # gentle, so that a coarse grid can see it
    spread = {"growth_slope": 0.02, "recruitment_deviation": 0.5, "early_recruitment_deviation": 0.5}
    values = {
        each.name: np.asarray(
            centres[each.name] + spread.get(each.name, 0.15) * rng.uniform(-1, 1, process.shape(each))
        )
        for each in process.parameters
    }
    return process, values


def with_feature(feature, seed=1, no_w=35):
    """A random model of three species with one of the FEATURES."""
    parts = parts_of(random_sea(seed, species=3, no_w=no_w)[0])
    body = parts.physiology
    return model_from(parts._replace(physiology=replace(body, **FEATURES[feature](body))))


def _wrapping(body):
    kernel = body.kernel + 0.02 * np.linspace(0, 1, body.kernel.shape[1]) ** 8
    return {"kernel": kernel, "kernel_wraps": True, "prey_end": body.kernel.shape[1] - np.array([3, 9, 0])}


def _patchy_resource(body):
    bins = np.arange(body.resource_capacity.size)
    return {
        "resource_capacity": body.resource_capacity * (bins % 7 != 0),
        "resource_renewal": body.resource_renewal * (bins > 2),
        "initial_resource": 0.5 * body.settings.kappa * body.grid.w_full**-2.05 * (body.grid.w_full < 50),
    }


FEATURES = {
    "mortality by size": lambda body: {"background_mortality": 0.1 + 0.3 * body.grid.w**-0.25 * body.alive},
    "external encounter": lambda body: {"external_encounter": body.max_intake * [[0.3], [-0.02], [0.1]]},
    "no satiation": lambda body: {"max_intake": body.max_intake * [[np.inf], [1], [1]]},
    "growth to the grid's end": lambda body: {"psi": 0.9 * body.psi, "end": body.end * 0 + body.grid.no_w},
    "wrap-around": _wrapping,
    "predation floor": lambda body: {"predation_floor": 1e-3},
    "kernel array": lambda body: {
        "kernel_array": body.preference * np.linspace(0.7, 1.3, body.grid.no_w)[:, None]
    },
    "ricker": lambda body: {"recruitment": "ricker", "erepro": body.erepro * 0.002},
    "shepherd": lambda body: {"recruitment": "shepherd", "shepherd_exponent": np.array([0.9, 1.1, 1.2])},
    "constant recruitment": lambda body: {"recruitment": "constant"},
    "logistic resource": lambda body: {"resource_dynamics": "logistic"},
    "constant resource": lambda body: {
        "resource_dynamics": "constant",
        "initial_resource": 0.8 * body.initial_resource,
    },
    "patchy resource": _patchy_resource,
    "external diffusion": lambda body: {"external_diffusion": 0.2 * body.max_intake * body.grid.w / 30},
    "predation diffusion": lambda body: {"predation_diffusion": True},
}
