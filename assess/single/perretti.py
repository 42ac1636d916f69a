"""F40% and its catch advice as Perretti, Deroba & Legault (2020) computed them, for their simulation study.

Their spawners suffer no mortality before spawning, and their plus group dies at the rate of the most selected
age. That is not F40% for a real stock: `per_recruit` has it.
"""

from dataclasses import dataclass

import numpy as np

from assess.engine import Array
from assess.single.averages import RECENT_YEARS, recent_biology
from assess.single.dynamics import baranov_catch
from assess.single.stock import Biology

_MULTIPLIERS = np.arange(1001) / 100


@dataclass(frozen=True)
class PerrettiAdvice:
    multiplier: float  # of the recent selectivity
    catch: float  # weight, from the final year's numbers


def perretti_advice(numbers: Array, f: Array, biology: Biology, plus_group: bool) -> PerrettiAdvice:
    """The multiplier from 0, 0.01, …, 10 that comes nearest to 40%. The tables are year by age."""
    recent, recent_f = recent_biology(biology), f[-RECENT_YEARS:]
    selectivity = (recent_f / recent_f.max(axis=1, keepdims=True)).mean(axis=0)
    z = _MULTIPLIERS[:, None] * selectivity + recent.natural_mortality
    survivorship = np.exp(z - z.cumsum(axis=1))
    with np.errstate(all="ignore"):
        if plus_group:
            survivorship[:, -1] /= -np.expm1(-z[:, selectivity.argmax()])
        spawners = survivorship @ (recent.stock_weight * recent.maturity)
        shares = spawners / spawners[0]
    if not np.isfinite(shares).all():
        return PerrettiAdvice(np.nan, np.nan)
    best = np.abs(shares - 0.4).argmin()
    at_age = _MULTIPLIERS[best] * selectivity
    catch = baranov_catch(numbers[-1], at_age, recent.natural_mortality) @ recent.catch_weight
    return PerrettiAdvice(float(_MULTIPLIERS[best]), float(catch))
