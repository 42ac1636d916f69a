"""Long-run spawning biomass under constant fishing: unfished biomass B0, and SSB over fishing multipliers."""

from dataclasses import dataclass
from typing import NamedTuple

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
    """How long a projection runs, and how often."""

    years: int = 500  # SSB is averaged from four fifths of the way to the end
    replicates: int = 100  # 0 turns process error off
    seed: int = 1


class Normals(NamedTuple):
    """Standard normal draws for each process error that a projection has."""

    ones: np.ndarray  # [years, 1, 1]: gives the number of years to a projection without draws
    recruitment: np.ndarray | None  # [years, replicates, S]
    survival: np.ndarray | None  # [years, replicates, S, A]


def mean_ssb(
    model: Model, values: Values, biology: Biology, start: jax.Array, recruits: jax.Array, shocks: jax.Array
) -> jax.Array:
    """[S]: SSB over the last fifth of the years and over the replicates, from the numbers `start`."""
    now = dynamics.in_year(dynamics.conditions(model, values, biology), 0)
    first_counted = 4 * len(recruits) // 5 - 1

    def step(numbers: jax.Array, year: tuple) -> tuple[jax.Array, jax.Array]:
        born, shock = year
        mortality = dynamics.total_mortality(model, now, numbers)
        older = dynamics.survivors(model, numbers, mortality) * shock
        ssb = dynamics.spawning_biomass(model, biology, numbers, mortality)
        return dynamics.with_recruits(model, older, born), ssb.mean(axis=0)

    numbers = jnp.broadcast_to(start, (recruits.shape[1], *start.shape))
    # Two scans, so that the compiler drops the SSB of the years that do not count.
    numbers, _ = jax.lax.scan(step, numbers, (recruits[:first_counted], shocks[:first_counted]))
    return jax.lax.scan(step, numbers, (recruits[first_counted:], shocks[first_counted:]))[1].mean(axis=0)


def standard_normals(model: Model, horizon: Horizon) -> Normals:
    """The random numbers of a projection. One without process error has a single replicate and none."""
    if model.recruitment == "free" or horizon.replicates == 0:
        return Normals(np.ones((horizon.years, 1, 1)), None, None)
    rng = np.random.default_rng(horizon.seed)
    shape = (horizon.years, horizon.replicates, len(model.species))
    of_recruitment = rng.standard_normal(shape)
    of_survival = rng.standard_normal((*shape, model.max_age)) if model.survival_error else None
    return Normals(np.ones((horizon.years, 1, 1)), of_recruitment, of_survival)


def futures(model: Model, values: Values, past: jax.Array, normals: Normals) -> tuple[jax.Array, jax.Array]:
    """Recruits [years, replicates, S] and survival multipliers, from the `past` recruits [T, S]."""
    shocks = jnp.asarray(normals.ones)[..., None]
    if normals.recruitment is None:
        return normals.ones * past.mean(axis=0), shocks
    mean, sd = values["mean_log_recruitment"], values["sigma_R"]
    if model.recruitment == "random_walk":
        # A random walk has no long-run mean, so its past values stand for the future.
        mean, sd = jnp.log(past).mean(axis=0), jnp.log(past).std(axis=0, ddof=1)
    if normals.survival is not None:
        shocks = jnp.exp(values["sigma_N"][:, None] * normals.survival)
    return jnp.exp(mean + sd * normals.recruitment), shocks


_compiled_futures = jit(futures, static=0)
_compiled_mean_ssb = jit(mean_ssb, static=0)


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
    draws = _compiled_futures(model.canonical(), values, numbers[..., 0], standard_normals(model, horizon))
    mean_f, averaged = values["f"].mean(axis=0, keepdims=True), biology.averaged()
    fished, rates = model.fleet_species[: model.fisheries], model.rates_only()
    return np.array(
        [
            _compiled_mean_ssb(rates, values | {"f": mean_f * row[fished]}, averaged, numbers[-1], *draws)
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
