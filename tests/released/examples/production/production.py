"""A multispecies surplus-production model: Fox's growth, with log-linear links between species.

With x = ln(B / K), r the growth rate, F the fishing rate, A the food web and s its strength,

    x[t + 1] = x[t] - r x[t] + s A x[t] - F[t],    catch[t] = F[t] sqrt(B[t] B[t + 1]).
"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

import calibrate

Floats = NDArray[np.float64]


class Production(calibrate.Model):
    shared = ("link_strength",)
    per_species = ("ln_capacity", "growth_rate", "spin_up_rate")
    spin_up_rate = "spin_up_rate"
    outputs = ("catch", "biomass")
    recorded = ("biomass",)

    def __init__(self, species: Sequence[str], years: Sequence[int], food_web: list[list[float]]) -> None:
        """`food_web[i][j]` is the effect of species j on the growth of species i."""
        super().__init__(species, years)
        self.food_web = np.array(food_web, float).reshape(len(species), len(species))

    def spin_up(self, static: Mapping[str, Floats], hint: Floats | None) -> Floats:
        """The equilibrium under the spin-up's fishing rates."""
        restoring = np.diag(static["growth_rate"]) - static["link_strength"] * self.food_web
        return np.linalg.solve(restoring, -static["spin_up_rate"])

    def advance(
        self, state: Floats, static: Mapping[str, Floats], rates: Floats, year: int
    ) -> tuple[Floats, Floats]:
        change = static["link_strength"] * (self.food_web @ state) - static["growth_rate"] * state - rates
        biomass = np.exp(static["ln_capacity"] + state)
        return state + change, np.array([rates * biomass * np.exp(change / 2), biomass])
