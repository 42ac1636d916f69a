"""Priors that tie a yearly parameter's values together: random walks and autoregressions.

Both say that z[t] - ρ z[t-1] is normal about zero, where z is the sampled coordinate less its prior's
median. Each parameter has a variance for each species.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from calibrate.posterior.priors import VariancePrior, VariancePriors
from calibrate.posterior.process import Floats
from calibrate.posterior.sources import Indices


@dataclass(frozen=True)
class TimeSeries:
    """The prior of one yearly parameter.

    An `autocorrelation` of 1 is a random walk, whose first value keeps its own prior. Any other gives a
    stationary series about the prior's median.
    """

    variances: Sequence[VariancePrior | None]  # by species; None leaves the years independent
    autocorrelation: float = 1.0
    starts_earlier: bool = False  # whether the series begins with the parameter's `earlier` values


class Steps:
    """The normal terms of all those priors. Their variances are one array: yearly parameter by species,
    flattened."""

    def __init__(self, medians: Floats, series: Sequence[tuple[TimeSeries, Indices]]) -> None:
        """`medians` is x at the priors' medians. Each series comes with its elements, as time by species."""
        terms: list[tuple[int, int, float, float, int]] = []
        priors: list[VariancePrior] = []
        self._centre = np.zeros(medians.size)  # a walk has none
        for each, elements in series:
            rho = each.autocorrelation
            if rho != 1:
                self._centre[elements] = medians[elements]
            for prior, path in zip(each.variances, elements.T.tolist(), strict=True):
                group = len(priors)
                priors.append(prior or VariancePrior(fixed=1.0))
                if prior is None:
                    continue
                if rho != 1:
                    terms.append((path[0], path[0], np.sqrt(1 - rho**2), 0.0, group))
                terms += [(now, before, 1.0, -rho, group) for before, now in pairwise(path)]
        now, before, own_weight, earlier_weight, groups = np.reshape(terms, (-1, 5)).T

        self.elements: Indices = now.astype(np.intp)  # of x: the one whose prior each term is
        self._groups = groups.astype(np.intp)
        rows, columns = np.tile(np.arange(len(terms)), 2), np.concatenate([now, before]).astype(np.intp)
        self._matrix = sparse.csr_array(
            (np.concatenate([own_weight, earlier_weight]), (rows, columns)), shape=(len(terms), medians.size)
        )
        self._transposed = self._matrix.T.tocsr()
        self.priors = VariancePriors.of(priors, np.bincount(self._groups, minlength=len(priors)))

    def _steps(self, x: Floats) -> Floats:
        return self._matrix @ (x - self._centre)

    def squares(self, x: Floats) -> Floats:
        """The sum of the squared steps that each variance governs."""
        return np.bincount(self._groups, self._steps(x) ** 2, self.priors.count.size).astype(float)

    def log_densities(self, x: Floats, variance: Floats) -> Floats:
        """Of each term, less what depends on its variance alone."""
        return -(self._steps(x) ** 2) / (2 * variance[self._groups])

    def gradient(self, x: Floats, variance: Floats) -> Floats:
        return -(self._transposed @ (self._steps(x) / variance[self._groups]))

    def precision(self, variance: Floats) -> Floats:
        return (self._transposed.multiply(1 / variance[self._groups]) @ self._matrix).toarray()
