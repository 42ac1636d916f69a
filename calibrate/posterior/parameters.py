"""Where each parameter lies in the sampled vector x, and the prior on that vector."""

from collections.abc import Iterable, Mapping

import numpy as np

from calibrate.posterior.priors import Linearised, Prior, Priors
from calibrate.posterior.process import SPECIES, Floats, Parameter, Process
from calibrate.posterior.sources import Indices
from calibrate.posterior.time_series import Steps, TimeSeries

SOURCE = "gear"  # the axis that lists the sources of observations, under its name in posterior.nc
CATCHABILITY = Parameter("catchability", (SOURCE, SPECIES), "Catchability", lowest=0.0)
_TAIL = 1e-4  # the share of a prior that counts as extreme, at each end


class ParameterSpace:
    """x holds the parameters without axes, any catchabilities, the other static parameters, then the yearly.

    Each takes its place in row-major order. A fixed element keeps its place too, with a coordinate of 0.
    """

    def __init__(
        self, process: Process, priors: Mapping[str, list[Prior]], series: Mapping[str, TimeSeries]
    ) -> None:
        """`priors` lists the prior of each element of each parameter. For a yearly parameter in `series`,
        the prior of the series replaces them."""
        species = len(process.species)
        declared = [CATCHABILITY] * (CATCHABILITY.name in priors) + list(process.parameters)
        declared.sort(key=lambda parameter: (parameter.is_yearly, bool(parameter.axes)))
        self.parameters = {parameter.name: parameter for parameter in declared}
        self.static = [parameter.name for parameter in declared if not parameter.is_yearly]
        self.yearly = [parameter.name for parameter in declared if parameter.is_yearly]

        self.shapes: dict[str, tuple[int, ...]] = {}
        self.slices: dict[str, slice] = {}
        self.size = 0
        for name, parameter in self.parameters.items():
            count = len(priors[name])
            self.shapes[name] = (
                (count // species, species) if parameter is CATCHABILITY else process.shape(parameter)
            )
            self.slices[name] = slice(self.size, self.size + count)
            self.size += count
        self.priors = Priors([prior for name in self.parameters for prior in priors[name]])
        self.free = np.flatnonzero(self.priors.free)
        self.medians = self.priors.from_quantile(np.full(self.size, 0.5))  # of the priors, as an x

        # Each parameter's elements of x, in its own shape.
        self.elements = {
            name: np.arange(self.size)[self.slices[name]].reshape(shape)
            for name, shape in self.shapes.items()
        }
        self.owner = np.full(self.size, -1)  # the species that each element belongs to, if any
        for name, parameter in self.parameters.items():
            if SPECIES in parameter.axes:
                self.owner[self.elements[name]] = np.arange(species)

        every_series = {name: series.get(name, TimeSeries([None] * species)) for name in self.yearly}
        self.steps = Steps(
            self.medians, [(each, self._path(name, each)) for name, each in every_series.items()]
        )
        # The steps' variances are stored under these names, a row of species for each.
        self.step_variance_names = [
            "random_walk_variance" if name == process.rate else f"{name}_variance" for name in self.yearly
        ]
        self._independent = np.ones(self.size)
        self._independent[self.steps.elements] = 0.0

    def _path(self, name: str, series: TimeSeries) -> Indices:
        """Time by species: the elements that a series runs through."""
        earlier = self.parameters[name].earlier
        if series.starts_earlier and earlier in self.elements:
            return np.vstack([self.elements[earlier], self.elements[name]])
        return self.elements[name]

    def split(self, vector: Floats) -> dict[str, Floats]:
        """Views of the last axis, by name."""
        leading = vector.shape[:-1]
        return {
            name: vector[..., self.slices[name]].reshape(leading + shape)
            for name, shape in self.shapes.items()
        }

    def values(self, x: Floats) -> dict[str, Floats]:
        """Each parameter on its own scale."""
        return self.split(self.priors.value(x))

    def with_values(self, x: Floats, values: Mapping[str, Floats], top_margin: float = 1e-12) -> Floats:
        """A copy of x in which the free elements of these parameters have these values, or the nearest that
        their priors allow."""
        changed = x.copy()
        for name, value in values.items():
            part = self.slices[name]
            changed[part] = self.priors[part].coordinate(np.ravel(value), top_margin)
        return changed

    def out_of_tails(self, x: Floats) -> Floats:
        """The nearest x that no prior finds extreme. A value of zero is infinitely far out on a log scale."""
        low, high = (self.priors.from_quantile(np.full(self.size, share)) for share in (_TAIL, 1 - _TAIL))
        return np.clip(x, low, high)

    def indices(self, names: Iterable[str], species: int | None = None) -> Indices:
        """The free elements of those parameters, or of one species' share of them."""
        chosen = np.zeros(self.size, bool)
        for name in names:
            chosen[self.slices[name]] = True
        if species is not None:
            chosen &= self.owner == species
        return np.flatnonzero(chosen & self.priors.free)

    def by_year(self, names: Iterable[str]) -> Indices:
        """Year by element: all the elements of those yearly parameters."""
        return np.hstack([self.elements[name] for name in names])

    def log_priors(self, x: Floats, step_variance: Floats) -> Floats:
        """For each element, its log prior density given the years before it."""
        densities = self.priors.log_density(x)
        densities[self.steps.elements] = self.steps.log_densities(x, step_variance)
        return densities

    def log_marginal_prior(self, x: Floats) -> float:
        """With the steps' variances integrated out."""
        independent = self._independent @ self.priors.log_density(x)
        return float(independent + self.steps.priors.log_marginal(self.steps.squares(x)).sum())

    def linearised(self, x: Floats) -> Linearised:
        """The values as one vector with their slopes, and `log_marginal_prior` with its gradient."""
        value, slope, log_density, gradient = self.priors.linearised(x, self._independent)
        if not self.steps.elements.size:
            return Linearised(value, slope, log_density, gradient)
        of_steps, by_steps = self.steps.marginal_with_gradient(x)
        return Linearised(value, slope, log_density + of_steps, gradient + by_steps)

    def prior_precision(self, step_variance: Floats) -> Floats:
        return np.diag(self._independent * self.priors.precision) + self.steps.precision(step_variance)
