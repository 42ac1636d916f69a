"""Recruitment deviations for the years after a calibration, by the law that its own followed."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtr

from calibrate.posterior.priors import Prior, Priors
from calibrate.posterior.process import Floats
from calibrate.results.inputs import Inputs
from shoalfit.calibration.building import time_series_of

DEVIATION = "recruitment_deviation"
STEP_VARIANCE = "recruitment_deviation_variance"


class FutureRecruitment:
    """The law of each species' log deviations.

    A species with a variance follows z[t] = ρ z[t-1] + a normal step, on the scale that was sampled, from its
    last calibrated year and with the draw's own variance. Any other takes each year afresh from its prior.
    """

    def __init__(self, inputs: Inputs) -> None:
        series = time_series_of(inputs, "fishing_rate").get(
            DEVIATION, {"variance": {}, "autocorrelation": 0.0}
        )
        species = inputs["species"]
        self._priors = Priors([_prior_of_later_years(inputs["priors"][DEVIATION][name]) for name in species])
        self._has_steps = np.array([name in series["variance"] for name in species])
        self._autocorrelation: float = series["autocorrelation"]
        self.varies = self._priors.free  # by species
        self.needs = {DEVIATION, STEP_VARIANCE} if self._has_steps.any() else {DEVIATION}  # of a draw

    def deviations(self, draw: Mapping[str, Floats], years: int, rng: np.random.Generator) -> Floats:
        """Year by species. A longer forecast begins with the same values as a shorter one."""
        noise = rng.standard_normal((years, self._has_steps.size))
        step_sd = np.sqrt(np.where(self._has_steps, draw.get(STEP_VARIANCE, 0.0), 0.0))
        coordinate = self._priors.coordinate(draw[DEVIATION][-1])
        future = np.empty(noise.shape)
        for year, normal in enumerate(noise):
            stepped = self._autocorrelation * coordinate + step_sd * normal
            coordinate = np.where(self._has_steps, stepped, self._priors.from_quantile(ndtr(normal)))
            future[year] = self._priors.value(coordinate)
        return future


def _prior_of_later_years(form: dict[str, Any]) -> Prior:
    if "known" in form:  # no later year is; with no prior for the gaps, there is no deviation
        form = form.get("otherwise", {"fixed": 0.0})
    [(kind, numbers)] = form.items()
    return Prior(kind, *np.atleast_1d(numbers))  # type: ignore[arg-type]
