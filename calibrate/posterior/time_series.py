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
        centre = np.zeros(medians.size)  # a walk has none
        for each, elements in series:
            rho = each.autocorrelation
            if rho != 1:
                centre[elements] = medians[elements]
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
        # Each step weighs two elements of x: its own in the first row, and the year before's in the second.
        self._pairs = np.array([now, before], np.intp)
        self._weights = np.array([own_weight, earlier_weight])
        self._expected = (self._weights * centre[self._pairs]).sum(axis=0)
        self._size = medians.size
        self.priors = VariancePriors.of(priors, np.bincount(self._groups, minlength=len(priors)))

    def _steps(self, x: Floats) -> Floats:
        weighted = self._weights * x[self._pairs]
        return weighted[0] + weighted[1] - self._expected

    def squares(self, x: Floats) -> Floats:
        """The sum of the squared steps that each variance governs."""
        return self._by_variance(self._steps(x) ** 2)

    def _by_variance(self, by_step: Floats) -> Floats:
        return np.asarray(np.bincount(self._groups, by_step, self.priors.count.size), float)

    def log_densities(self, x: Floats, variance: Floats) -> Floats:
        """Of each term, less what depends on its variance alone."""
        return -(self._steps(x) ** 2) / (2 * variance[self._groups])

    def marginal_with_gradient(self, x: Floats) -> tuple[float, Floats]:
        """The log density with the variances integrated out, and its gradient."""
        steps = self._steps(x)
        log_marginal, precision = self.priors.marginal_with_precision(self._by_variance(steps * steps))
        pulls = self._weights * (steps * precision[self._groups])
        return log_marginal, -np.asarray(np.bincount(self._pairs.ravel(), pulls.ravel(), x.size), float)

    def precision(self, variance: Floats) -> Floats:
        count = self._groups.size
        places = np.tile(np.arange(count), 2), self._pairs.ravel()
        matrix = sparse.csr_array((self._weights.ravel(), places), shape=(count, self._size))
        return (matrix.T.multiply(1 / variance[self._groups]) @ matrix).toarray()
