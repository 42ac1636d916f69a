"""How a fishing rate for each species becomes the effort of each gear."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from calibrate.posterior.process import Floats
from spectrum import Model
from spectrum.model import parts_of


@dataclass(frozen=True)
class Fishing:
    """Effort, by gear and species, is `constant_effort` + `effort_per_rate` x the species' rate."""

    status_quo: Floats  # the rates, by species
    constant_effort: Floats
    effort_per_rate: Floats
    managed: NDArray[np.bool_]  # by gear: whether it follows the rates, so that its catch is the yield

    def effort(self, rates: Floats) -> Floats:
        """Gear by species, from rates by species. Leading axes, such as years, are kept."""
        return self.constant_effort + self.effort_per_rate * rates[..., None, :]

    @classmethod
    def of_estimated_rates(cls, rates: Floats, known_effort: Floats, follows_rate: NDArray[np.bool_]) -> Self:
        """The gears that followed the estimated rates go on doing so. The others keep their known effort."""
        every_species = np.ones(len(rates))
        return cls(
            rates, np.outer(known_effort, every_species), np.outer(follows_rate, every_species), follows_rate
        )

    @classmethod
    def of_known_effort(cls, model: Model, effort: Floats) -> Self:
        """Where no rate was estimated, a species' rate is its fishing mortality at its most selected size.

        All gears follow that rate, in the proportions of `effort`. A species that `effort` leaves unfished
        is fished by every gear alike.
        """
        parts = parts_of(model)

        def highest_mortality(by_gear: Floats) -> Floats:
            by_size = parts.gears.mortality(by_gear[parts.gears.gear], len(model.species))
            return (by_size * parts.physiology.alive).max(axis=1)

        alike = np.ones(len(effort))
        rates = highest_mortality(effort)
        mix = np.where(rates > 0, effort[:, None], alike[:, None])
        rates_of_mix = np.where(rates > 0, rates, highest_mortality(alike))
        per_rate = mix / np.where(rates_of_mix > 0, rates_of_mix, np.inf)  # 0 where no gear catches it
        return cls(rates, np.zeros_like(per_rate), per_rate, alike.astype(bool))
