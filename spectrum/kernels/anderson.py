"""Anderson acceleration of a fixed-point iteration x <- g(x) (Walker & Ni 2011)."""

import math
from typing import NamedTuple

from spectrum.kernels.compile import kernel
from spectrum.kernels.layout import Floats, Precision, aligned_zeros
from spectrum.kernels.simd import LANES, fma, lanes, splat, total

MEMORY = 30
RIDGE = 1e-12  # keeps the normal equations of nearly parallel differences solvable


class History(NamedTuple):
    weight: Floats  # makes the residual's elements comparable
    residual: Floats  # weight (g(x) - x) at the last iterate
    target: Floats  # where plain iteration would have gone from the last iterate
    residual_changes: Floats
    target_changes: Floats
    cholesky: Floats  # of the residual changes' Gram matrix
    projection: Floats  # of the residual on each change
    coefficients: Floats


def new_history(size: int, precision: Precision) -> History:
    """The iterates are kept in that precision. The weights and the least squares are always in double."""
    return History(
        weight=aligned_zeros(size),
        residual=aligned_zeros(size, precision=precision),
        target=aligned_zeros(size, precision=precision),
        residual_changes=aligned_zeros(MEMORY, size, precision=precision),
        target_changes=aligned_zeros(MEMORY, size, precision=precision),
        cholesky=aligned_zeros(MEMORY, MEMORY),
        projection=aligned_zeros(MEMORY),
        coefficients=aligned_zeros(MEMORY),
    )


@kernel
def _dot(left: Floats, right: Floats) -> float:
    even = odd = splat(0.0)
    for k in range(0, left.size, 2 * LANES):
        even = fma(left[lanes(k)], right[lanes(k)], even)
        odd = fma(left[lanes(k + LANES)], right[lanes(k + LANES)], odd)
    return total(even + odd)


@kernel
def accelerate(history: History, seen: int, damping: float, x: Floats, mapped: Floats) -> float:
    """Move x to the next iterate, given mapped = g(x) and the number of iterates `seen` before, at most
    MEMORY.

    Returns the size of the weighted residual at the old x.
    """
    newest = max(seen - 1, 0)
    residual_change, target_change = history.residual_changes[newest], history.target_changes[newest]
    for k in range(0, x.size, LANES):
        at = lanes(k)
        residual, target = history.weight[at] * (mapped[at] - x[at]), fma(damping, mapped[at] - x[at], x[at])
        residual_change[at], target_change[at] = residual - history.residual[at], target - history.target[at]
        history.residual[at], history.target[at], x[at] = residual, target, target

    # Least squares for the mix of past changes that best cancels the residual, by a growing Cholesky factor.
    factor, solution = history.cholesky, history.coefficients
    for j in range(seen):
        overlap = _dot(history.residual_changes[j], residual_change)
        history.projection[j] += overlap
        remainder = overlap
        for m in range(j):
            remainder -= factor[newest, m] * factor[j, m]
        if j < newest:
            factor[newest, j] = remainder / factor[j, j]
        else:
            factor[j, j] = math.sqrt(max(remainder, 0.0) + RIDGE * overlap + 1e-300)
            history.projection[j] = _dot(residual_change, history.residual)
    for j in range(seen):
        solution[j] = history.projection[j]
        for m in range(j):
            solution[j] -= factor[j, m] * solution[m]
        solution[j] /= factor[j, j]
    for j in range(seen - 1, -1, -1):
        for m in range(j + 1, seen):
            solution[j] -= factor[m, j] * solution[m]
        solution[j] /= factor[j, j]
        change, amount = history.target_changes[j], -solution[j]
        for k in range(0, x.size, LANES):
            x[lanes(k)] = fma(amount, change[lanes(k)], x[lanes(k)])
    return math.sqrt(_dot(history.residual, history.residual))
