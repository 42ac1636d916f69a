"""Where each parameter lies in the sampled vector x, and the prior on that vector."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from calibrate.posterior.model import Floats, Model
from calibrate.posterior.priors import Prior, Priors, VariancePriors

CATCHABILITY = "catchability"
Indices = NDArray[np.intp]


class ParameterSpace:
    """x is the shared parameters, any catchability multipliers, those by species, then the rates by year.

    A fixed parameter keeps its place, with z = 0. A species whose rates follow a random walk has its prior on
    the walk's first value, and normal steps in z after that.
    """

    def __init__(
        self,
        model: Model,
        priors: Mapping[str, list[Prior]],
        walks: Sequence[tuple[float, float, float] | None],
        walk_from_spin_up: bool = False,
    ) -> None:
        """`priors` lists each parameter's priors in row-major order. `walks` is each species' shape, scale
        and fixed value for the variance of its steps, or None. With `walk_from_spin_up`, the walks start at
        the model's last parameter by species."""
        species, years = len(model.species), len(model.years)
        self.shapes: dict[str, tuple[int, ...]] = dict.fromkeys(model.shared, ())
        if CATCHABILITY in priors:
            self.shapes[CATCHABILITY] = (len(priors[CATCHABILITY]) // species, species)
        self.shapes |= dict.fromkeys(model.per_species, (species,)) | {model.yearly: (years, species)}
        self.priors = Priors([prior for name in self.shapes for prior in priors[name]])
        self.size, self.free = self.priors.free.size, np.flatnonzero(self.priors.free)
        ends = np.cumsum([len(priors[name]) for name in self.shapes])
        self.slices = {
            name: slice(end - len(priors[name]), end) for name, end in zip(self.shapes, ends, strict=True)
        }
        self.yearly = self.slices[model.yearly]
        self.by_year = [
            self.priors[start : start + species] for start in range(self.yearly.start, self.size, species)
        ]
        # The species that each element belongs to, or -1.
        self.owner = np.concatenate(
            [
                np.resize(np.arange(species), np.prod(shape)) if shape else [-1]
                for shape in self.shapes.values()
            ]
        )

        self.walking = np.array([walk is not None for walk in walks])
        self._walk = slice(self.yearly.start - species * walk_from_spin_up, None)
        self._independent = np.ones(self.size)
        self._walk_rows(self._independent)[1:, self.walking] = 0.0
        shape, scale, fixed = np.array([walk or (1.0, 1.0, 1.0) for walk in walks]).T
        self.walk_priors = VariancePriors(shape, scale, fixed, self.walking * (years - 1 + walk_from_spin_up))

    def split(self, vector: Floats) -> dict[str, Floats]:
        """Views of the last axis, by name."""
        leading = vector.shape[:-1]
        return {
            name: vector[..., self.slices[name]].reshape(leading + shape)
            for name, shape in self.shapes.items()
        }

    def values(self, x: Floats) -> dict[str, Floats]:
        return self.split(self.priors.value(x))

    def rates(self, x: Floats) -> Floats:
        """A view of the yearly part: year by species."""
        return x[self.yearly].reshape(-1, self.walking.size)

    def before_first_year(self, x: Floats) -> Floats:
        """Where the random walks stand before the first year, if they start in the spin-up."""
        return self._walk_rows(x)[0]

    def indices(self, names: Sequence[str], species: int | None = None) -> Indices:
        """The free elements of those parameters, or of one species' share of them."""
        chosen = np.zeros(self.size, bool)
        for name in names:
            chosen[self.slices[name]] = True
        return np.flatnonzero(
            chosen & self.priors.free & (True if species is None else self.owner == species)
        )

    def walk_squares(self, x: Floats) -> Floats:
        return self.walking * (np.diff(self._walk_rows(x), axis=0) ** 2).sum(axis=0)

    def log_prior(self, x: Floats, walk_variance: Floats) -> float:
        return self._log_independent(x) - float((self.walk_squares(x) / (2 * walk_variance)).sum())

    def log_marginal_prior(self, x: Floats) -> float:
        """With the random walks' variances integrated out."""
        return self._log_independent(x) + float(self.walk_priors.log_marginal(self.walk_squares(x)).sum())

    def log_year_prior(self, year: int, z: Floats, previous: Floats, walk_variance: Floats) -> float:
        """ln p(this year's rates | last year's)."""
        step = -((z - previous) ** 2) / (2 * walk_variance)
        return float(
            np.where(self.rates(self._independent)[year], self.by_year[year].log_density(z), step).sum()
        )

    def prior_gradient(self, x: Floats, walk_variance: Floats) -> Floats:
        gradient = self._independent * self.priors.gradient(x)
        pull = self.walking * np.diff(self._walk_rows(x), axis=0) / walk_variance
        self._walk_rows(gradient)[1:] -= pull
        self._walk_rows(gradient)[:-1] += pull
        return gradient

    def prior_precision(self, walk_variance: Floats) -> Floats:
        precision = np.diag(self._independent * self.priors.precision)
        differences = np.diff(np.eye(len(self._walk_rows(self._independent))), axis=0)
        precision[self._walk, self._walk] += np.kron(
            differences.T @ differences, np.diag(self.walking / walk_variance)
        )
        return precision

    def _walk_rows(self, x: Floats) -> Floats:
        return x[self._walk].reshape(-1, self.walking.size)

    def _log_independent(self, x: Floats) -> float:
        return float((self._independent * self.priors.log_density(x)).sum())
