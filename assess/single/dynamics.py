"""The population equations on plain arrays with age as the last axis, for reporting and simulation."""

import numpy as np

from assess.engine import Array
from assess.single.configuration import Recruitment
from assess.single.stock import Biology


def baranov_catch(numbers: Array, f: Array, m: Array) -> Array:
    """C = N·F/Z·(1 − e^−Z)."""
    z = np.maximum(f + m, 1e-300)
    return numbers * f / z * -np.expm1(-z)


def spawning_biomass_at_age(numbers: Array, f: Array, biology: Biology) -> Array:
    mortality = biology.f_before_spawning * f + biology.m_before_spawning * biology.natural_mortality
    return numbers * biology.maturity * biology.stock_weight * np.exp(-mortality)


def log_survivors(log_numbers: Array, z: Array, plus_group: bool) -> Array:
    """Next year's expected log numbers at every age but the youngest."""
    alive = log_numbers - z
    older = alive[..., :-1].copy()
    if plus_group:
        older[..., -1] = np.logaddexp(alive[..., -2], alive[..., -1])
    return older


def log_recruits(curve: Recruitment, alpha: float, beta: float, ssb: Array) -> Array:
    """Expected log recruitment on a Ricker or Beverton–Holt curve."""
    crowding = np.exp(beta) * ssb
    return alpha + np.log(ssb) - (crowding if curve == Recruitment.RICKER else np.log1p(crowding))
