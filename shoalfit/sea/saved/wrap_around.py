"""Whether to copy a flaw of mizer's: its Fourier transform lets a predator eat prey heavier than itself.

A model that was tuned in mizer was tuned with that food. But copying it costs time, and most models never
notice it.
"""

from dataclasses import replace

import numpy as np

from spectrum.physiology import Physiology
from spectrum.rates import feeding_of

# The entry of `metadata` in which an exported model says whether shoalfit ran it with the wrap-around.
WRAP_MARK = "shoalfit_kernel_wraps"
# On real models, the wrap-around moves 20 years' biomass by up to twice its `wrap_effect`.
NOTICEABLE = 5e-5
LARGE = 1e-3


def wrap_effect(body: Physiology) -> float:
    """The `rate_change` that the wrap-around makes."""
    if body.kernel_array is not None:
        return 0.0
    below = body.grid.w_full.size - body.grid.no_w
    prey_end = below + body.end if body.prey_end is None else body.prey_end  # mizer always has this rule
    return rate_change(*(replace(body, kernel_wraps=wraps, prey_end=prey_end) for wraps in (True, False)))


def rate_change(body: Physiology, changed: Physiology) -> float:
    """The largest share by which two versions of a model differ in any fish's food or deaths at first."""
    one, other = (feeding_of(each, body.initial_n, body.initial_resource) for each in (body, changed))
    deaths = one.predation_mortality + np.abs(body.background_mortality)
    with np.errstate(divide="ignore", invalid="ignore"):
        change = np.fmax(
            np.abs(1 - other.encounter / one.encounter),
            np.abs(other.predation_mortality - one.predation_mortality) / deaths,
        )
    return float(np.nan_to_num(change, posinf=1)[body.alive].max())


def wraps_by_effect(effect: float, marked: bool | None) -> bool:
    """Whether a run should wrap. An exported model's mark holds unless the model has since changed much."""
    if marked is None:
        return effect > NOTICEABLE
    return marked or effect > LARGE
