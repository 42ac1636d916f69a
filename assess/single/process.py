"""Random draws of a population from one year to the next, for simulation and forecasts."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from assess.engine import Array
from assess.single.configuration import UNUSED, Configuration, Correlation, Recruitment
from assess.single.dynamics import log_recruits
from assess.single.layout import effect_name
from assess.single.stock import Integers


@dataclass(frozen=True)
class Process:
    """A model with values for its fixed effects, which are named as in a fit."""

    configuration: Configuration
    effects: Mapping[str, float]

    def values(self, family: str, keys: Integers) -> Array:
        """The effect of each key; 0 for a key that has none."""
        found = [self.effects.get(effect_name(family, key), 0.0) for key in keys.ravel().tolist()]
        return np.reshape(found, np.shape(keys))

    def numbers_sd(self) -> Array:
        return np.exp(self.values("logSdLogN", self.configuration.n_variance))

    def f_steps(self, years: int, rng: np.random.Generator) -> Array:
        """Changes in log F, year by age."""
        keys = self.configuration.f_state
        fished = np.flatnonzero(keys != UNUSED)
        _, youngest, state = np.unique(keys[fished], return_index=True, return_inverse=True)
        sd = np.exp(self.values("logSdLogFsta", self.configuration.f_variance[fished[youngest]]))
        apart = np.abs(np.subtract.outer(np.arange(len(sd)), np.arange(len(sd))))
        rho = np.tanh(self.effects.get(effect_name("itrans_rho", 0), 0.0))
        correlation = rho ** (
            np.sign(apart) if self.configuration.f_correlation == Correlation.EQUAL else apart
        )
        steps = np.zeros((years, len(keys)))
        steps[:, fished] = (rng.normal(size=(years, len(sd))) @ np.linalg.cholesky(correlation).T * sd)[
            :, state
        ]
        return steps

    def expected_log_recruits(self, previous: Array, ssb: Array) -> Array:
        if self.configuration.recruitment == Recruitment.RANDOM_WALK:
            return previous
        alpha, beta = self.values("rec_pars", np.arange(2))
        return log_recruits(self.configuration.recruitment, alpha, beta, ssb)

    def observation_errors(self, fleet: int, years: int, rng: np.random.Generator) -> Array:
        """Errors on the log scale, year by age."""
        configuration = self.configuration
        errors = rng.normal(size=(years, len(configuration.f_state)))
        if configuration.correlated_ages[fleet]:
            # A correlation of ½^distance is a Markov chain over ages.
            neighbours = 0.5 ** np.exp(self.values("transfIRARdist", configuration.age_distance[fleet]))
            for age, rho in enumerate(neighbours, 1):
                errors[:, age] = rho * errors[:, age - 1] + np.sqrt(1 - rho**2) * errors[:, age]
        return errors * np.exp(self.values("logSdLogObs", configuration.observation_variance[fleet]))
