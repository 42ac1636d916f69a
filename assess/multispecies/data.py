"""What a multispecies model is given: biology, and observations. The axes are named in model.py."""

from typing import NamedTuple

import numpy as np


class Biology(NamedTuple):
    """Known quantities. Padded ages have weight 1 and maturity 0."""

    weight: np.ndarray  # [T, S, A] kg; for predation, biomass and Lorenzen M
    spawning_weight: np.ndarray  # [T, S, A] kg
    maturity: np.ndarray  # [T, S, A]
    fleet_weight: np.ndarray  # [T, G, A] kg of a fish caught by the fleet
    predator_weight: np.ndarray  # [T, R] kg
    ration: np.ndarray  # [T, R] kg eaten per predator per year
    external_numbers: np.ndarray  # [T, R]; 0 for the modelled predators

    def averaged(self) -> "Biology":
        """The mean over years, as a single year."""
        return Biology(*(values.mean(axis=0, keepdims=True) for values in self))

    def compact(self) -> "Biology":
        """Keep one year of whatever is constant. It broadcasts, so size preference is computed only once."""
        return Biology(*(values[:1] if (values == values[:1]).all() else values for values in self))


class DietSamples(NamedTuple):
    """One entry per stomach, or per mean of stomachs."""

    year: np.ndarray  # [n] index
    row: np.ndarray  # [n] index of the predator age
    shares: np.ndarray  # [n, categories] by weight; NaN where not observed

    def where(self, keep: np.ndarray) -> "DietSamples":
        return DietSamples(self.year[keep], self.row[keep], self.shares[keep])


class Observations(NamedTuple):
    totals: np.ndarray  # [T, G] yield (t) or survey index; NaN where missing
    log_sd: np.ndarray  # [T, G]
    timing: np.ndarray  # [T, G] fraction of the year gone at a survey
    composition: np.ndarray  # [T, G, A] proportions at age
    sample_size: np.ndarray  # [T, G]; 0 where the composition is missing
    diet: DietSamples
