"""Natural mortality by age, from mortality by size and the growth curves."""

from dataclasses import dataclass

import numpy as np

from calibrate.posterior.model import Floats
from calibrate.results.stored_run import Arrays
from shoalfit.management.seas import ManagedSea
from shoalfit.sea.outputs import GRAMS_PER_TONNE
from spectrum import Model, State
from spectrum.model import parts_of
from spectrum.rates import weight_at_age


@dataclass(frozen=True)
class Ages:
    """The settings of `mortality`."""

    ages: list[int]


def by_age(model: Model, state: State, ages: Floats) -> Floats:
    """Predation, background mortality and weight at mid-age, each by age and species, if this state lasted.

    A rate at age a is its integral along the growth curve from a to a + 1, so that exp(-M) survive that year.
    """
    body = parts_of(model).physiology
    rates = model.rates(state)
    result = np.empty((3, len(ages), len(model.species)))
    for s, (first, end) in enumerate(zip(body.first, body.end, strict=True)):
        with np.errstate(divide="ignore", over="ignore"):
            crossing = model.dw[first : end - 1] / rates.growth[s, first : end - 1]
            edges = np.concatenate([[0.0], np.cumsum(crossing), [np.inf]])  # the ages of entering each bin
        time_in_bin = np.diff(np.clip(edges, ages[:, None], ages[:, None] + 1), axis=1)
        result[0, :, s] = time_in_bin @ rates.predation_mortality[s, first:end]
        result[1, :, s] = time_in_bin @ rates.background_mortality[s, first:end]
    result[2] = weight_at_age(body, rates.growth, ages + 0.5).T
    return result


def natural_mortality(context: tuple[ManagedSea, Ages], draw: Arrays) -> Arrays:
    """Year by age by species. A year's value is the mean of those at its start and its end."""
    sea, settings = context
    model = sea.model(draw)
    history = sea.history(model, draw)
    at_turns = np.stack([by_age(model, state, np.array(settings.ages, float)) for state in history.states], 1)
    predation, background, weight = (at_turns[:, :-1] + at_turns[:, 1:]) / 2
    return {
        "predation": predation,
        "background": background,
        "weight": weight,
        "ssb_in_history": history.ssb / GRAMS_PER_TONNE,
    }
