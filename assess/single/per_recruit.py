"""Reference points from a stock in equilibrium: spawners and yield per recruit, and the maximum yield."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from assess.engine import Array
from assess.single.dynamics import baranov_catch, spawning_biomass_at_age
from assess.single.stock import Biology

# Multipliers of the selectivity. Searches look along this grid first, so they find the lowest root and the
# highest peak of a curve that has several.
_GRID = np.append(0.0, np.geomspace(1e-4, 10, 400))


@dataclass(frozen=True)
class PerRecruit:
    """One recruit's life under constant fishing, at a multiplier of the selectivity.

    Each search returns a multiplier, or NaN if none up to 10 meets its condition.
    """

    selectivity: Array
    biology: Biology  # by age
    plus_group: bool
    yield_weight: Array  # what one fish that is caught adds to the yield, by age

    def numbers(self, multiplier: Array | float) -> Array:
        """The share of recruits that is alive at each age, which is the last axis."""
        z = np.multiply.outer(multiplier, self.selectivity) + self.biology.natural_mortality
        alive = np.exp(z - z.cumsum(axis=-1))
        if self.plus_group:
            with np.errstate(divide="ignore"):
                alive[..., -1] /= -np.expm1(-z[..., -1])
        return alive

    def spawners(self, multiplier: Array | float) -> Array:
        """SSB per recruit, at spawning time."""
        f = np.multiply.outer(multiplier, self.selectivity)
        return spawning_biomass_at_age(self.numbers(multiplier), f, self.biology).sum(axis=-1)

    def spawner_share(self, multiplier: Array | float) -> Array:
        """The spawning potential ratio: SSB per recruit over that without fishing."""
        with np.errstate(invalid="ignore"):
            return self.spawners(multiplier) / self.spawners(0.0)

    def yields(self, multiplier: Array | float) -> Array:
        """Yield per recruit."""
        f = np.multiply.outer(multiplier, self.selectivity)
        return baranov_catch(self.numbers(multiplier), f, self.biology.natural_mortality) @ self.yield_weight

    def at_spawner_share(self, share: float) -> float:
        """F40% for a share of 0.4."""
        return _first_root(lambda multiplier: self.spawner_share(multiplier) - share)

    def at_tenth_of_slope(self) -> float:
        """F0.1, where yield per recruit rises a tenth as fast as it does without fishing."""

        def slope(multiplier: Array | float) -> Array:
            return (self.yields(multiplier + 1e-7) - self.yields(multiplier)) / 1e-7

        return _first_root(lambda multiplier: slope(multiplier) - 0.1 * slope(0.0))

    def at_most_yield(self) -> float:
        """Fmax, where yield per recruit is highest."""
        return _peak(self.yields)


@dataclass(frozen=True)
class Equilibrium:
    """A stock whose recruits follow a curve without error."""

    per_recruit: PerRecruit
    log_recruits: Callable[[Array], Array]  # of the SSB
    typical_ssb: float  # gives the search its scale

    @cached_property
    def _log_ssb_range(self) -> tuple[float, float]:
        return np.log(self.typical_ssb) - 20, np.log(self.typical_ssb) + 20

    def recruits(self, multiplier: Array | float) -> Array:
        """The recruitment whose own spawners reproduce it, or 0 if the stock dies out."""
        spawners = self.per_recruit.spawners(multiplier)
        low, high = (np.full(np.shape(spawners), end) for end in self._log_ssb_range)

        def grows(log_ssb: Array) -> np.ndarray:
            return self.log_recruits(np.exp(log_ssb)) + np.log(spawners) > log_ssb

        survives = grows(low)
        # Recruits per spawner fall as the SSB rises, so bisection finds the only root.
        for _ in range(60):
            middle = (low + high) / 2
            above = grows(middle)
            low, high = np.where(above, middle, low), np.where(above, high, middle)
        return np.where(survives, np.exp(low) / spawners, 0.0)

    def yields(self, multiplier: Array | float) -> Array:
        return self.recruits(multiplier) * self.per_recruit.yields(multiplier)

    def at_most_yield(self) -> float:
        """F_MSY, as a multiplier of the selectivity."""
        best = _peak(self.yields)
        # A hockey stick's yield can rise until the stock crashes. Stay on the side that survives.
        return best if self.recruits(best) > 0 else best * (1 - 1e-6)


def _first_root(falling: Callable[[Array | float], Array]) -> float:
    below = np.flatnonzero(falling(_GRID) <= 0)
    if not below.size or below[0] == 0:
        return np.nan
    return float(brentq(falling, _GRID[below[0] - 1], _GRID[below[0]], xtol=1e-12))


def _peak(curve: Callable[[Array | float], Array]) -> float:
    best = int(np.nan_to_num(curve(_GRID)).argmax())
    if best in (0, len(_GRID) - 1):
        return np.nan
    bounds = (_GRID[best - 1], _GRID[best + 1])
    return float(minimize_scalar(lambda x: -curve(x), bounds=bounds, options={"xatol": 1e-10}).x)
