"""Long-run spawning biomass under constant fishing: unfished biomass B0, and SSB over fishing multipliers."""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from assess.engine.xla import jit
from assess.multispecies import dynamics
from assess.multispecies.data import Biology
from assess.multispecies.model import Model
from assess.multispecies.parameters import Values

GRID_MULTIPLIERS = np.arange(21) / 10


@dataclass(frozen=True)
class Horizon:
    years: int = 500  # SSB is averaged from four fifths of the way to the end
    replicates: int = 100  # 0 turns process error off
    seed: int = 1


@partial(jit, static=0)
def _mean_ssb(
    model: Model, values: Values, biology: Biology, start: jax.Array, recruits: jax.Array, shocks: jax.Array
) -> jax.Array:
    now = dynamics.in_year(dynamics.conditions(model, values, biology), 0)
    first_counted = 4 * len(recruits) // 5 - 1

    def step(numbers: jax.Array, year: tuple) -> tuple[jax.Array, jax.Array]:
        mortality = dynamics.total_mortality(model, now, numbers)
        older = dynamics.survivors(model, numbers, mortality) * year[1]
        ssb = dynamics.spawning_biomass(model, biology, numbers, mortality)
        return dynamics.with_recruits(model, older, year[0]), ssb.mean(axis=0)

    numbers = jnp.broadcast_to(start, (recruits.shape[1], *start.shape))
    # Two scans, so that the compiler drops the SSB of the years that do not count.
    numbers, _ = jax.lax.scan(step, numbers, (recruits[:first_counted], shocks[:first_counted]))
    return jax.lax.scan(step, numbers, (recruits[first_counted:], shocks[first_counted:]))[1].mean(axis=0)


def _draws(
    model: Model, values: Values, numbers: np.ndarray, horizon: Horizon
) -> tuple[np.ndarray, np.ndarray]:
    """Recruits [years, replicates, S] and survival multipliers [years, replicates, S, A]."""
    past = numbers[:, :, 0]
    random = model.recruitment != "free" and horizon.replicates > 0
    shape = (horizon.years, horizon.replicates if random else 1, len(model.species))
    shocks = np.ones((horizon.years, 1, 1, 1))
    if not random:
        return np.broadcast_to(past.mean(axis=0), shape), shocks
    rng = np.random.default_rng(horizon.seed)
    mean, sd = values["mean_log_recruitment"], values["sigma_R"]
    if model.recruitment == "random_walk":
        # A random walk has no long-run mean, so its past values stand for the future.
        mean, sd = np.log(past).mean(axis=0), np.log(past).std(axis=0, ddof=1)
    recruits = np.exp(mean + sd * rng.standard_normal(shape))
    if model.survival_error:
        shocks = np.exp(values["sigma_N"][:, None] * rng.standard_normal((*shape, model.max_age)))
    return recruits, shocks


def long_run_ssb(
    model: Model,
    values: Values,
    biology: Biology,
    numbers: np.ndarray,
    multipliers: np.ndarray,
    horizon: Horizon,
) -> np.ndarray:
    """[n, S]: mean SSB for each row of `multipliers` [n, S], which scale each species' mean f.

    Projections start from the last year of `numbers`, use the biology averaged over the years, and
    share their random draws, so that differences between rows are not noise.
    """
    draws = jax.device_put(_draws(model, values, numbers, horizon))
    mean_f, averaged = values["f"].mean(axis=0, keepdims=True), biology.averaged()
    fished, rates = model.fleet_species[: model.fisheries], model.rates_only()
    return np.array(
        [
            _mean_ssb(rates, values | {"f": mean_f * row[fished]}, averaged, numbers[-1], *draws)
            for row in multipliers
        ]
    )


def unfished_biomass(
    model: Model, values: Values, biology: Biology, numbers: np.ndarray, horizon: Horizon
) -> np.ndarray:
    """[S]: B0 in tonnes, with no fishing on any species."""
    return long_run_ssb(model, values, biology, numbers, np.zeros((1, len(model.species))), horizon)[0]


def grid_multipliers(model: Model, varied: list[int]) -> np.ndarray:
    """[21^len(varied), S]: every combination for the varied species; the others stay at their mean f."""
    combinations = np.stack(np.meshgrid(*[GRID_MULTIPLIERS] * len(varied), indexing="ij"), -1).reshape(
        -1, len(varied)
    )
    multipliers = np.ones((len(combinations), len(model.species)))
    multipliers[:, varied] = combinations
    return multipliers
