"""A fast statistical stand-in for one species' outputs: quadratic ridge regression on its few active
inputs."""

from dataclasses import dataclass

import numpy as np

from calibrate.matching.box import DEAD
from calibrate.posterior.process import Floats

_PENALTIES = 10.0 ** np.arange(-4, 4)
_FEWEST_RUNS = 5


@dataclass(frozen=True)
class Regression:
    coefficients: Floats
    leverage: Floats  # a point's terms times this, squared and summed, give its leverage
    variance: Floats  # by output, of the residuals

    @classmethod
    def fit(cls, terms: Floats, outputs: Floats) -> "Regression":
        """The ridge penalty is the one with the least leave-one-out error. The first term is the constant."""
        best = None
        for penalty in _PENALTIES:
            ridge = np.diag(np.append(1e-9, np.full(terms.shape[1] - 1, penalty)))
            root = np.linalg.inv(np.linalg.cholesky(terms.T @ terms + ridge)).T
            projected = terms @ root
            coefficients = root @ (projected.T @ outputs)
            left_out = (outputs - terms @ coefficients) / np.maximum(1 - (projected**2).sum(axis=1), 1e-6)[
                :, None
            ]
            fit = cls(coefficients, root, (left_out**2).mean(axis=0))
            best = fit if best is None or fit.variance.sum() < best.variance.sum() else best
        assert best is not None
        return best

    def predict(self, terms: Floats) -> tuple[Floats, Floats]:
        return terms @ self.coefficients, (1 + ((terms @ self.leverage) ** 2).sum(axis=1))[
            :, None
        ] * self.variance


class Emulator:
    """Predicts the mean log errors where the species lives, and separately the chance that it dies out."""

    def __init__(self, inputs: Floats, errors: Floats) -> None:
        self._centre, self._spread = (
            inputs.mean(axis=0),
            np.where(np.ptp(inputs, axis=0) > 0, inputs.std(axis=0), 1),
        )
        terms, dead = self._terms(inputs), errors.max(axis=1) >= DEAD
        usable = ~dead if np.count_nonzero(~dead) >= _FEWEST_RUNS else np.ones_like(dead)
        self._errors = Regression.fit(terms[usable], errors[usable])
        self._death = Regression.fit(terms, dead[:, None].astype(float))

    def predict(self, inputs: Floats) -> tuple[Floats, Floats, Floats]:
        """The errors' means and variances, and the chance of dying out."""
        terms = self._terms(inputs)
        return *self._errors.predict(terms), np.clip(terms @ self._death.coefficients[:, 0], 0, 1)

    def _terms(self, inputs: Floats) -> Floats:
        linear = np.column_stack([np.ones(len(inputs)), (inputs - self._centre) / self._spread])
        first, second = np.triu_indices(linear.shape[1])
        return linear[:, first] * linear[:, second]
