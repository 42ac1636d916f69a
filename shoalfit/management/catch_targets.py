"""The fishing rates that take given catches in one year."""

from collections.abc import Callable

import numpy as np

from calibrate.posterior.process import Floats

TOLERANCE = 1e-6  # of each catch
_LOWEST_START = 0.05  # per year
_SECANT_STEPS = 15
_MOST_STEPS = 200
_LEAST_ELASTICITY = 0.1


def rates_for_catches(
    catches_at: Callable[[Floats], Floats], targets: Floats, rates: Floats, highest_rate: float
) -> Floats:
    """`rates`, changed for each species whose target is not NaN so that the year's catch equals it.

    All arrays are by species. Where even `highest_rate` takes too little, that is the rate. The species are
    solved together, since each one's fishing changes the others' food and predators.
    """
    sought = targets > 0
    rates = np.where(targets == 0, 0.0, rates)
    rates[sought] = np.clip(rates[sought], min(_LOWEST_START, highest_rate), highest_rate)
    before = None
    for step in range(_MOST_STEPS if sought.any() else 0):
        with np.errstate(divide="ignore"):
            log_rate = np.log(rates[sought])
            log_excess = np.maximum(np.log(catches_at(rates)[sought] / targets[sought]), -700)
        is_capped = (rates[sought] >= highest_rate) & (log_excess < 0)
        if (is_capped | (np.abs(log_excess) < TOLERANCE)).all():
            break
        # A catch grows less than in proportion to its rate, so an elasticity of 1 never overshoots. The
        # secant's is far quicker, and that safe one takes over if the species keep upsetting each other.
        elasticity = np.ones(log_rate.size)
        if before is not None and step < _SECANT_STEPS:
            moved = log_rate - before["log_rate"]
            np.divide(log_excess - before["log_excess"], moved, out=elasticity, where=moved != 0)
            elasticity = np.clip(elasticity, _LEAST_ELASTICITY, 1.0)
        before = {"log_rate": log_rate, "log_excess": log_excess}
        log_next = log_rate - log_excess / elasticity
        rates[sought] = np.where(
            log_next < np.log(highest_rate), np.exp(np.minimum(log_next, 700)), highest_rate
        )
    return rates
