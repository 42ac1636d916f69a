"""The prior box that history matching searches, and what it asks of a run.

A design point holds each static parameter and one rate for each species, constant over the years, as
quantiles of their priors. It is judged on each series' mean log error.
"""

from dataclasses import dataclass

import numpy as np

from calibrate.posterior.density import SMALLEST_PREDICTION, Posterior
from calibrate.posterior.model import Floats

EDGE = 1e-4  # keeps quantiles off 0 and 1
DEAD = 15.0  # a species predicted this far below its observations, in log, has died out


@dataclass(frozen=True)
class Box:
    posterior: Posterior

    @property
    def size(self) -> int:
        return self.posterior.space.yearly.start + len(self.posterior.model.species)

    @property
    def owner(self) -> np.ndarray:
        return self.posterior.space.owner[: self.size]

    @property
    def free(self) -> np.ndarray:
        return self.posterior.space.priors.free[: self.size]

    @property
    def observed(self) -> np.ndarray:
        """Source by species."""
        return self.posterior.variance_priors.count > 0

    def x(self, quantiles: Floats) -> Floats:
        space = self.posterior.space
        rates = np.tile(quantiles[space.yearly.start :], len(space.by_year))
        x = space.priors.from_quantile(np.concatenate([quantiles[: space.yearly.start], rates]))
        values = space.priors.value(x)
        with np.errstate(all="ignore"):
            replacements = self.posterior.model.feasible(space.split(values))
        for name, value in replacements.items():
            values[space.slices[name]] = value
            x[space.slices[name]] = space.priors.coordinate(values)[space.slices[name]]
        return x

    def emulator_inputs(self, quantiles: Floats) -> Floats:
        """Point by species by input: what is likely to matter for each species' own outputs."""
        space, model = self.posterior.space, self.posterior.model
        z = space.priors[: self.size].from_quantile(quantiles)
        values = space.priors[: self.size].value(z)
        own = np.stack([values[:, self.owner == species] for species in range(len(model.species))], axis=1)
        shared = np.repeat(values[:, None, self.owner < 0], len(model.species), axis=1)
        return model.emulator_inputs(shared, own)

    def observation_variance(self) -> Floats:
        """Of each series' mean log observation, from its fixed variance or else its scatter over the
        years."""
        posterior, priors = self.posterior, self.posterior.variance_priors
        logs, count = (
            np.log(np.where(posterior.present, posterior.observed, 1.0)),
            np.maximum(priors.count, 1),
        )
        squares = (posterior.present * (logs - logs.sum(axis=0) / count) ** 2).sum(axis=0)
        return priors.typical(squares) / count


def mean_errors(posterior: Posterior, quantiles: Floats) -> Floats:
    """Source by species: the mean of ln observed - ln fitted, at most DEAD. No run counts as failed here."""
    x = Box(posterior).x(quantiles)
    fitted = posterior.fitted(posterior.run(x, None, approximate=True).outputs, posterior.multipliers(x))
    fitted = np.clip(np.nan_to_num(fitted, posinf=0.0), SMALLEST_PREDICTION, None)
    errors = np.where(posterior.present, np.log(posterior.observed / fitted), 0.0)
    return np.clip(errors.sum(axis=0) / np.maximum(posterior.variance_priors.count, 1), -3 * DEAD, DEAD)
