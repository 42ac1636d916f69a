"""How F_MSY depends on the reproduction level, about which data usually say little.

The level is recruitment as a share of R_max. With Beverton-Holt recruitment, 1% fewer eggs give (1 - level)%
fewer recruits, so at a level near 1 fishing can take almost all the spawners at no cost.
"""

from dataclasses import replace

import numpy as np

from calibrate.results.stored_run import Arrays
from shoalfit.management.equilibrium import Equilibria, Search, best_reply
from shoalfit.management.seas import ManagedSea
from spectrum import Model, State
from spectrum.from_tables import with_r_max
from spectrum.model import model_from, parts_of

LEVELS = (0.3, 0.5, 0.7, 0.9, 0.99)
MOST_DRAWS = 20  # each costs about as much as all of its reference points


def with_level(model: Model, state: State, species: int, level: float) -> Model:
    """The model in which one species has that reproduction level in `state`, and the same recruits there."""
    parts = parts_of(model)
    rates = model.rates(state)
    recruits = rates.recruits[species]
    r_max = parts.r_max.copy()
    r_max[species] = recruits / level
    # R = E / (1 + E/R_max) then needs E = R / (1 - level) eggs, and eggs are in proportion to erepro.
    erepro = parts.physiology.erepro.copy()
    erepro[species] *= recruits / (1 - level) / rates.eggs[species]
    table = with_r_max(parts.species_table, "beverton_holt", r_max).assign(erepro=erepro)
    return model_from(
        parts._replace(physiology=replace(parts.physiology, erepro=erepro), r_max=r_max, species_table=table)
    )


def msy_by_reproduction_level(context: tuple[ManagedSea, Search], draw: Arrays) -> Arrays:
    """`own_level` by species, and `rate`, which is F_MSY by each of `LEVELS` and by species.

    Levels are those at the end of the spin-up, where a calibration defines them. One species' level changes
    at a time. A species that has died out there has NaN.
    """
    sea, search = context
    model = sea.model(draw)
    state = sea.spun_up(model, draw)
    fishing = sea.fishing(model, draw, search.status_quo_years)
    rates = model.rates(state)
    is_alive = (state.n @ (model.w * model.dw) > sea.scale.negligible) & (rates.recruits > 0)
    msy = np.full((len(LEVELS), len(sea.species)), np.nan)
    for species in np.flatnonzero(is_alive).tolist():
        for row, level in enumerate(LEVELS):
            equilibria = Equilibria(with_level(model, state, species, level), fishing, sea.scale, state)
            msy[row, species] = best_reply(equilibria.yields, fishing.status_quo, species, search.grid[::3])
    return {"own_level": np.where(is_alive, rates.recruits / parts_of(model).r_max, np.nan), "rate": msy}
