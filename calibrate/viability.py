"""The prior that goes with sampling the steady state's recruitment R in place of R_max.

With L the eggs that one recruit lays in its life, R / R_max = 1 - 1/L, which mizer calls the reproduction level. A
species with L <= 1 cannot replace itself, so no R_max gives it that recruitment: the prior there is zero.
"""

from dataclasses import dataclass

import numpy as np

from calibrate.posterior.model import Floats

WALL_WIDTH = 0.1  # in ln L: how far the gradient move typically coasts past the limit
SOFTENED_BELOW = 0.05  # ln L, below which the guide leaves the weighted prior's infinitely steep edge


@dataclass(frozen=True)
class Viability:
    power: float = 0.0  # the prior is weighted by each species' reproduction level to this power

    def log_density(self, eggs: Floats) -> tuple[float, float]:
        """The prior, and a smooth guide that follows it but continues past the limit as a parabola."""
        edge, beyond = self._split(eggs)
        guide = self._log_weight(edge) + self._slope(edge) * beyond - (beyond / WALL_WIDTH) ** 2 / 2
        return float(self._log_weight(np.log(eggs)).sum()) if (eggs > 1).all() else -np.inf, float(
            guide.sum()
        )

    def guide_gradient(self, eggs: Floats) -> Floats:
        edge, beyond = self._split(eggs)
        return (self._slope(edge) - beyond / WALL_WIDTH**2) / eggs

    def _split(self, eggs: Floats) -> tuple[Floats, Floats]:
        """ln L, as the part above the softened edge and the (negative) part beyond it."""
        log_eggs = np.log(np.maximum(eggs, 1e-300))
        edge = np.maximum(log_eggs, SOFTENED_BELOW if self.power else 1e-300)
        return edge, log_eggs - edge

    def _log_weight(self, log_eggs: Floats) -> Floats:
        return self.power * np.log(-np.expm1(-log_eggs))

    def _slope(self, log_eggs: Floats) -> Floats:
        return self.power / np.expm1(log_eggs)
