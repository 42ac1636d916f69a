"""The rates behind one state, for looking at. The kernels compute the same, faster and without keeping
them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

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
    diet: Floats  # predator by size by prey: shares of the food inside the model, with the resource last

    @property
    def mortality(self) -> Floats:
        """The sum of predation, background and fishing mortality."""
        return self.predation_mortality + self.background_mortality + self.fishing_mortality


class Feeding(NamedTuple):
    """All that follows from eating, by species and size unless marked."""

    encounter: Floats
    hunger: Floats  # 1 - the feeding level
    growth: Floats
    diffusion: Floats
    predation_mortality: Floats
    resource_mortality: Floats  # on the full grid
    eggs: Floats  # by species


def prey_biomass(body: Physiology, n: Floats, resource: Floats) -> Floats:
    """Predator by prey size on the full grid: the grams that each species would meet in each bin."""
    grid = body.grid
    density = body.interaction_resource[:, None] * resource
    density[:, -grid.no_w :] += body.interaction @ n
    return density * (grid.w_full * grid.dw_full)


def feeding_of(body: Physiology, n: Floats, resource: Floats, preference: Floats | None = None) -> Feeding:
    """The feeding at these densities. A contiguous copy of `body.preference` makes repeated calls faster."""
    grid = body.grid
    preference = body.preference if preference is None else preference
    prey = prey_biomass(body, n, resource)
    encounter = body.search * (preference @ prey[..., None])[..., 0]
    if body.external_encounter is not None:
        encounter += body.external_encounter
    hunger = 1 / (1 + encounter / body.max_intake)
    surplus = np.maximum(0, body.alpha[:, None] * hunger * encounter - body.metabolism)

    predation = ((hunger * body.search * n * grid.dw)[:, None] @ preference)[:, 0]
    if body.prey_end is not None:
        predation[np.arange(grid.w_full.size) >= body.prey_end[:, None]] = 0.0
    predation[predation < body.predation_floor] = 0.0

    diffusion = np.zeros_like(n) if body.external_diffusion is None else body.external_diffusion
    if body.predation_diffusion:
        squared_meals = body.search * (preference @ (prey * grid.w_full)[..., None])[..., 0]
        diffusion = diffusion + hunger * body.alpha[:, None] ** 2 * squared_meals
    return Feeding(
        encounter=encounter,
        hunger=hunger,
        growth=(1 - body.psi) * surplus,
        diffusion=diffusion,
        predation_mortality=body.interaction.T @ predation[:, -grid.no_w :],
        resource_mortality=body.interaction_resource @ predation,
        eggs=body.erepro * ((body.psi * surplus * n) @ grid.dw) / (2 * grid.w[body.first]),
    )


def recruits_of(body: Physiology, eggs: Floats, r_max: Floats) -> Floats:
    """By species: the recruits in a year that these eggs give. See `Physiology.recruitment`."""
    match body.recruitment:
        case "constant":
            return np.array(r_max)
        case "ricker":
            return eggs * np.exp(-eggs / r_max)
        case "shepherd":
            assert body.shepherd_exponent is not None
            return eggs / (1 + (eggs / r_max) ** body.shepherd_exponent)
        case _:
            return eggs / (1 + eggs / r_max)


def rates_of(body: Physiology, n: Floats, resource: Floats, fishing: Floats, r_max: Floats) -> Rates:
    """Every rate at these densities, under this fishing mortality by species and size."""
    grid = body.grid
    feeding = feeding_of(body, n, resource)
    below = grid.w_full.size - grid.no_w
    prey = np.vstack([np.pad(n, ((0, 0), (below, 0))), resource]) * grid.w_full * grid.dw_full
    overlap = np.column_stack([body.interaction, body.interaction_resource])
    food = np.array([np.ascontiguousarray(rows) @ prey.T for rows in body.preference]) * overlap[:, None]
    all_food = food.sum(axis=2, keepdims=True)
    return Rates(
        encounter=feeding.encounter,
        feeding_level=feeding.encounter / (feeding.encounter + body.max_intake),
        growth=feeding.growth,
        predation_mortality=feeding.predation_mortality,
        background_mortality=np.array(body.background_mortality),
        fishing_mortality=fishing,
        resource_mortality=feeding.resource_mortality,
        eggs=feeding.eggs,
        recruits=recruits_of(body, feeding.eggs, r_max),
        diet=food / np.where(all_food > 0, all_food, 1.0),
    )


def weight_at_age(body: Physiology, growth: Floats, ages: Floats) -> Floats:
    """Species by age: solves dw/dt = g(w) from the egg, with g constant across each bin as in the step."""
    weights = np.empty((len(growth), len(ages)))
    for i, (first, end) in enumerate(zip(body.first, body.end, strict=True)):
        with np.errstate(divide="ignore", over="ignore"):
            age_on_entry = np.append(
                0.0, np.cumsum(body.grid.dw[first : end - 1] / growth[i, first : end - 1])
            )
        reached = np.isfinite(age_on_entry)
        weights[i] = np.interp(ages, age_on_entry[reached], body.grid.w[first:end][reached])
    return weights
