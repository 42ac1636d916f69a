"""Draw a history and its observations from the model."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from assess.engine.xla import jit
from assess.multispecies import diet, dynamics
from assess.multispecies.data import Biology, DietSamples, Observations
from assess.multispecies.model import Model
from assess.multispecies.parameters import Values


class History(NamedTuple):
    """A population over the years, true or estimated, and what it leads one to observe."""

    numbers: np.ndarray  # [T, S, A]
    fishing: np.ndarray  # F
    predation: np.ndarray  # P
    residual: np.ndarray  # M
    ssb: np.ndarray  # [T, S] t
    biomass: np.ndarray  # [T, S] t at the start of the year
    totals: np.ndarray  # [T, G]
    composition: np.ndarray  # [T, G, A]
    diet: np.ndarray  # [T, R, categories]


class Sampling(NamedTuple):
    """How a population is observed."""

    log_sd: np.ndarray  # [T, G]; NaN where the yield or index is not observed
    timing: np.ndarray  # [T, G]
    sample_size: np.ndarray  # [T, G] whole numbers; 0 for no composition
    diet_sampled: np.ndarray  # [T, R] true where stomachs are taken
    stomachs: int | None = None  # per year and predator, at random ages; None for one sample of each age
    diet_cell_share: np.ndarray | None = None  # [T] chance that a cell of a root-normal sample is kept
    noisy: frozenset[str] = frozenset({"totals", "composition", "diet"})  # the rest are exact
    # Whether a root-normal share keeps the sign of its noisy root. Plain squaring adds the noise's variance
    # to every share, which a fit takes for predation.
    signed_roots: bool = False


@partial(jit, static=0)
def _describe(model: Model, values: Values, biology: Biology, timing: jax.Array, numbers: jax.Array) -> tuple:
    now = dynamics.conditions(model, values, biology)
    predation = dynamics.predation(model, now, numbers)
    mortality = now.fishing + now.residual + predation
    return (
        numbers,
        now.fishing,
        predation,
        jnp.broadcast_to(now.residual * model.alive, numbers.shape),
        dynamics.spawning_biomass(model, biology, numbers, mortality),
        jnp.sum(numbers * now.prey_weight, axis=-1),
        *dynamics.fleet_predictions(model, values, biology, timing, numbers, mortality),
        dynamics.diet_shares(now, numbers, model.diet.by_prey_age),
    )


def describe(
    model: Model, values: Values, biology: Biology, timing: np.ndarray, numbers: np.ndarray
) -> History:
    """The rates and expected observations that go with given numbers at age."""
    return History(
        *map(np.asarray, _describe(model.rates_only(), values, biology.compact(), timing, numbers))
    )


@partial(jit, static=0)
def _forward(
    model: Model, values: Values, biology: Biology, recruits: jax.Array, shocks: jax.Array
) -> jax.Array:
    now = dynamics.conditions(model, values, biology)
    return dynamics.run_forward(model, now, values["first_year_numbers"], recruits, shocks)


def simulate_numbers(
    model: Model, values: Values, biology: Biology, rng: np.random.Generator | None
) -> np.ndarray:
    """[T, S, A]. The generator may be None for a model without process error."""
    recruits, shocks = values["recruits"], np.ones((model.years - 1, *model.alive.shape))
    if model.recruitment != "free":
        assert rng is not None
        steps = rng.normal(size=recruits.shape) * values["sigma_R"]
        if model.recruitment == "independent":
            recruits = np.exp(values["mean_log_recruitment"] + steps)
        else:
            recruits = values["first_year_numbers"][:, 0] * np.exp(np.cumsum(steps, axis=0))
        if model.survival_error:
            shocks = np.exp(rng.normal(size=shocks.shape) * values["sigma_N"][:, None])
    return np.asarray(_forward(model.rates_only(), values, biology.compact(), recruits, shocks))


def _sample_diet(
    model: Model, values: Values, expected: np.ndarray, sampling: Sampling, rng: np.random.Generator
) -> DietSamples:
    year, row = np.nonzero(np.broadcast_to(model.has_stomachs, expected.shape[:2]))
    if sampling.stomachs is not None:
        ages = np.array([predator.ages for predator in model.predators], dtype=int)
        year, predator, _ = np.indices((model.years, len(ages), sampling.stomachs)).reshape(3, -1)
        row = (np.cumsum(ages) - ages)[predator] + rng.integers(ages[predator])
    shares = expected[year, row]
    if "diet" in sampling.noisy and model.diet.likelihood == "dirichlet":
        # A very small concentration can give a draw that underflows to 0, as it does in R.
        shares = rng.standard_gamma(values["kappa"][model.row_predator[row], None] * shares)
        shares /= np.maximum(shares.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    elif "diet" in sampling.noisy:
        root = np.sqrt(shares) + model.diet.sd * rng.normal(size=shares.shape)
        drawn = root * np.abs(root) if sampling.signed_roots else root**2
        shares = np.where(diet.prey_cells(model)[row], drawn, shares)
    if sampling.diet_cell_share is not None:
        shares = np.where(rng.random(shares.shape) < sampling.diet_cell_share[year, None], shares, np.nan)
    return DietSamples(year, row, shares).where(sampling.diet_sampled[year, row] & model.has_stomachs[row])


def observe(
    model: Model, values: Values, truth: History, sampling: Sampling, rng: np.random.Generator
) -> Observations:
    noise = rng.normal(size=truth.totals.shape) * ("totals" in sampling.noisy)
    sample_size = np.where(truth.totals > 0, sampling.sample_size, 0.0)
    composition = truth.composition
    if "composition" in sampling.noisy:
        composition = (
            rng.multinomial(sample_size.astype(int), composition) / np.maximum(sample_size, 1)[..., None]
        )
    return Observations(
        totals=truth.totals * np.exp(noise * sampling.log_sd),
        log_sd=sampling.log_sd,
        timing=sampling.timing,
        composition=composition,
        sample_size=sample_size,
        diet=_sample_diet(model, values, truth.diet, sampling, rng),
    )


def simulate(
    model: Model, values: Values, biology: Biology, sampling: Sampling, rng: np.random.Generator
) -> tuple[History, Observations]:
    truth = describe(model, values, biology, sampling.timing, simulate_numbers(model, values, biology, rng))
    return truth, observe(model, values, truth, sampling, rng)
