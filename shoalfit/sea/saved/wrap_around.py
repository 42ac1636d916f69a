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
    """The most that the wrap-around changes any fish's food or deaths at the start, as a share of them."""
    if body.kernel_array is not None:
        return 0.0
    without, wrapped = (
        feeding_of(replace(body, kernel_wraps=wraps), body.initial_n, body.initial_resource)
        for wraps in (False, True)
    )
    deaths = wrapped.predation_mortality + np.abs(body.background_mortality)
    with np.errstate(divide="ignore", invalid="ignore"):
        change = np.fmax(
            np.abs(1 - without.encounter / wrapped.encounter),
            np.abs(wrapped.predation_mortality - without.predation_mortality) / deaths,
        )
    return float(np.nan_to_num(change, posinf=1)[body.alive].max())


def wraps_by_effect(effect: float, marked: bool | None) -> bool:
    """Whether a run should wrap. An exported model's mark holds unless the model has since changed much."""
    if marked is None:
        return effect > NOTICEABLE
    return marked or effect > LARGE
