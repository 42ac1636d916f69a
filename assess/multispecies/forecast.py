"""The years after the data under given fishing rates, with the uncertainty of the fit and of the future.

Y is the number of forecast years, and D the number of draws.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from assess.engine.xla import jit
from assess.multispecies import dynamics
from assess.multispecies.data import Biology
from assess.multispecies.estimate import Assessment
from assess.multispecies.faults import NEAR_ZERO
from assess.multispecies.model import Model
from assess.multispecies.parameters import Values, layout_of
from assess.multispecies.uncertainty import LogLinear

# A year class whose log has a larger standard error says too little to stand for future ones.
_VAGUE = 1.0


class Rates(NamedTuple):
    """The fishing of one scenario. A species' fisheries all change in proportion."""

    multiplier: np.ndarray  # [Y, S] of status quo fishing
    fbar: np.ndarray  # [Y, S] mean F, which takes the multiplier's place; NaN where it is not given


class Draws(NamedTuple):
    """Possible presents and futures. All scenarios share them, so that their differences are not noise."""

    theta: np.ndarray  # [D, fixed effects]
    last_numbers: np.ndarray  # [D, S, A] at the start of the last year of data
    last_recruits: np.ndarray  # [D, S]
    resampled_recruits: np.ndarray  # [D, Y, S] from the draw's own past
    recruitment_normals: np.ndarray  # [D, Y, S]
    survival_normals: np.ndarray  # [D, Y, S, A]


def _normal(covariance: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    # The symmetric root exists for a singular matrix, and is unique, so a seed means the same on any machine.
    variances, axes = np.linalg.eigh(covariance)
    root = (axes * np.sqrt(np.maximum(variances, 0.0))) @ axes.T
    return rng.standard_normal((count, len(covariance))) @ root


def _tamed(shift: np.ndarray) -> np.ndarray:
    """Beyond e times its estimate, a draw grows in proportion to its log shift, not exponentially.

    A quantity that is too small to measure, such as ρ for a rare prey, has a huge standard error on the log
    scale. The data allow it to be far smaller, but not thousands of times as large.
    """
    return np.where(shift > 1, 1 + np.log(np.maximum(shift, 1)), shift)


def _resampled(past: np.ndarray, trusted: np.ndarray, years: int, rng: np.random.Generator) -> np.ndarray:
    """[D, Y, S]: random recruits from the `trusted` [T, S] years of each draw's `past` [D, T, S]."""
    pools = [np.flatnonzero(of_species | ~of_species.any()) for of_species in trusted.T]
    picks = np.stack([rng.choice(pool, (len(past), years)) for pool in pools], axis=-1)
    return np.take_along_axis(past, picks, axis=1)


def draw(
    assessment: Assessment, quantities: dict[str, LogLinear], years: int, count: int, rng: np.random.Generator
) -> Draws:
    """Draw the fixed effects, the log recruits and the last log numbers together, from the fit's normal."""
    fit, recruits, last = assessment.fit, quantities["recruitment"], quantities["last_numbers"]
    assert fit.point is not None
    logs = np.concatenate([recruits.log.ravel(), last.log.ravel()])
    by_theta = np.concatenate([np.vstack(list(part.by_theta)) for part in (recruits, last)])
    by_states = np.concatenate([np.vstack(list(part.by_states)) for part in (recruits, last)])
    # The states follow the fixed effects, and scatter about their mode with covariance H⁻¹.
    shifts = _normal(fit.covariance, count, rng)
    following = shifts @ (by_theta + by_states @ fit.point.sensitivity).T
    scatter = _normal(by_states @ fit.point.factor.solve(by_states.T), count, rng)
    past, last_numbers = np.split(np.exp(logs + _tamed(following + scatter)), [recruits.log.size], axis=1)
    past = past.reshape(count, *recruits.log.shape)

    is_sampled = recruits.log > np.median(recruits.log, axis=0) + np.log(NEAR_ZERO)
    trusted = is_sampled & (recruits.standard_errors(fit) < _VAGUE)
    alive = assessment.model.alive
    return Draws(
        theta=fit.theta + _tamed(shifts),
        last_numbers=last_numbers.reshape(count, *alive.shape) * alive,
        last_recruits=past[:, -1],
        resampled_recruits=_resampled(past, trusted, years, rng),
        recruitment_normals=rng.standard_normal((count, years, len(alive))),
        survival_normals=rng.standard_normal((count, years, *alive.shape)),
    )


def _recruits(model: Model, values: Values, one: Draws) -> jax.Array:
    steps = values["sigma_R"] * one.recruitment_normals
    if model.recruitment == "independent":
        return jnp.exp(values["mean_log_recruitment"] + steps)
    if model.recruitment == "random_walk":
        return one.last_recruits * jnp.exp(jnp.cumsum(steps, axis=0))
    return jnp.asarray(one.resampled_recruits)


def _fishing(model: Model, values: Values, recent: np.ndarray, rates: Rates) -> jax.Array:
    """[Y, fisheries]: f. `recent` [T] weights the years that make the status quo."""
    fished = model.fleet_species[: model.fisheries]
    status_quo = recent @ values["f"]
    selected = dynamics.selectivity(model, values)[: model.fisheries]
    of_fishery = status_quo * jnp.sum(selected * model.fbar_weights[fished], axis=1)
    fbar = of_fishery @ (fished[:, None] == np.arange(len(model.species)))
    multiplier = jnp.where(
        jnp.isnan(rates.fbar), rates.multiplier, rates.fbar / jnp.where(fbar > 0, fbar, 1.0)
    )
    return status_quo * multiplier[:, fished]


@partial(jit, static=0)
def _project(
    model: Model, given: Values, biology: Biology, recent: np.ndarray, rates: Rates, draws: Draws
) -> dict[str, jax.Array]:
    """`biology` starts with the last year of data, which is run again to find its survivors."""
    fished = model.fleet_species[: model.fisheries, None] == np.arange(len(model.species))
    timing = np.zeros((len(biology.weight), len(model.fleets)))

    def project(one: Draws) -> dict[str, jax.Array]:
        values = layout_of(model).unpack(jnp.asarray(one.theta), given)
        values["f"] = jnp.concatenate([values["f"][-1:], _fishing(model, values, recent, rates)])
        now = dynamics.conditions(model, values, biology)
        shocks = jnp.exp(values["sigma_N"][:, None] * one.survival_normals) if model.survival_error else None
        first = jnp.asarray(one.last_numbers)
        numbers = dynamics.run_forward(model, now, first, _recruits(model, values, one), shocks)
        mortality = dynamics.total_mortality(model, now, numbers)
        totals, _ = dynamics.fleet_predictions(model, values, biology, timing, numbers, mortality)
        series = dynamics.stock_summary(model, now, biology, numbers, mortality)
        series["catch"] = totals[:, : model.fisheries] @ fished
        if model.predators:
            series["killed"] = dynamics.prey_killed(model, now, numbers, mortality).sum(axis=1)
        return {name: by_year[1:] for name, by_year in series.items()}

    return jax.lax.map(project, draws)


def project(
    assessment: Assessment, draws: Draws, rates: Rates, status_quo_years: int
) -> dict[str, np.ndarray]:
    """SSB, Fbar, recruitment, biomass, catch and the biomass `killed` by predators, each [D, Y, S].

    Status quo fishing, the biology and external predators are means over the last `status_quo_years`.
    """
    model, years = assessment.model, len(rates.multiplier)
    recent = (np.arange(model.years) >= model.years - status_quo_years) / status_quo_years
    biology = Biology(
        *(
            np.stack([field[-1], *[field[-status_quo_years:].mean(axis=0)] * years])
            for field in assessment.biology
        )
    )
    return jax.device_get(
        _project(model.canonical(), assessment.joint.data.given, biology, recent, rates, draws)
    )
