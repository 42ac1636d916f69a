"""Operating models: simulated stocks whose truth is known."""

from dataclasses import dataclass, replace

import numpy as np

from assess.engine import Array
from assess.single.assessment import Assessment, Estimate
from assess.single.configuration import UNUSED
from assess.single.dynamics import baranov_catch, log_survivors, spawning_biomass_at_age
from assess.single.layout import scale_keys, scaled_rows
from assess.single.process import Process
from assess.single.stock import Stock


@dataclass(frozen=True)
class Population:
    """Year by age."""

    numbers: Array
    f: Array


@dataclass(frozen=True)
class OperatingModel:
    stock: Stock  # gives the biology, and which values are observed
    process: Process
    first_numbers: Estimate  # by age
    first_f: Estimate
    first_scale: Array  # where the model's walks of misreporting start, if it has any

    @classmethod
    def from_assessment(cls, assessment: Assessment) -> "OperatingModel":
        numbers, f = (
            Estimate(table.value[0], table.log_se[0]) for table in (assessment.numbers, assessment.f)
        )
        rows = scaled_rows(assessment.stock, assessment.configuration)[1]
        first_scale = assessment.scale.value[rows[0] if len(rows) else 0]
        process = Process(assessment.configuration, assessment.effects)
        return cls(assessment.stock, process, numbers, f, first_scale)

    def draw_population(self, rng: np.random.Generator, *, separate_first_f: bool = False) -> Population:
        """Run the process from a first year drawn around its estimates.

        With `separate_first_f`, ages that share an F state share its steps but not its first value.
        """
        years, ages = self.stock.biology.maturity.shape
        first = rng.normal(size=(2, ages))
        if not separate_first_f:
            first[1] = first[1, np.unique(self.process.configuration.f_state, return_inverse=True)[1]]
        steps = np.vstack([self.first_f.log_se * first[1], self.process.f_steps(years - 1, rng)])
        return self.fish(self.first_f.value * np.exp(steps.cumsum(axis=0)), first[0], rng)

    def fish(self, f: Array, first_errors: Array, rng: np.random.Generator) -> Population:
        """Draw the numbers under a given F. `first_errors` are standard normals for the first year's."""
        biology, configuration = self.stock.biology, self.process.configuration
        log_n = rng.normal(size=f.shape) * self.process.numbers_sd()
        log_n[0] = np.log(self.first_numbers.value) + self.first_numbers.log_se * first_errors
        for year in range(1, len(f)):
            z = f[year - 1] + biology.natural_mortality[year - 1]
            log_n[year, 1:] += log_survivors(log_n[year - 1], z, configuration.plus_group[0])
            parents = max(year - self.stock.ages[0], 0)
            at_age = spawning_biomass_at_age(np.exp(log_n[parents]), f[parents], biology.rows(parents))
            # Fish that recruit at age 0 cannot be among their own parents.
            ssb = at_age[1:].sum() if parents == year else at_age.sum()
            log_n[year, 0] += self.process.expected_log_recruits(log_n[year - 1, 0], ssb)
        return Population(np.exp(log_n), f)

    def draw_scale(self, rng: np.random.Generator) -> Array:
        """The misreporting that the model itself has, year by age."""
        configuration = self.process.configuration
        log_scale = self.process.values("logScale", scale_keys(self.stock, configuration))
        if configuration.scale_walk is not None and configuration.scale_variance is not None:
            rows, walks = scaled_rows(self.stock, configuration)[1], configuration.scale_walk
            _, youngest, walk = np.unique(walks, return_index=True, return_inverse=True)
            sd = np.exp(self.process.values("logSdLogScale", configuration.scale_variance[youngest]))
            steps = (rng.normal(size=(len(rows), len(sd))) * sd)[:, walk] * (walks != UNUSED)
            steps[:1] = np.log(self.first_scale)
            log_scale[rows] = steps.cumsum(axis=0)
        return np.exp(log_scale)

    def observe(self, population: Population, scale: Array, rng: np.random.Generator) -> Stock:
        """Noisy data in the cells that the stock has, with the catch divided by `scale`."""
        fleets = []
        for index, fleet in enumerate(self.stock.fleets):
            errors = self.process.observation_errors(index, len(self.stock.years), rng)
            values = self.expected(index, population) * np.exp(errors) / (1.0 if index else scale)
            fleets.append(replace(fleet, values=np.where((fleet.values > 0) & (values > 0), values, np.nan)))
        return replace(self.stock, fleets=tuple(fleets))

    def expected(self, index: int, population: Population) -> Array:
        fleet, configuration = self.stock.fleets[index], self.process.configuration
        numbers, f, m = population.numbers, population.f, self.stock.biology.natural_mortality
        if fleet.kind == "catch":
            return baranov_catch(numbers, f, m)
        catchability = np.exp(self.process.values("logFpar", configuration.catchability[index]))
        if fleet.kind == "biomass":
            return catchability * spawning_biomass_at_age(numbers, f, self.stock.biology).sum(
                1, keepdims=True
            )
        alive = numbers * np.exp(-fleet.timing * (f + m))
        if configuration.plus_group[index]:
            oldest = self.stock.columns(fleet)[-1]
            alive[:, oldest] = alive[:, oldest:].sum(axis=1)
        return catchability * alive ** np.exp(self.process.values("logQpow", configuration.power[index]))
