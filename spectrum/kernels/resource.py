"""The resource's step at a fixed mortality μ, and its reverse. ρ is its rate of renewal, c its capacity.

A step of infinite length gives the steady state.
"""

import math

from spectrum.kernels.compile import inlined, kernel
from spectrum.kernels.layout import LOGISTIC, SEMICHEMOSTAT, Biology, Floats
from spectrum.kernels.simd import LANES, Vector, fma, lanes, splat, zero_unless_above

FULL_RECOVERY = 40.0  # exp(-40) is below the precision of a double
_EXP_SERIES = tuple(1 / math.factorial(degree) for degree in range(9, -1, -1))
_LARGEST_EXPONENT = 300.0  # a logistic resource that falls faster than this is gone all the same


@inlined
def _decay(turnover: Vector) -> Vector:
    """exp(-turnover) for a vector, which math.exp cannot take: the 64th power of a series, within 1e-14."""
    x = turnover * (-1.0 / 64)
    power = splat(0.0)
    for coefficient in _EXP_SERIES:
        power = fma(power, x, coefficient)
    for _ in range(6):
        power = power * power
    return zero_unless_above(power, FULL_RECOVERY - turnover, 0.0)


@kernel
def _logistic(
    renewal: float, capacity: float, mortality: float, dt: float, now: float
) -> tuple[float, float, float]:
    """One bin after a step of dR/dt = (ρ - μ) R - ρ R² / c, and its derivatives by R and by μ."""
    net = renewal - mortality
    if renewal == 0.0:  # the usual formula is 0/0, and the resource stays as it is
        return (capacity, 0.0, 0.0) if dt == math.inf else (now, 1.0, 0.0)
    if capacity == 0.0:
        return 0.0, 0.0, 0.0
    if dt == math.inf:
        return (capacity * net / renewal, 0.0, -capacity / renewal) if net > 0.0 else (0.0, 0.0, 0.0)
    exponent = min(-net * dt, _LARGEST_EXPONENT)
    decay = math.exp(exponent)
    span = -math.expm1(exponent) / net if net != 0.0 else dt  # the integral of exp(-net t) over the step
    span_by_net = (dt * decay - span) / net if abs(exponent) > 1e-6 else -dt * dt / 2
    crowding = now * renewal / capacity
    divisor = decay + crowding * span
    return now / divisor, decay / divisor**2, now * (crowding * span_by_net - dt * decay) / divisor**2


@inlined
def renew_resource(
    end: int,
    bio: Biology,
    predation: Floats,
    dt: float,
    state: Floats,
    mortality: Floats,
    decay: Floats,
    out: Floats,
) -> None:
    """Step the resource's bins up to `end` from `state` to `out`, and keep their `mortality` and `decay`.

    In a semichemostat, R' = R* + (R - R*) exp(-(ρ + μ) dt), with R* = ρ c / (ρ + μ). A constant resource has
    its capacity as its steady state.
    """
    if bio.resource_dynamics == SEMICHEMOSTAT:
        for j in range(0, end, LANES):
            at = lanes(j)
            turnover = bio.renewal[at] + predation[at]
            decay[at] = _decay(turnover * dt)
            mortality[at] = predation[at]
            balance = bio.renewal[at] * bio.capacity[at] / turnover
            out[at] = fma(state[at] - balance, decay[at], balance)
        return
    for j in range(end):
        mortality[j] = predation[j]
        if bio.resource_dynamics == LOGISTIC:
            out[j] = _logistic(bio.renewal[j], bio.capacity[j], predation[j], dt, state[j])[0]
        else:
            out[j] = bio.capacity[j] if dt == math.inf else state[j]


@inlined
def reverse_resource(
    end: int,
    bio: Biology,
    mortality_bar: Floats,
    dt: float,
    state: Floats,
    mortality: Floats,
    decay: Floats,
    bar: Floats,
) -> None:
    """Turn `bar` from the derivative by the new resource into that by the old, and set `mortality_bar`."""
    if bio.resource_dynamics == SEMICHEMOSTAT:
        finite_dt = 0.0 if dt == math.inf else dt  # where the decay is 0
        for j in range(0, end, LANES):
            at = lanes(j)
            per_turnover = 1.0 / (bio.renewal[at] + mortality[at])
            balance = bio.renewal[at] * bio.capacity[at] * per_turnover
            slope = (decay[at] - 1.0) * balance * per_turnover - finite_dt * decay[at] * (state[at] - balance)
            mortality_bar[at] = bar[at] * slope
            bar[at] = bar[at] * decay[at]
        return
    for j in range(end):
        by_state, by_mortality = 0.0 if dt == math.inf else 1.0, 0.0
        if bio.resource_dynamics == LOGISTIC:
            _, by_state, by_mortality = _logistic(bio.renewal[j], bio.capacity[j], mortality[j], dt, state[j])
        mortality_bar[j] = bar[j] * by_mortality
        bar[j] *= by_state
