"""Exact derivatives of the joint likelihood, to third order, for equations of one common form.

Each equation of the model says that a residual is normal with mean zero:

    r = constant + Σ ±state − link(log S),    S = Σ over terms of N·h(F),

where h is a fraction that survives or is caught. A term depends on two states only, log N and log F. So with
b and C the gradient and Hessian of S divided by S, C is made of 2 × 2 blocks, and

    ∇r = ±1 − ψ₁·b,    ∇²r = −ψ₂·b·bᵀ − ψ₁·C,    where ψₖ = Sᵏ·dᵏlink/dSᵏ.

With residuals of precision P and s = P·r, J = ½·rᵀs + constants and H = Σ Pᵢⱼ·∇rᵢ·∇rⱼᵀ + Σ sᵢ·∇²rᵢ.

An equation's states lie in consecutive slots: the linear ones, then log N and log F of each term.
Nothing here depends on the size of a stock, so it compiles once for all.
"""

import math

import numpy as np

from assess.engine import Array
from assess.engine.compiled import compiled
from assess.single.stock import Integers

# Links, of L = log S and a parameter x.
IDENTITY = 0
POWER = 1  # eˣ·L
RICKER = 2  # L − e^(x + L)
BEVERTON_HOLT = 3  # L − log(1 + e^(x + L))

# log h is level − exposure·F, but for this exposure, which means Baranov's equation with M as the level.
CAUGHT = -1.0


@compiled
def _term(log_f: float, level: float, exposure: float) -> tuple[float, float, float, float]:
    """log h, and the first three derivatives of h by log F, each divided by h."""
    f = math.exp(log_f)
    if exposure == CAUGHT:
        z = f + level
        odds = 1.0 / math.expm1(z)
        share, p, q = f / z, f * odds, f * (1.0 + odds)
        first, second = p - share, share * share - p * q
        third = p * q * (p + q) - 2.0 * share * share * share
        log_h = log_f - math.log(z * (1.0 + odds))
        g1, g2, g3 = 1.0 + first, first + second, first + 3.0 * second + third
    else:
        g1 = g2 = g3 = -exposure * f
        log_h = level + g1
    return log_h, g1, g2 + g1 * g1, g3 + g1 * (3.0 * g2 + g1 * g1)


@compiled
def _link(kind: int, log_sum: float, x: float, psi: Array) -> None:
    """Fill `psi` with ψ₀ to ψ₃, then the derivatives of ψ₀ to ψ₂ by x."""
    if kind == POWER:
        power = math.exp(x)
        d0, d1, d2, d3 = power * log_sum, power, 0.0, 0.0
        x0, x1, x2 = d0, d1, 0.0
    else:
        loss = l1 = l2 = l3 = 0.0
        if kind == RICKER:
            loss = l1 = l2 = l3 = math.exp(x + log_sum)
        elif kind == BEVERTON_HOLT:
            crowding = math.exp(x + log_sum)
            loss, l1 = math.log1p(crowding), crowding / (1.0 + crowding)
            l2 = l1 / (1.0 + crowding)
            l3 = l2 * (1.0 - 2.0 * l1)
        d0, d1, d2, d3 = log_sum - loss, 1.0 - l1, -l2, -l3
        x0, x1, x2 = -l1, -l2, -l3
    psi[0], psi[1], psi[2], psi[3] = d0, d1, d2 - d1, d3 - 3.0 * d2 + 2.0 * d1
    psi[4], psi[5], psi[6] = x0, x1, x2 - x1


@compiled
def residuals(
    states: Array,
    constant: Array,
    link_parameter: Array,
    link: Integers,
    slot_start: Integers,
    term_start: Integers,
    slot_state: Integers,
    slot_sign: Array,
    slot_level: Array,
) -> tuple[Array, Array, Array, Array, Array]:
    """r and ψ by equation; by slot, ∇r, b, and in a term's two slots the higher derivatives of S by log F."""
    residual, psi = np.empty(len(link)), np.zeros((len(link), 7))
    jacobian, b, higher = np.empty(len(slot_state)), np.zeros(len(slot_state)), np.zeros(len(slot_state))
    for row in range(len(link)):
        total, first, end = constant[row], term_start[row], slot_start[row + 1]
        for slot in range(slot_start[row], first):
            jacobian[slot] = slot_sign[slot]
            total += slot_sign[slot] * states[slot_state[slot]]
        if first < end:
            largest = -np.inf
            for n in range(first, end, 2):
                log_h, b[n + 1], higher[n], higher[n + 1] = _term(
                    states[slot_state[n + 1]], slot_level[n], slot_level[n + 1]
                )
                b[n] = states[slot_state[n]] + log_h
                largest = b[n] if b[n] > largest else largest
            log_sum = b[first]
            if end - first > 2:
                scaled = 0.0
                for n in range(first, end, 2):
                    scaled += math.exp(b[n] - largest)
                log_sum = largest + math.log(scaled)
            _link(link[row], log_sum, link_parameter[row], psi[row])
            total -= psi[row, 0]
            for n in range(first, end, 2):
                b[n] = math.exp(b[n] - log_sum) if end - first > 2 else 1.0
                b[n + 1] *= b[n]
                higher[n] *= b[n]
                higher[n + 1] *= b[n]
                jacobian[n], jacobian[n + 1] = -psi[row, 1] * b[n], -psi[row, 1] * b[n + 1]
        residual[row] = total
    return residual, psi, jacobian, b, higher


@compiled
def assemble(
    gradient: Array,
    band: Array,
    score: Array,
    local: tuple[Array, Array, Array, Array, Array],
    slots: tuple[Integers, Integers, Integers],
    pairs: tuple[Integers, Integers, Array],
) -> None:
    """Add ∂J/∂u, H and s = P·r to the first three arguments."""
    residual, psi, jacobian, b, higher = local
    slot_start, term_start, state = slots
    left, right, precision = pairs
    for pair in range(len(left)):
        i, j = left[pair], right[pair]
        score[i] += precision[pair] * residual[j]
        for p in range(slot_start[i], slot_start[i + 1]):
            weight = precision[pair] * jacobian[p]
            for q in range(slot_start[j], slot_start[j + 1]):
                if state[q] >= state[p]:
                    band[state[p], state[q] - state[p]] += weight * jacobian[q]
    for row in range(len(residual)):
        first, end = term_start[row], slot_start[row + 1]
        for p in range(slot_start[row], end):
            gradient[state[p]] += score[row] * jacobian[p]
        for p in range(first, end):
            for q in range(first, end):
                if state[q] >= state[p]:
                    curve = psi[row, 2] * b[p] * b[q]
                    if (p - first) // 2 == (q - first) // 2:
                        order = (p - first) % 2 + (q - first) % 2
                        n = p - (p - first) % 2
                        curve += psi[row, 1] * (higher[n] if order == 2 else b[n + order])
                    band[state[p], state[q] - state[p]] -= score[row] * curve


@compiled
def _entry(band: Array, i: int, j: int) -> float:
    return band[i, j - i] if j >= i else band[j, i - j]


@compiled
def trace_terms(
    weights: Array,
    score: Array,
    local: tuple[Array, Array, Array, Array, Array],
    slots: tuple[Integers, Integers, Integers],
    pairs: tuple[Integers, Integers, Array],
) -> tuple[Array, Array, Array, Array]:
    """The pieces of the derivative of ½·tr(W·H) = ½·Σ Pᵢⱼ·∇rᵢᵀ·W·∇rⱼ + ½·Σ sᵢ·tr(W·∇²rᵢ).

    Returns ∇rᵢᵀ·W·∇rⱼ by pair, tr(W·∇²r) by equation, and the derivatives at constant P and s by each slot's
    state and by each equation's link parameter.
    """
    _, psi, jacobian, b, higher = local
    slot_start, term_start, state = slots
    left, right, precision = pairs
    spread, bend = np.zeros(len(left)), np.zeros(len(score))
    by_slot, by_link = np.zeros(len(state)), np.zeros(len(score))
    y, wb = np.zeros(len(state)), np.zeros(len(state))  # Σⱼ Pᵢⱼ·W·∇rⱼ, and W·b
    for pair in range(len(left)):
        i, j = left[pair], right[pair]
        for p in range(slot_start[i], slot_start[i + 1]):
            total = 0.0
            for q in range(slot_start[j], slot_start[j + 1]):
                total += _entry(weights, state[p], state[q]) * jacobian[q]
            spread[pair] += jacobian[p] * total
            y[p] += precision[pair] * total
    for row in range(len(score)):
        first, end = term_start[row], slot_start[row + 1]
        bwb = by = wc = 0.0
        for p in range(first, end):
            for q in range(first, end):
                wb[p] += _entry(weights, state[p], state[q]) * b[q]
            bwb += b[p] * wb[p]
            by += b[p] * y[p]
        for n in range(first, end, 2):
            # These two slots briefly hold the third derivatives of S contracted with W.
            f = n + 1
            nn, nf, ff = weights[state[n], 0], _entry(weights, state[n], state[f]), weights[state[f], 0]
            by_slot[n] = nn * b[n] + 2.0 * nf * b[f] + ff * higher[n]
            by_slot[f] = nn * b[f] + 2.0 * nf * higher[n] + ff * higher[f]
            wc += by_slot[n]
        half, psi1, psi2, psi3 = 0.5 * score[row], psi[row, 1], psi[row, 2], psi[row, 3]
        bend[row] = -psi2 * bwb - psi1 * wc
        by_link[row] = -psi[row, 5] * (by + half * wc) - psi[row, 6] * half * bwb
        along_b = psi2 * (by + half * wc) + psi3 * half * bwb
        for n in range(first, end, 2):
            f = n + 1
            on_n, on_f = psi1 * y[n] + 2.0 * half * psi2 * wb[n], psi1 * y[f] + 2.0 * half * psi2 * wb[f]
            by_slot[n] = -(along_b * b[n] + b[n] * on_n + b[f] * on_f + half * psi1 * by_slot[n])
            by_slot[f] = -(along_b * b[f] + b[f] * on_n + higher[n] * on_f + half * psi1 * by_slot[f])
    return spread, bend, by_slot, by_link


@compiled
def sparse_times(rows: Integers, columns: Integers, values: Array, dense: Array, height: int) -> Array:
    """The product of a sparse matrix, given by its entries, and a dense one."""
    product = np.zeros((height, dense.shape[1]))
    for entry in range(len(values)):
        row, column, value = rows[entry], columns[entry], values[entry]
        for k in range(dense.shape[1]):
            product[row, k] += value * dense[column, k]
    return product
