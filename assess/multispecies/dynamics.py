"""Selectivity, predation, mortality and survival: the rates of the model, in JAX.

Every function of numbers at age accepts leading axes, so the same code serves one year, all the
years at once, and a batch of projections.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import assess.engine.xla  # noqa: F401  (turns on float64)
from assess.multispecies.data import Biology
from assess.multispecies.model import Model
from assess.multispecies.parameters import Values

KG_PER_TONNE = 1000.0


class Conditions(NamedTuple):
    """All that sets a year's mortality, apart from the numbers at age. The year axis may have length 1."""

    fishing: jax.Array  # [T, S, A] F
    residual: jax.Array  # [T, S, A] M
    # Suitability u = ρ g is kept as two factors, as the large one is often fixed and then has no derivatives.
    vulnerability: jax.Array  # [1, R, S] ρ
    preference: jax.Array  # [T, R, S, A] g
    other_food: jax.Array  # [1, R] t
    prey_weight: jax.Array  # [T, S, A] t
    ration: jax.Array  # [T, R] t
    external_numbers: jax.Array  # [T, R]


def selectivity(model: Model, values: Values) -> jax.Array:
    """[G, A]: zero on padded ages."""
    age = np.arange(1.0, model.max_age + 1)
    oldest = model.ages[model.fleet_species, None]
    form = np.array([fleet.selectivity for fleet in model.fleets])[:, None]
    curve = jax.nn.sigmoid((age - values["a50"][:, None]) / values["gamma"][:, None])
    peak = jnp.sum(curve * (age == oldest), axis=1, keepdims=True)
    if (domed := form == "double_logistic").any():
        fall = jax.nn.sigmoid((values["a50_descending"][:, None] - age) / values["gamma_descending"][:, None])
        curve = curve * jnp.where(domed, fall, 1.0)
        peak = jnp.where(domed, jnp.max(curve * (age <= oldest), axis=1, keepdims=True), peak)
    curve = curve / peak
    if (by_age := form == "non_parametric").any():
        first, last = np.array([fleet.full_ages for fleet in model.fleets]).T[..., None]
        curve = jnp.where(
            by_age, jnp.where((first <= age) & (age <= last), 1.0, values["selectivity"]), curve
        )
    return curve * (age <= oldest)


def residual_mortality(model: Model, values: Values, biology: Biology) -> jax.Array:
    """[T, S, A]: M as given, or Lorenzen's α (weight in grams)^β."""
    by_weight = np.array([species.mortality == "lorenzen" for species in model.species])[:, None]
    if not by_weight.any():
        return jnp.asarray(values["M"])[None]
    alpha, beta = values["lorenzen_alpha"][:, None], values["lorenzen_beta"][:, None]
    return jnp.where(by_weight, alpha * jnp.exp(beta * jnp.log(1000 * biology.weight)), values["M"])


def size_preference(model: Model, values: Values, biology: Biology) -> jax.Array:
    """[T, R, S, A]: g(X), with X the log ratio of predator to prey weight. Its peak is 1."""

    def by_row(name: str) -> jax.Array:
        return values[name][model.row_predator][:, None, None]

    ratio = jnp.log(biology.predator_weight[:, :, None, None] / biology.weight[:, None])
    edible = (ratio > 0) & model.alive
    ratio = jnp.where(edible, ratio, 1.0)
    if model.size_preference == "gamma":
        power, scale = by_row("size_shape") - 1, by_row("size_scale")
        log_preference = power * (jnp.log(ratio) - jnp.log(power * scale) + 1) - ratio / scale
    else:
        log_preference = -0.5 * ((ratio - by_row("size_mean")) / by_row("size_sd")) ** 2
    return jnp.where(edible, jnp.exp(log_preference), 0.0)


def conditions(model: Model, values: Values, biology: Biology) -> Conditions:
    fished = model.fleet_species[: model.fisheries, None] == np.arange(len(model.species))
    pattern = fished[:, :, None] * selectivity(model, values)[: model.fisheries, None, :]
    other_food = jnp.asarray(values["other_food_t"])
    if model.other_food == "share":
        other_food = other_food * (1 - jnp.sum(values["rho"] * model.eats, axis=1))
    return Conditions(
        fishing=jnp.tensordot(values["f"], pattern, 1),
        residual=residual_mortality(model, values, biology),
        vulnerability=(values["rho"] * model.eats)[model.row_predator][None],
        preference=size_preference(model, values, biology),
        other_food=other_food[model.row_predator][None],
        prey_weight=jnp.asarray(biology.weight) / KG_PER_TONNE,
        ration=jnp.asarray(biology.ration) / KG_PER_TONNE,
        external_numbers=jnp.asarray(biology.external_numbers),
    )


def consumption(model: Model, now: Conditions, numbers: jax.Array) -> jax.Array:
    """[..., R]: tonnes eaten in the year by each predator age."""
    leading = numbers.shape[:-2]
    modelled = [
        jnp.zeros((*leading, p.ages)) if p.species is None else numbers[..., p.species, : p.ages]
        for p in model.predators
    ]
    return (jnp.concatenate(modelled, axis=-1) + now.external_numbers) * now.ration


def _by_species(subscripts: str, now: Conditions, factors: list[jax.Array]) -> list[jax.Array]:
    # Without its year axis, a constant preference makes each sum one plain matrix product.
    g = now.preference[0] if now.preference.ndim == 4 and len(now.preference) == 1 else now.preference
    return [jnp.einsum(subscripts, g[..., s, :], factor) for s, factor in enumerate(factors)]


def available_food(now: Conditions, numbers: jax.Array) -> list[jax.Array]:
    """For each prey species, [..., R]: Σ u N w over its ages, in tonnes."""
    biomass = list(jnp.unstack(numbers * now.prey_weight, axis=-2))
    preferred = _by_species("...ra,...a->...r", now, biomass)
    return [now.vulnerability[..., s] * food for s, food in enumerate(preferred)]


def total_food(now: Conditions, numbers: jax.Array) -> jax.Array:
    """[..., R]: D."""
    return sum(available_food(now, numbers), start=now.other_food)


def predation(model: Model, now: Conditions, numbers: jax.Array) -> jax.Array:
    """[..., S, A]: P = Σ consumption u / D over predator ages, from start-of-year numbers."""
    if not model.predators:
        return jnp.zeros_like(numbers)
    pressure = consumption(model, now, numbers) / total_food(now, numbers)
    on_species = [pressure * now.vulnerability[..., s] for s in range(len(model.species))]
    return jnp.stack(_by_species("...ra,...r->...a", now, on_species), axis=-2)


def total_mortality(model: Model, now: Conditions, numbers: jax.Array) -> jax.Array:
    return now.fishing + now.residual + predation(model, now, numbers)


def diet_shares(now: Conditions, numbers: jax.Array, by_prey_age: bool) -> jax.Array:
    """[T, R, categories]: the predicted diet by weight, with other food last."""
    if by_prey_age:
        prey = now.vulnerability[..., None] * now.preference * (numbers * now.prey_weight)[:, None]
        prey = prey.reshape(*prey.shape[:2], prey.shape[2] * prey.shape[3])
    else:
        prey = jnp.stack(available_food(now, numbers), axis=-1)
    other = jnp.broadcast_to(now.other_food, prey.shape[:2])[..., None]
    return jnp.concatenate([prey, other], axis=-1) / total_food(now, numbers)[..., None]


def _taken(model: Model, now: Conditions, numbers: jax.Array, foods: list[jax.Array]) -> jax.Array:
    """[T, J, foods]: a predator age takes consumption / D of each available tonne; sum over ages."""
    pressure = consumption(model, now, numbers) / total_food(now, numbers)
    owner = model.row_predator == np.arange(len(model.predators))[:, None]
    return jnp.stack([(pressure * food) @ owner.T for food in foods], axis=-1)


def food_eaten(model: Model, now: Conditions, numbers: jax.Array) -> jax.Array:
    """[T, J, S + 1]: each predator's ration in tonnes, divided among its prey and then other food."""
    return _taken(model, now, numbers, [*available_food(now, numbers), now.other_food])


def prey_killed(model: Model, now: Conditions, numbers: jax.Array, mortality: jax.Array) -> jax.Array:
    """[T, J, S]: the tonnes of each prey that die by each predator, by Baranov's equation as for a catch."""
    mean_numbers = numbers * -jnp.expm1(-mortality) / mortality
    return _taken(model, now, numbers, available_food(now, mean_numbers))


def survivors(model: Model, numbers: jax.Array, mortality: jax.Array) -> jax.Array:
    """[..., S, A]: next year's numbers, with 0 in place of the recruits."""
    left = numbers * jnp.exp(-mortality)
    aged = jnp.concatenate([jnp.zeros_like(left[..., :1]), left[..., :-1]], axis=-1)
    is_plus_group = np.arange(model.max_age) == model.ages[:, None] - 1
    return aged * model.alive + left * is_plus_group


def in_year(now: Conditions, year: jax.Array | int) -> Conditions:
    return Conditions(*(field[0] if len(field) == 1 else field[year] for field in now))


def with_recruits(model: Model, older: jax.Array, recruits: jax.Array) -> jax.Array:
    return jnp.where(np.arange(model.max_age) == 0, recruits[..., None], older)


def run_forward(
    model: Model, now: Conditions, first: jax.Array, recruits: jax.Array, shocks: jax.Array | None = None
) -> jax.Array:
    """[T, S, A]: numbers from those of the first year, later recruits [T - 1, S] and survival multipliers."""
    # Scanning over what varies, in place of indexing it, keeps the derivatives linear in years.
    varying = {name: field[:-1] for name, field in now._asdict().items() if len(field) > 1}
    constant = in_year(now, 0)

    def step(numbers: jax.Array, year: tuple) -> tuple[jax.Array, jax.Array]:
        fields, born, shock = year
        older = survivors(model, numbers, total_mortality(model, constant._replace(**fields), numbers))
        numbers = with_recruits(model, older if shock is None else older * shock, born)
        return numbers, numbers

    return jnp.concatenate([first[None], jax.lax.scan(step, first, (varying, recruits, shocks))[1]])


def spawning_biomass(model: Model, biology: Biology, numbers: jax.Array, mortality: jax.Array) -> jax.Array:
    """[..., S] in tonnes."""
    elapsed = np.array([species.spawning_time for species in model.species])[:, None]
    mature = biology.spawning_weight * biology.maturity / KG_PER_TONNE
    return jnp.sum(numbers * jnp.exp(-elapsed * mortality) * mature, axis=-1)


def stock_summary(
    model: Model, now: Conditions, biology: Biology, numbers: jax.Array, mortality: jax.Array
) -> dict[str, jax.Array]:
    """SSB, Fbar, recruitment and start-of-year biomass, each [T, S]."""
    return {
        "ssb": spawning_biomass(model, biology, numbers, mortality),
        "fbar": jnp.sum(now.fishing * model.fbar_weights, axis=-1),
        "recruitment": numbers[..., 0],
        "biomass": jnp.sum(numbers * now.prey_weight, axis=-1),
    }


def fleet_predictions(
    model: Model,
    values: Values,
    biology: Biology,
    timing: jax.Array | np.ndarray,
    numbers: jax.Array,
    mortality: jax.Array,
) -> tuple[jax.Array, jax.Array]:
    """Yield or index [T, G], and proportions at age [T, G, A]."""
    # Baranov's equation for a fishery; for a survey, the fish still alive when it takes place.
    exposed = jnp.stack(
        [
            numbers[:, s] * jnp.exp(-timing[:, g, None] * mortality[:, s])
            if model.fleets[g].is_survey
            else numbers[:, s] * -jnp.expm1(-mortality[:, s]) / mortality[:, s]
            for g, s in enumerate(model.fleet_species)
        ],
        axis=1,
    )
    at_age = selectivity(model, values) * exposed
    in_biomass = np.array([fleet.in_biomass for fleet in model.fleets])[:, None]
    unit = jnp.where(in_biomass, biology.fleet_weight / KG_PER_TONNE, 1.0)
    q = values["q"][model.fisheries :]
    scale = jnp.concatenate([values["f"], jnp.broadcast_to(q, (len(numbers), len(q)))], axis=1)
    return scale * jnp.sum(at_age * unit, axis=-1), at_age / jnp.sum(at_age, axis=-1, keepdims=True)
