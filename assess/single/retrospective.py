"""Refits with data left out: retrospective peels with Mohn's ρ, and one survey at a time."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from assess.single.assessment import Assessment, Estimate
from assess.single.fitting import fit_stock

# Half the width of a 90% normal interval, in standard errors.
_NINETY_PERCENT = 1.6448536269514722

Quantity = Callable[[Assessment], Estimate]


@dataclass(frozen=True)
class Adjustment:
    """The final year's estimate x, and whether x/(1 + ρ) lies outside its 90% interval."""

    rho: float
    estimate: float
    low: float
    high: float

    @property
    def adjusted(self) -> float:
        return self.estimate / (1 + self.rho)

    @property
    def needed(self) -> bool:
        return self.adjusted < self.low or self.adjusted > self.high


def fit_peels(assessment: Assessment, count: int) -> list[Assessment]:
    """Peel k lacks the last k years of each fleet."""
    if count > assessment.stock.most_peels:
        raise ValueError(f"the catch series allows at most {assessment.stock.most_peels} peels")
    stock, configuration = assessment.stock, assessment.configuration
    return [fit_stock(stock.peeled(years), configuration, near=assessment) for years in range(1, count + 1)]


def mohn_rho(assessment: Assessment, peels: list[Assessment], quantity: Quantity) -> float:
    """The mean of peel/full − 1 at each peel's last year."""
    full, first = quantity(assessment).value, assessment.stock.years[0]
    ratios = [quantity(peel).value[-1] / full[peel.stock.years[-1] - first] for peel in peels]
    return float(np.mean(ratios)) - 1 if ratios else np.nan


def adjustment(assessment: Assessment, peels: list[Assessment], quantity: Quantity) -> Adjustment:
    estimate = quantity(assessment)
    low, high = estimate.bounds(_NINETY_PERCENT)
    rho = mohn_rho(assessment, peels, quantity)
    return Adjustment(rho, float(estimate.value[-1]), float(low[-1]), float(high[-1]))


def leave_one_out(assessment: Assessment) -> dict[str, Assessment]:
    """A fit without each survey, and one without the tags, if there are two or more of these."""
    stock = assessment.stock
    reduced = {
        fleet.name: stock.without(index)
        for index, fleet in enumerate(stock.fleets)
        if index and not fleet.is_empty
    }
    if stock.tags is not None:
        reduced["tag.dat"] = replace(stock, tags=None)
    if len(reduced) < 2:
        return {}
    return {
        name: fit_stock(rest, assessment.configuration, near=assessment) for name, rest in reduced.items()
    }
