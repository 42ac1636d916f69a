"""Random draws of a population from one year to the next, for simulation and forecasts."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from assess.engine import Array
from assess.single.configuration import NEARLY_ONE_RHO, UNUSED, Configuration, Correlation, Recruitment
from assess.single.dynamics import expected_log_recruits
from assess.single.effects import effect_name, recruitment_periods
from assess.single.stock import Integers


def standard_errors(shape: tuple[int, ...], tails: Array | float, rng: np.random.Generator) -> Array:
    """Standard normals, of which the share `tails` are replaced by draws from Student's t₃."""
    errors = rng.normal(size=shape)
    if np.any(tails):
        errors = np.where(rng.random(shape) < tails, rng.standard_t(3, shape), errors)
    return errors


@dataclass(frozen=True)
class Process:
    """A model with values for its fixed effects, which are named as in a fit."""

    configuration: Configuration
    effects: Mapping[str, float]

    def values(self, family: str, keys: Integers) -> Array:
        """The effect of each key; 0 for a key that has none."""
        found = [self.effects.get(effect_name(family, key), 0.0) for key in keys.ravel().tolist()]
        return np.reshape(found, np.shape(keys))

    def numbers_errors(self, count: int, rng: np.random.Generator) -> Array:
        """That many draws of the errors in log N by age: of recruitment, and then of survival."""
        sd = np.exp(self.values("logSdLogN", self.configuration.n_variance))
        return standard_errors((count, len(sd)), np.array(self.configuration.n_tails or 0.0), rng) * sd

    def f_steps(self, count: int, rng: np.random.Generator) -> Array:
        """That many draws of the random change in log F by age."""
        configuration = self.configuration
        keys = configuration.f_state
        fished = np.flatnonzero(keys != UNUSED)
        _, youngest, state = np.unique(keys[fished], return_index=True, return_inverse=True)
        if configuration.f_correlation == Correlation.SEPARABLE:
            pattern_sd, level_sd = np.exp(self.values("sepFlogSd", np.arange(2)))
            pattern = rng.normal(0, pattern_sd, (count, len(youngest) - 1))
            by_state = np.c_[pattern, -pattern.sum(axis=1)] + rng.normal(0, level_sd, (count, 1))
        else:
            sd = np.exp(self.values("logSdLogFsta", configuration.f_variance[fished[youngest]]))
            errors = standard_errors((count, len(sd)), configuration.f_tails, rng)
            by_state = errors @ np.linalg.cholesky(self._f_correlation(len(sd))).T * sd
        steps = np.zeros((count, len(keys)))
        steps[:, fished] = by_state[:, state]
        return steps

    def _f_correlation(self, states: int) -> Array:
        apart = np.abs(np.subtract.outer(np.arange(states), np.arange(states)))
        if self.configuration.f_correlation == Correlation.NEARLY_ONE:
            return NEARLY_ONE_RHO ** np.sign(apart)
        rho = np.tanh(self.effects.get(effect_name("itrans_rho", 0), 0.0))
        return rho ** (np.sign(apart) if self.configuration.f_correlation == Correlation.EQUAL else apart)

    def expected_log_recruits(self, previous: Array, ssb: Array, year: int) -> Array:
        """For the recruits of `year`, from the log of those before them and the SSB of their parents."""
        model, keys = self.configuration.recruitment, np.arange(3)
        if model == Recruitment.CONSTANT:
            # A period that starts after the data has no mean of its own, so the last one carries on.
            period = int(recruitment_periods(self.configuration, np.array([year]))[0])
            keys = np.array(
                [key for key in range(period, -1, -1) if effect_name("rec_pars", key) in self.effects]
            )
        return expected_log_recruits(
            model, self.values("rec_pars", keys), ssb if model.is_curve else previous
        )

    def observation_errors(self, fleet: int, years: int, rng: np.random.Generator) -> Array:
        """Errors with a scale of 1, year by age, that are independent or correlated by distance."""
        configuration = self.configuration
        shape = (years, len(configuration.f_state))
        errors = standard_errors(shape, configuration.fleet_tails.get(fleet, 0.0), rng)
        if configuration.correlated_ages[fleet]:
            # A correlation of ½^distance is a Markov chain over ages.
            neighbours = 0.5 ** np.exp(self.values("transfIRARdist", configuration.age_distance[fleet]))
            for age, rho in enumerate(neighbours, 1):
                errors[:, age] = rho * errors[:, age - 1] + np.sqrt(1 - rho**2) * errors[:, age]
        return errors
