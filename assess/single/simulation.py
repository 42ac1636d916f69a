"""Operating models: simulated stocks whose truth is known."""

from dataclasses import dataclass, replace

import numpy as np

from assess.engine import Array
from assess.single.assessment import Assessment, Estimate
from assess.single.cells import classify_cells, fleet_columns
from assess.single.configuration import UNUSED, Configuration, Correlation, Index
from assess.single.dynamics import baranov_catch, log_survivors, spawning_biomass_at_age
from assess.single.effects import unstructured_keys
from assess.single.layout import scale_keys, scaled_rows
from assess.single.process import Process
from assess.single.stock import Stock


@dataclass(frozen=True)
class Population:
    """Year by age."""

    numbers: Array
    f: Array


def cannot_simulate(stock: Stock, configuration: Configuration) -> str | None:
    """The first option of a model that an operating model lacks, if there is one."""
    simulated = (Index.SSB, Index.BIOMASS, Index.NUMBERS)
    lacking = {
        "tags": stock.tags is not None,
        "weights, maturity or M as a process": bool(configuration.processes),
        "corFlag 3": configuration.f_correlation == Correlation.SEPARABLE,
        "a keyBiomassTreat other than 0, 5 or 6": any(
            x not in simulated for x in configuration.indices.values()
        ),
    }
    return next((option for option, is_on in lacking.items() if is_on), None)


@dataclass(frozen=True)
class OperatingModel:
    """A model from which stocks are simulated. It has none of the options that `cannot_simulate` names."""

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
        log_n = self.process.numbers_errors(len(f), rng)
        log_n[0] = np.log(self.first_numbers.value) + self.first_numbers.log_se * first_errors
        for year in range(1, len(f)):
            z = f[year - 1] + biology.natural_mortality[year - 1]
            log_n[year, 1:] += log_survivors(log_n[year - 1], z, configuration.plus_group[0])
            parents = max(year - self.stock.ages[0], 0)
            at_age = spawning_biomass_at_age(np.exp(log_n[parents]), f[parents], biology.rows(parents))
            # Fish that recruit at age 0 cannot be among their own parents.
            ssb = at_age[1:].sum() if parents == year else at_age.sum()
            log_n[year, 0] += self.process.expected_log_recruits(
                log_n[year - 1, 0], ssb, self.stock.years[year]
            )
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
        cells = classify_cells(self.stock, self.process.configuration)
        fleets = []
        for index, fleet in enumerate(self.stock.fleets):
            expected = self.expected(index, population)
            reporting = 1.0 if index else scale
            log_sd = self.process.values("logSdLogObs", cells.variance[index])
            sd = np.exp(log_sd + cells.log_sd[index] + self.process.values("logXtraSd", cells.extra[index]))
            if (linked := cells.link[index] != UNUSED).any():
                slope = np.expm1(self.process.values("predVarObs", cells.link[index])[linked])
                sd[linked] = np.sqrt(
                    np.log1p(np.exp(log_sd[linked]) * (expected / reporting)[linked] ** slope)
                )
            values = expected * np.exp(self._errors(index, rng) * sd) / reporting
            fleets.append(replace(fleet, values=np.where((fleet.values > 0) & (values > 0), values, np.nan)))
        return replace(self.stock, fleets=tuple(fleets))

    def _errors(self, index: int, rng: np.random.Generator) -> Array:
        configuration = self.process.configuration
        errors = self.process.observation_errors(index, len(self.stock.years), rng)
        if index in configuration.unstructured:
            columns = fleet_columns(self.stock, configuration, index)
            keys = unstructured_keys(self.stock, configuration)[index]
            lower = np.eye(len(columns)) + self.process.values("sigmaObsParUS", keys)
            errors[:, columns] = errors[:, columns] @ lower.T / np.linalg.norm(lower, axis=1)
        return errors

    def expected(self, index: int, population: Population) -> Array:
        """A fleet's values without error or misreporting, year by age."""
        fleet, configuration = self.stock.fleets[index], self.process.configuration
        biology = self.stock.biology
        numbers, f, m = population.numbers, population.f, biology.natural_mortality
        if fleet.kind == "catch":
            return baranov_catch(numbers, f, m)
        catchability = np.exp(self.process.values("logFpar", configuration.catchability[index]))
        power = np.exp(self.process.values("logQpow", configuration.power[index]))
        alive = numbers * np.exp(-fleet.timing * (f + m))
        if fleet.kind == "biomass":
            measured = configuration.index_of(index)
            if measured == Index.SSB:
                return (
                    catchability * spawning_biomass_at_age(numbers, f, biology).sum(1, keepdims=True) ** power
                )
            weight = biology.stock_weight if measured == Index.BIOMASS else 1.0
            return catchability * (alive * weight).sum(1, keepdims=True)
        if configuration.plus_group[index]:
            oldest = self.stock.columns(fleet)[-1]
            alive[:, oldest] = alive[:, oldest:].sum(axis=1)
        return catchability * alive**power
