"""The population equations on plain arrays with age as the last axis, for reporting and simulation."""

from types import ModuleType
from typing import Any

import numpy as np

from assess.engine import Array
from assess.single.configuration import Recruitment
from assess.single.stock import Biology


def baranov_catch(numbers: Array, f: Array, m: Array) -> Array:
    """C = N·F/Z·(1 − e^−Z)."""
    z = np.maximum(f + m, 1e-300)
    return numbers * f / z * -np.expm1(-z)


def spawning_biomass_at_age(numbers: Array, f: Array, biology: Biology) -> Array:
    """The weight of the mature fish that are alive at spawning time."""
    mortality = biology.f_before_spawning * f + biology.m_before_spawning * biology.natural_mortality
    return numbers * biology.maturity * biology.stock_weight * np.exp(-mortality)


def log_survivors(log_numbers: Array, z: Array, plus_group: bool) -> Array:
    """Next year's expected log numbers at every age but the youngest."""
    alive = log_numbers - z
    older = alive[..., :-1].copy()
    if plus_group:
        older[..., -1] = np.logaddexp(alive[..., -2], alive[..., -1])
    return older


def expected_log_recruits(model: Recruitment, rec_pars: Any, parents: Any, xp: ModuleType = np) -> Any:
    """`parents` is the SSB for a curve, and otherwise the log recruitment of the year before.

    For constant recruitment, `rec_pars` holds only the mean of the year's period. `xp` is NumPy or jax.numpy.
    """
    if model == Recruitment.RANDOM_WALK:
        return parents
    if model == Recruitment.CONSTANT:
        return rec_pars[0] + xp.zeros_like(parents)
    if model == Recruitment.AUTOREGRESSIVE:
        return rec_pars[0] + xp.tanh(rec_pars[1] / 2) * (parents - rec_pars[0])
    if model == Recruitment.HOCKEY_STICK:
        return rec_pars[0] + xp.minimum(xp.log(parents) - rec_pars[1], 0.0)
    if model == Recruitment.SMOOTH_HOCKEY_STICK:
        bend, rounding = xp.exp(rec_pars[0]), xp.exp(2 * rec_pars[2]) / 4
        shape = parents + xp.sqrt(bend**2 + rounding) - xp.sqrt((parents - bend) ** 2 + rounding)
        return rec_pars[1] + xp.log(shape)
    crowding = xp.exp(rec_pars[1]) * parents
    return rec_pars[0] + xp.log(parents) - (crowding if model == Recruitment.RICKER else xp.log1p(crowding))
