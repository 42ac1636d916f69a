"""Size-spectrum simulation and calibration, and age-structured stock assessment.

    import shoalfit

    fit = shoalfit.calibrate("run.toml", out="fit")  # the same call resumes
    fit.converged, fit.diagnostics, fit.posterior
    fit.forecast(scenarios={"Half": [{"multiplier": 0.5}]}).summary

Each function is named after a command. It takes the command's TOML file, or that file's sections as
keywords, with a DataFrame wherever a file may stand. docs/python.md describes them.
"""

import importlib
from typing import TYPE_CHECKING, Any

from shoalfit._libraries import require_own_libraries

require_own_libraries()

if TYPE_CHECKING:
    from calibrate.errors import InputError, ShoalfitError, Stopped
    from calibrate.posterior.model import Model
    from shoalfit import spectrum
    from shoalfit.api.advice import forecast, mortality, msy
    from shoalfit.api.assessing import assess
    from shoalfit.api.calibration import calibrate, hindcast, open
    from shoalfit.api.checking import check
    from shoalfit.api.mizer import export, steady
    from shoalfit.api.simulating import simulate
    from shoalfit.api.studies import study

__all__ = [
    "InputError",
    "Model",
    "ShoalfitError",
    "Stopped",
    "assess",
    "calibrate",
    "check",
    "export",
    "forecast",
    "hindcast",
    "mortality",
    "msy",
    "open",
    "simulate",
    "spectrum",
    "steady",
    "study",
]

# Names are imported when first used, because the command must limit BLAS's threads before NumPy loads.
_HOMES = {
    "InputError": "calibrate.errors",
    "Model": "calibrate.posterior.model",
    "ShoalfitError": "calibrate.errors",
    "Stopped": "calibrate.errors",
    "assess": "shoalfit.api.assessing",
    "calibrate": "shoalfit.api.calibration",
    "check": "shoalfit.api.checking",
    "export": "shoalfit.api.mizer",
    "forecast": "shoalfit.api.advice",
    "hindcast": "shoalfit.api.calibration",
    "mortality": "shoalfit.api.advice",
    "msy": "shoalfit.api.advice",
    "open": "shoalfit.api.calibration",
    "simulate": "shoalfit.api.simulating",
    "steady": "shoalfit.api.mizer",
    "study": "shoalfit.api.studies",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(_HOMES[name]), name)
    if name == "spectrum":
        return importlib.import_module("shoalfit.spectrum")
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("shoalfit")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
