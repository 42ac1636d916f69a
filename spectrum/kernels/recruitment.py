"""Recruits from eggs.

Each function has one scale S for a species: R_max, 1 / ricker_b, 1 / sheperd_b, or the constant recruitment.
With E eggs and x = E / S, the recruits are E / (1 + x), E exp(-x), E / (1 + x^power), or S.
"""

import math

from spectrum.kernels.compile import inlined
from spectrum.kernels.layout import BEVERTON_HOLT, RICKER, SHEPHERD, Biology, RateDerivatives


@inlined
def _with_slopes(bio: Biology, species: int, eggs: float) -> tuple[float, float, float]:
    """The recruits, and their derivatives by the eggs and by 1 / S."""
    per_scale = bio.per_r_max[species]
    crowding = eggs * per_scale
    if bio.recruitment_function == BEVERTON_HOLT:
        recruits = eggs / (1.0 + crowding)
        return recruits, 1.0 / (1.0 + crowding) ** 2, -(recruits**2)
    if bio.recruitment_function == RICKER:
        survival = math.exp(-crowding)
        return eggs * survival, survival * (1.0 - crowding), -survival * eggs**2
    if bio.recruitment_function == SHEPHERD:
        power = bio.shepherd_power[species]
        survival = 1.0 / (1.0 + crowding**power)
        fall = power * survival * (1.0 - survival)  # of the survival, by ln x
        return eggs * survival, survival - fall, -eggs * fall / per_scale if per_scale > 0.0 else 0.0
    return 1.0 / per_scale, 0.0, -1.0 / per_scale**2 if per_scale < math.inf else 0.0


@inlined
def recruits_of(bio: Biology, species: int, eggs: float) -> float:
    """Recruits a year, from eggs a year."""
    return _with_slopes(bio, species, bio.egg_scale[species] * eggs)[0]


@inlined
def reverse_recruits(
    bio: Biology, species: int, eggs: float, recruits_bar: float, bars: RateDerivatives
) -> float:
    """From the derivative by a species' recruits to that by its eggs."""
    _, by_eggs, by_per_scale = _with_slopes(bio, species, bio.egg_scale[species] * eggs)
    eggs_bar = recruits_bar * by_eggs * bio.egg_scale[species]
    bars.per_r_max[species] += recruits_bar * by_per_scale
    bars.log_egg_scale[species] += eggs_bar * eggs
    return eggs_bar


@inlined
def steady_level(bio: Biology, species: int, lifetime_eggs: float) -> tuple[float, float]:
    """The recruitment, as a share of S, that replaces itself when each recruit lays that many eggs in its
    life; and its derivative by them."""
    if bio.recruitment_function not in (BEVERTON_HOLT, RICKER, SHEPHERD):
        return 1.0, 0.0
    if not lifetime_eggs > 1.0:
        return 0.0, 0.0
    if bio.recruitment_function == BEVERTON_HOLT:
        return 1.0 - 1.0 / lifetime_eggs, 1.0 / lifetime_eggs**2
    if bio.recruitment_function == RICKER:
        log_eggs = math.log(lifetime_eggs)
        return log_eggs / lifetime_eggs, (1.0 - log_eggs) / lifetime_eggs**2
    power = bio.shepherd_power[species]
    level = (lifetime_eggs - 1.0) ** (1.0 / power) / lifetime_eggs
    return level, level * (1.0 / (power * (lifetime_eggs - 1.0)) - 1.0 / lifetime_eggs)
