"""The rates behind one state, for looking at. The kernels compute the same, faster and without keeping
them."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import toeplitz

from spectrum.physiology import Floats, Physiology


@dataclass(frozen=True)
class Rates:
    """Species by size unless marked. Grams and years."""

    encounter: Floats
    feeding_level: Floats
    growth: Floats
    predation_mortality: Floats
    background_mortality: Floats
    fishing_mortality: Floats
    resource_mortality: Floats  # on the full grid
    eggs: Floats  # by species: mizer's R_di
    recruits: Floats  # by species: mizer's R_dd
    diet: Floats  # predator by size by prey: shares of the food, with the resource last

    @property
    def mortality(self) -> Floats:
        return self.predation_mortality + self.background_mortality + self.fishing_mortality


def rates_of(
    body: Physiology, n: Floats, resource: Floats, fishing: Floats, r_max: Floats, boost: Floats
) -> Rates:
    grid, search = body.grid, body.search * boost[:, None]
    below = grid.w_full.size - grid.no_w
    prey = np.vstack([np.pad(n, ((0, 0), (below, 0))), resource]) * grid.w_full * grid.dw_full
    overlap = np.column_stack([body.interaction, body.interaction_resource])
    food = np.empty((len(n), grid.no_w, len(prey)))
    predation = np.empty((len(n), grid.w_full.size))
    for i, taps in enumerate(body.kernel):
        preference = toeplitz(taps, np.zeros_like(taps))[below:]  # predator size by prey size
        food[i] = preference @ prey.T * overlap[i]
        hunger = body.max_intake[i] / (search[i] * food[i].sum(axis=1) + body.max_intake[i])
        predation[i] = (hunger * search[i] * n[i] * grid.dw) @ preference
    all_food = food.sum(axis=2)
    encounter = search * all_food
    feeding_level = encounter / (encounter + body.max_intake)
    surplus = np.maximum(0, body.alpha[:, None] * (1 - feeding_level) * encounter - body.metabolism)
    eggs = body.erepro * (body.psi * surplus * n * grid.dw).sum(axis=1) / (2 * grid.w[body.first])
    return Rates(
        encounter=encounter,
        feeding_level=feeding_level,
        growth=(1 - body.psi) * surplus,
        predation_mortality=body.interaction.T @ predation[:, below:],
        background_mortality=np.repeat(body.z0[:, None], grid.no_w, axis=1),
        fishing_mortality=fishing,
        resource_mortality=body.interaction_resource @ predation,
        eggs=eggs,
        recruits=eggs / (1 + eggs / r_max),
        diet=food / np.where(all_food > 0, all_food, 1.0)[..., None],
    )


def weight_at_age(body: Physiology, growth: Floats, ages: Floats) -> Floats:
    """Species by age: solves dw/dt = g(w) from the egg, with g constant across each bin as in the step."""
    weights = np.empty((len(growth), len(ages)))
    for i, (first, end) in enumerate(zip(body.first, body.end, strict=True)):
        with np.errstate(divide="ignore"):
            age_on_entry = np.append(
                0.0, np.cumsum(body.grid.dw[first : end - 1] / growth[i, first : end - 1])
            )
        reached = np.isfinite(age_on_entry)
        weights[i] = np.interp(ages, age_on_entry[reached], body.grid.w[first:end][reached])
    return weights
