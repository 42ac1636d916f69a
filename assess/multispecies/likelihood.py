"""The negative log-likelihood, term by term, with every constant kept."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from scipy.special import gammaln

from assess.multispecies import diet, dynamics
from assess.multispecies.data import Biology, Observations
from assess.multispecies.model import Model
from assess.multispecies.parameters import LORENZEN_ALPHA, LORENZEN_BETA, Values
from assess.multispecies.special import log_gamma

HALF_LOG_2PI = 0.5 * np.log(2 * np.pi)
COMPOSITION_FLOOR = 1e-15
LORENZEN_LOG_ALPHA_SD = np.sqrt(np.log1p((0.5 / LORENZEN_ALPHA) ** 2))
LORENZEN_BETA_SD = 0.028


class Data(NamedTuple):
    """Observations in the form that the likelihood reads. Their shapes depend only on the `Model`."""

    biology: Biology
    seen: np.ndarray  # [T, G] 1 where the yield or index counts
    log_total: np.ndarray
    log_sd: np.ndarray
    timing: np.ndarray
    count_at_age: np.ndarray  # [T, G, A]
    multinomial_constant: np.ndarray  # [T, G]
    diet: diet.DirichletStatistics | diet.RootNormalStatistics | None
    pooling: np.ndarray | None  # [periods, T, R]
    counted: np.ndarray  # [T] 1 for the years that enter a mean diet; a retrospective peel lacks the last


def prepare(model: Model, biology: Biology, observed: Observations) -> Data:
    seen = observed.totals > 0
    counts = np.nan_to_num(observed.composition) * observed.sample_size[..., None]
    statistics: diet.DirichletStatistics | diet.RootNormalStatistics | None = None
    pooling = None
    if model.has_stomachs.any():
        if model.diet.likelihood == "dirichlet":
            statistics = diet.dirichlet_statistics(model, biology, observed.diet)
        else:
            statistics = diet.root_normal_statistics(model, observed.diet)
        pooling = diet.pooling_weights(model, observed.diet) if model.diet.pooled else None
    return Data(
        biology=biology.compact(),
        seen=seen.astype(float),
        log_total=np.log(np.where(seen, observed.totals, 1.0)),
        log_sd=np.where(seen, observed.log_sd, 1.0),
        timing=observed.timing,
        count_at_age=counts,
        multinomial_constant=gammaln(counts + 1).sum(axis=-1) - gammaln(observed.sample_size + 1),
        diet=statistics,
        pooling=pooling,
        counted=np.ones(model.years),
    )


def normal(x: jax.Array, mean: ArrayLike, sd: ArrayLike) -> jax.Array:
    return HALF_LOG_2PI + jnp.log(sd) + 0.5 * ((x - mean) / sd) ** 2


def _root(share: jax.Array) -> jax.Array:
    # Structural zeros must not reach the square root, whose slope there is infinite.
    positive = share > 1e-100
    return jnp.where(positive, jnp.sqrt(jnp.where(positive, share, 1.0)), 0.0)


def dirichlet(statistics: diet.DirichletStatistics, shares: jax.Array, kappa: jax.Array) -> jax.Array:
    """`shares` is [periods, R, categories] and `kappa` is [R]."""
    kept = statistics.pattern > 0
    # The categories left out get harmless values, and then no weight.
    shares = jnp.where(kept, shares[:, :, None], 1.0)
    total = jnp.sum(shares * statistics.pattern, axis=-1, keepdims=True) + ~kept.any(axis=-1, keepdims=True)
    concentration = kappa[:, None, None] * shares / total
    weight = statistics.samples[..., None] * statistics.pattern
    by_category = weight * log_gamma(concentration) - (concentration - 1) * statistics.sum_log
    return jnp.sum(by_category) - jnp.sum(statistics.samples.sum(axis=(0, 2)) * log_gamma(kappa))


def root_normal(statistics: diet.RootNormalStatistics, shares: jax.Array, sd: float) -> jax.Array:
    about_means = jnp.sum(statistics.samples * normal(_root(shares), statistics.mean_root, sd))
    return about_means + 0.5 * jnp.sum(statistics.scatter) / sd**2


def annual_root_normal_by_age(
    statistics: diet.RootNormalStatistics, now: dynamics.Conditions, numbers: jax.Array, sd: float
) -> jax.Array:
    """`root_normal` of the shares by prey age, without forming them, as they are by far the largest array.

    The square expands to p − 2√p√o + o, and p is a product of ρ / D, g and the prey's biomass.
    """
    count, mean_root = (x[..., :-1].reshape(len(numbers), *now.preference.shape[1:]) for x in statistics[:2])
    share_per_tonne = now.vulnerability / dynamics.total_food(now, numbers)[..., None]
    factors = share_per_tonne, now.preference, numbers * now.prey_weight

    def total(weight: np.ndarray, scale: jax.Array, preference: jax.Array, biomass: jax.Array) -> jax.Array:
        return jnp.sum(scale * jnp.einsum("trsa,tsa->trs", weight * preference, biomass))

    predicted = total(count, *factors) - 2 * total(count * mean_root, *map(_root, factors))
    return root_normal(statistics, jnp.zeros(()), sd) + 0.5 * predicted / sd**2


def predicted_diet(model: Model, data: Data, now: dynamics.Conditions, numbers: jax.Array) -> jax.Array:
    """[periods, R, categories]."""
    shares = dynamics.diet_shares(now, numbers, model.diet.by_prey_age)
    return shares if data.pooling is None else jnp.einsum("ptr,trc->prc", data.pooling, shares)


def mean_diet(model: Model, now: dynamics.Conditions, numbers: jax.Array, counted: np.ndarray) -> jax.Array:
    """[J, S]: each prey's share of all that a predator eats, over its ages and the `counted` years."""
    eaten = dynamics.consumption(model, now, numbers) * counted[:, None]
    owner = model.row_predator == np.arange(len(model.predators))[:, None]
    of_prey = jnp.sum(eaten[..., None] * dynamics.diet_shares(now, numbers, False)[..., :-1], axis=0)
    return (owner @ of_prey) / (owner @ eaten.sum(axis=0))[:, None]


def diet_term(
    model: Model, values: Values, data: Data, now: dynamics.Conditions, numbers: jax.Array
) -> jax.Array:
    total = jnp.zeros(())
    if isinstance(data.diet, diet.DirichletStatistics):
        kappa = values["kappa"][model.row_predator]
        total += dirichlet(data.diet, predicted_diet(model, data, now, numbers), kappa)
    elif data.diet is not None and model.diet.by_prey_age and not model.diet.pooled:
        total += annual_root_normal_by_age(data.diet, now, numbers, model.diet.sd)
    elif data.diet is not None:
        total += root_normal(data.diet, predicted_diet(model, data, now, numbers), model.diet.sd)
    for j, predator in enumerate(model.predators):
        if predator.literature_diet is not None:
            predicted = mean_diet(model, now, numbers, data.counted)[j, np.array(predator.prey)]
            total += jnp.sum(
                normal(_root(predicted), jnp.sqrt(np.array(predator.literature_diet)), model.diet.sd)
            )
    return total


def observation_terms(
    model: Model,
    values: Values,
    data: Data,
    now: dynamics.Conditions,
    numbers: jax.Array,
    mortality: jax.Array,
) -> dict[str, jax.Array]:
    totals, proportions = dynamics.fleet_predictions(
        model, values, data.biology, data.timing, numbers, mortality
    )
    of_totals = data.seen * normal(
        jnp.log(jnp.where(data.seen > 0, totals, 1.0)), data.log_total, data.log_sd
    )
    of_ages = data.multinomial_constant - jnp.sum(
        data.count_at_age * jnp.log(proportions + COMPOSITION_FLOOR), -1
    )
    is_survey = np.array([fleet.is_survey for fleet in model.fleets])
    return {
        "catch": jnp.sum(of_totals * ~is_survey),
        "index": jnp.sum(of_totals * is_survey),
        "catch_composition": jnp.sum(of_ages * ~is_survey),
        "survey_composition": jnp.sum(of_ages * is_survey),
        "diet": diet_term(model, values, data, now, numbers),
    }


def process_terms(
    model: Model, values: Values, numbers: jax.Array, mortality: jax.Array, log_next: jax.Array
) -> dict[str, jax.Array]:
    """For the steps from `numbers` to the log numbers of the year after each; all are [years, S, A]."""
    recruitment = survival = jnp.zeros(())
    if model.recruitment != "free":
        walks = model.recruitment == "random_walk"
        expected = jnp.log(numbers[..., 0]) if walks else values["mean_log_recruitment"]
        recruitment = jnp.sum(normal(log_next[..., 0], expected, values["sigma_R"]))
    if model.survival_error:
        older = model.alive & (np.arange(model.max_age) > 0)
        expected = jnp.log(dynamics.survivors(model, numbers, mortality) + ~older)
        survival = jnp.sum(older * normal(log_next, expected, values["sigma_N"][:, None]))
    return {"recruitment": recruitment, "survival": survival}


def lorenzen_priors(model: Model, values: Values) -> jax.Array:
    applies = np.array([species.mortality == "lorenzen" for species in model.species])
    if not applies.any():
        return jnp.zeros(())
    of_alpha = normal(jnp.log(values["lorenzen_alpha"]), np.log(LORENZEN_ALPHA), LORENZEN_LOG_ALPHA_SD)
    return jnp.sum(applies * (of_alpha + normal(values["lorenzen_beta"], LORENZEN_BETA, LORENZEN_BETA_SD)))


def components(
    model: Model, values: Values, data: Data, numbers: jax.Array, log_next: jax.Array
) -> dict[str, jax.Array]:
    """The joint terms at `numbers` [T, S, A]; `log_next` is their log from the second year on."""
    now = dynamics.conditions(model, values, data.biology)
    mortality = dynamics.total_mortality(model, now, numbers)
    return {
        **observation_terms(model, values, data, now, numbers, mortality),
        **process_terms(model, values, numbers[:-1], mortality[:-1], log_next),
        "lorenzen_priors": lorenzen_priors(model, values),
    }
