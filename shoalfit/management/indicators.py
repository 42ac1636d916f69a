"""Two measures of a community's size structure."""

from dataclasses import dataclass

import numpy as np

from calibrate.posterior.model import Floats
from spectrum import Model


@dataclass(frozen=True)
class Indicators:
    """Both methods take number densities by species and size, after any leading axes."""

    species: list[int]
    large_cm: float
    smallest_g: float
    slope_largest_g: float

    def large_fish(self, model: Model, n: Floats) -> Floats:
        """The share of biomass above `smallest_g` that is in fish longer than `large_cm`."""
        table = model.species_table.iloc[self.species]
        large_g = (table["a"] * self.large_cm ** table["b"]).clip(lower=self.smallest_g).to_numpy()
        biomass = n[..., self.species, :] * model.w * model.dw

        def above(grams: Floats | float) -> Floats:
            # A bin that a threshold cuts counts in part, so that the answer does not jump with the grid.
            return (biomass * np.clip((model.w + model.dw - grams) / model.dw, 0, 1)).sum(axis=(-2, -1))

        with np.errstate(invalid="ignore"):
            return above(large_g[:, None]) / above(self.smallest_g)

    def slope(self, model: Model, n: Floats) -> Floats:
        """Of ln(biomass per g of body weight) on ln weight, by least squares. NaN if a bin is empty."""
        inside = (model.w >= self.smallest_g) & (model.w <= self.slope_largest_g)
        density = (n[..., self.species, :].sum(axis=-2) * model.w)[..., inside]
        x = np.log(model.w[inside]) - np.log(model.w[inside]).mean()
        return np.log(np.where(density > 0, density, np.nan)) @ x / (x @ x)
