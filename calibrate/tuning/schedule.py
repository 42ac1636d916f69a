"""When and how fast proposals are tuned, during burn-in only.

    share of the burn-in   0  .04  .1   .18     .3        .48         .7              1
    curvature              |---|----|----|-------|----------|-----------|
                           each replaces the last   averaged with the last   final
    draws for the metric            |===================================|
    approximation's error  a constant; lenient second stage |  with slopes; exact second stage
    sizes of proposals     steered all the time, and ever more gently once the shapes are final

At each mark the chains wait for one another, and their shared proposals are made anew. At the end they
wait once more, to share the gradient move's step size: its mean over all chains since the first slopes.
"""

from dataclasses import dataclass

import numpy as np

from calibrate.posterior.process import Floats

_REPLACING = (0.0, 0.04, 0.1, 0.18)  # the chains are still on their way
_AVERAGING = (0.3, 0.48, 0.7)  # so that a proposal suits everywhere the chains go
_FIRST_VISIT = 0.1
_FIRST_SLOPES = 0.48
_FEWEST_ITERATIONS_BETWEEN = 3
_MOST_VISITS = 2400  # over all chains; every checkpoint of the burn-in holds them


@dataclass(frozen=True)
class Retuning:
    """One mark of the schedule."""

    weight: float  # of the new curvature in the running mean
    with_slopes: bool  # whether the approximation's error is measured with its slopes
    is_final: bool


def retunings(burn_in: int) -> dict[int, Retuning]:
    """By the iteration before which each is made."""
    weights = {0: 1.0}
    averaged = 1
    for share in (*_REPLACING, *_AVERAGING):
        iteration = int(share * burn_in)
        if iteration - max(weights) >= _FEWEST_ITERATIONS_BETWEEN:
            averaged = averaged + 1 if share in _AVERAGING else 1
            weights[iteration] = max(1 / averaged, 1 / 3)
    last = max(weights)
    first_slopes = min(int(_FIRST_SLOPES * burn_in), last)
    return {at: Retuning(weight, at >= first_slopes, at == last) for at, weight in weights.items()}


def visiting_iterations(burn_in: int, chains: int) -> range:
    """Those whose points and gradients are kept for the metric."""
    first, last = int(_FIRST_VISIT * burn_in), max(retunings(burn_in))
    return range(first, last, max(last - first, 0) * chains // _MOST_VISITS + 1)


def steered(log_scale: Floats, excess: Floats | float, iteration: int, burn_in: int) -> Floats:
    """One step of stochastic approximation (Robbins & Monro 1951) towards a move's target rate.

    The gain starts high, and falls slowly while the shapes change and faster once they are final.
    """
    settling = max(iteration - _AVERAGING[-1] * burn_in, 0.0)
    gain = max(1.5 / (1 + iteration / 3) ** 0.5, 0.3) / (1 + settling / 10) ** 0.75
    return np.clip(log_scale + gain * excess, -20.0, 3.0)
