"""Intervals for what a fit implies, by the delta method on the log scale."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from assess.engine import Fit
from assess.engine.xla import jit
from assess.multispecies import dynamics, projection
from assess.multispecies.data import Biology
from assess.multispecies.estimate import Assessment, Inputs, unfold
from assess.multispecies.model import Model
from assess.multispecies.parameters import Values, layout_of

NINETY_FIVE_PERCENT = 1.959964  # half the width of a normal interval, in standard errors
# Stands for a figure of exactly 0, as in a year without fishing or for a species without maturity.
_NOTHING = 1e-100
# Derivatives taken at once: few enough for the work to stay in the processor's cache.
_BATCH = 16
# The slopes of log B0 hardly depend on the random draws, and their memory grows with each replicate.
_SLOPE_REPLICATES = 20


class Interval(NamedTuple):
    """An estimate and its 95% bounds."""

    estimate: np.ndarray
    low: np.ndarray
    high: np.ndarray


class LogLinear(NamedTuple):
    """The log of a quantity at the fit, and its derivatives, which have one more axis at the end."""

    log: np.ndarray
    by_theta: np.ndarray
    by_states: np.ndarray

    def standard_errors(self, fit: Fit) -> np.ndarray:
        """Those of the log."""
        by_theta = self.by_theta.reshape(self.log.size, fit.theta.size)
        by_states = self.by_states.reshape(self.log.size, fit.states.size)
        return fit.delta_standard_errors(by_theta, by_states).reshape(self.log.shape)

    def interval(self, fit: Fit) -> Interval:
        """On the natural scale."""
        margin = NINETY_FIVE_PERCENT * self.standard_errors(fit)
        is_zero = self.log < np.log(2 * _NOTHING)
        with np.errstate(over="ignore"):
            return Interval(*(np.where(is_zero, 0.0, np.exp(self.log + m)) for m in (0.0, -margin, margin)))


def _log(value: jax.Array) -> jax.Array:
    return jnp.log(jnp.maximum(value, _NOTHING))


def _log_quantities(
    model: Model, theta: jax.Array, states: jax.Array, inputs: Inputs
) -> dict[str, jax.Array]:
    values, numbers = unfold(model, theta, states, inputs)
    biology = inputs.data.biology
    now = dynamics.conditions(model, values, biology)
    predation = dynamics.predation(model, now, numbers)
    mortality = now.fishing + now.residual + predation
    quantities = {
        **dynamics.stock_summary(model, now, biology, numbers, mortality),
        "last_numbers": numbers[-1],
        "predation": predation,
    }
    if model.predators:
        quantities["eaten"] = dynamics.food_eaten(model, now, numbers)
        quantities["killed"] = dynamics.prey_killed(model, now, numbers, mortality)
    return {name: _log(value) for name, value in quantities.items()}


@partial(jit, static=0)
def _with_slopes(
    model: Model, theta: jax.Array, states: jax.Array, inputs: Inputs, directions: jax.Array
) -> tuple[dict[str, jax.Array], dict[str, jax.Array]]:
    def along(direction: jax.Array) -> tuple[dict[str, jax.Array], dict[str, jax.Array]]:
        tangents = direction[: theta.size], direction[theta.size :].reshape(states.shape)
        return jax.jvp(lambda t, u: _log_quantities(model, t, u, inputs), (theta, states), tangents)

    return jax.vmap(along, out_axes=(None, -1))(directions)


def linearise(assessment: Assessment) -> dict[str, LogLinear]:
    """The quantities that get intervals.

    They are `ssb`, `fbar`, `recruitment` and `biomass` [T, S], `last_numbers` [S, A] and `predation`
    [T, S, A]; and, if there are predators, `eaten` [T, J, S + 1] and `killed` [T, J, S].
    """
    fit, model = assessment.fit, assessment.model.canonical()
    states = fit.states.reshape(assessment.joint.shape)
    count = fit.theta.size + fit.states.size
    batches = []
    for first in range(0, count, _BATCH):
        directions = np.eye(_BATCH, count, first)
        logs, slopes = jax.device_get(
            _with_slopes(model, fit.theta, states, assessment.joint.data, directions)
        )
        batches.append(slopes)
    quantities = {}
    for name, log in logs.items():
        jacobian = np.concatenate([batch[name] for batch in batches], axis=-1)
        quantities[name] = LogLinear(
            log, jacobian[..., : fit.theta.size], jacobian[..., fit.theta.size : count]
        )
    return quantities


@partial(jit, static=0)
def _log_b0_slopes(
    model: Model, point: dict[str, jax.Array], given: Values, biology: Biology, normals: projection.Normals
) -> dict[str, jax.Array]:
    def log_b0(point: dict[str, jax.Array]) -> jax.Array:
        values = layout_of(model).unpack(point["theta"], given)
        futures = projection.futures(model, values, jnp.exp(point["recruitment"]), normals)
        unfished = values | {"f": jnp.zeros((1, model.fisheries))}
        return _log(projection.mean_ssb(model, unfished, biology, jnp.exp(point["last_numbers"]), *futures))

    return jax.jacrev(log_b0)(point)


def linearise_unfished_biomass(
    assessment: Assessment, quantities: dict[str, LogLinear], horizon: projection.Horizon
) -> LogLinear:
    """B0 [S], which depends on the fixed effects, the past recruits and the numbers that it starts from."""
    model, biology = assessment.model, assessment.biology
    b0 = projection.unfished_biomass(model, assessment.values, biology, assessment.history.numbers, horizon)
    fewer = projection.Horizon(horizon.years, min(horizon.replicates, _SLOPE_REPLICATES), horizon.seed)
    through = ("recruitment", "last_numbers")
    point = {"theta": assessment.fit.theta, **{name: quantities[name].log for name in through}}
    normals = projection.standard_normals(model, fewer)
    slopes = jax.device_get(
        _log_b0_slopes(model.canonical(), point, assessment.joint.data.given, biology.averaged(), normals)
    )
    return LogLinear(
        np.log(np.maximum(b0, _NOTHING)),
        np.sum([np.tensordot(slopes[name], quantities[name].by_theta) for name in through], axis=0)
        + slopes["theta"],
        np.sum([np.tensordot(slopes[name], quantities[name].by_states) for name in through], axis=0),
    )


def last_depletion(ssb: LogLinear, b0: LogLinear) -> LogLinear:
    """The last year's SSB / B0 [S]. The two errors are correlated, so it is often surer than either."""
    return LogLinear(*(of_ssb[-1] - of_b0 for of_ssb, of_b0 in zip(ssb, b0, strict=True)))
