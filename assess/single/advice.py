"""F40% and its catch advice, by the conventions of Perretti, Deroba & Legault (2020)."""

from dataclasses import dataclass

import numpy as np

from assess.engine import Array
from assess.single.dynamics import baranov_catch
from assess.single.stock import Biology

RECENT_YEARS = 5
_MULTIPLIERS = np.arange(1001) / 100


@dataclass(frozen=True)
class Advice:
    multiplier: float  # of the recent selectivity
    f: Array  # F40% at age
    spawner_share: (
        float  # of unfished spawners per recruit; far from 0.4 if no multiplier up to 10 gets there
    )
    catch: float  # weight, from the final year's numbers


def recent_biology(biology: Biology) -> Biology:
    """Means at age over the last five years. Those of the catch leave out the last, which often has none."""
    means = {}
    for name, table in vars(biology).items():
        of_catch = name in ("catch_weight", "landed_fraction", "landing_weight", "discard_weight")
        means[name] = np.array(
            [_recent_mean(age[:-1], 4) if of_catch else age[-5:].mean() for age in table.T]
        )
    return Biology(**means)


def _recent_mean(series: Array, years: int) -> float:
    """The mean of the known values in the last `years`, or else the latest known value, or else 0."""
    for values in (series[-years:], series[np.isfinite(series)][-1:]):
        if np.isfinite(values).any():
            return float(np.nanmean(values))
    return 0.0


def recent_selectivity(f: Array) -> Array:
    recent = f[-RECENT_YEARS:]
    return (recent / recent.max(axis=1, keepdims=True)).mean(axis=0)


def f40_advice(numbers: Array, f: Array, biology: Biology, plus_group: bool) -> Advice:
    recent, selectivity = recent_biology(biology), recent_selectivity(f)
    z = _MULTIPLIERS[:, None] * selectivity + recent.natural_mortality
    survivorship = np.exp(z - z.cumsum(axis=1))
    with np.errstate(all="ignore"):
        if plus_group:
            # The paper's convention: the plus group dies at the rate of the most selected age, not its own.
            survivorship[:, -1] /= -np.expm1(-z[:, selectivity.argmax()])
        spawners = survivorship @ (recent.stock_weight * recent.maturity)
        shares = spawners / spawners[0]
    if not np.isfinite(shares).all():
        return Advice(np.nan, selectivity * np.nan, np.nan, np.nan)
    best = np.abs(shares - 0.4).argmin()
    at_age = _MULTIPLIERS[best] * selectivity
    catch = baranov_catch(numbers[-1], at_age, recent.natural_mortality) @ recent.catch_weight
    return Advice(float(_MULTIPLIERS[best]), at_age, float(shares[best]), float(catch))
