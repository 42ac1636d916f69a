"""The prior box that history matching searches, and what it asks of a run.

A design point holds, as quantiles of their priors, the parameters that have at most one value for each
species and source, and one rate for each species, which is constant over the years. Whatever else changes
with time stays at its prior's median. A point is judged on each series' mean log error.
"""

import numpy as np

from calibrate.posterior.density import Posterior
from calibrate.posterior.observations import SMALLEST_PREDICTION
from calibrate.posterior.parameters import SOURCE
from calibrate.posterior.process import SPECIES, Floats

EDGE = 1e-4  # keeps quantiles off 0 and 1
DEAD = 15.0  # a species predicted this far below its observations, in log, has died out


class Box:
    def __init__(self, posterior: Posterior) -> None:
        self.posterior = posterior
        space, rate = posterior.space, posterior.process.rate
        # By parameter: the elements of x that a design point gives.
        self._varied = {
            name: space.elements[name]
            for name, parameter in space.parameters.items()
            if set(parameter.axes) <= {SOURCE, SPECIES}
        }
        if rate:
            self._varied[rate] = space.elements[rate][0]
        self._elements = np.concatenate([np.zeros(0, np.intp), *map(np.ravel, self._varied.values())])
        self._priors = space.priors[self._elements]
        self.size = self._elements.size
        self.owner = space.owner[self._elements]
        has_level = np.array([source.has_level for source in posterior.observations.sources])
        self.observed = (posterior.observations.count > 0) & has_level[:, None]  # source by species

    def x(self, quantiles: Floats) -> Floats:
        """The whole sampled vector for one design point."""
        space, process = self.posterior.space, self.posterior.process
        shares = np.full(space.size, 0.5)
        shares[self._elements] = quantiles
        if process.rate:
            shares[space.elements[process.rate]] = shares[self._varied[process.rate]]
        x = space.priors.from_quantile(shares)
        with np.errstate(all="ignore"):
            replacements = process.feasible(space.values(x))
        return space.with_values(x, replacements)

    def emulator_inputs(self, quantiles: Floats) -> Floats:
        """Point by species by input: what is likely to matter for each species' own outputs."""
        species = len(self.posterior.process.species)
        values = np.zeros((len(quantiles), self.posterior.space.size))
        values[:, self._elements] = self._priors.value(self._priors.from_quantile(quantiles))
        design = {
            name: values[
                :, np.broadcast_to(np.atleast_2d(elements).T, (species, len(np.atleast_2d(elements))))
            ]
            for name, elements in self._varied.items()
        }
        return self.posterior.process.emulator_inputs(design)

    def observation_variance(self) -> Floats:
        """Of each series' mean log observation, from its fixed variance or else its scatter."""
        observations = self.posterior.observations
        count = np.maximum(observations.count, 1)
        means = observations.by_series(observations.observed) / count
        squares = observations.by_series((observations.observed - observations.by_error(means)) ** 2)
        return self.posterior.variance_priors.typical(squares) / count


@np.errstate(all="ignore")
def mean_errors(posterior: Posterior, quantiles: Floats) -> Floats:
    """Source by species: the mean of ln observed - ln fitted, at most DEAD. No run counts as failed here."""
    box, observations, process = Box(posterior), posterior.observations, posterior.approximation().process
    values = posterior.space.values(box.x(quantiles))
    outputs = process.project(process.spin_up(values, None), values)
    cells = observations.predict(outputs, posterior.catchability(values)).cells
    errors = observations.errors(np.clip(np.nan_to_num(cells, posinf=0.0), SMALLEST_PREDICTION, None))
    means = observations.by_series(errors) / np.maximum(observations.count, 1)
    return box.observed * np.clip(means, -3 * DEAD, DEAD)
