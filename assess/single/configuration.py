"""The choices that make a model of a stock, and SAM's defaults for them."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Literal

import numpy as np

from assess.single.stock import Integers, Stock

UNUSED = -1
Misreporting = Literal["none", "fixed", "random_walk"]


class Correlation(IntEnum):
    """Between the yearly steps of the F states."""

    INDEPENDENT = 0
    EQUAL = 1
    AUTOREGRESSIVE = 2


class Recruitment(IntEnum):
    RANDOM_WALK = 0
    RICKER = 1
    BEVERTON_HOLT = 2


@dataclass(frozen=True)
class Configuration:
    """Equal keys share a parameter, and UNUSED has none. SAM's names are on the right."""

    plus_group: tuple[bool, ...]  # maxAgePlusGroup, by fleet
    f_state: Integers  # keyLogFsta, by age
    f_correlation: Correlation  # corFlag
    f_variance: Integers  # keyVarF, by age
    n_variance: Integers  # keyVarLogN, by age
    recruitment: Recruitment  # stockRecruitmentModelCode
    catchability: Integers  # keyLogFpar, fleet by age
    power: Integers  # keyQpow, fleet by age
    observation_variance: Integers  # keyVarObs, fleet by age
    correlated_ages: tuple[bool, ...]  # obsCorStruct is "AR", by fleet
    age_distance: Integers  # keyCorObs, fleet by gap between ages
    fbar_ages: tuple[int, int]  # fbarRange
    scaled_years: tuple[int, ...] = ()  # keyScaledYears
    scale: Integers | None = None  # keyParScaledYA, scaled year by age
    scale_walk: Integers | None = None  # keyLogScale, by age
    scale_variance: Integers | None = None  # keyVarLogScale, by age

    def in_fbar(self, ages: Integers) -> np.ndarray:
        return (ages >= self.fbar_ages[0]) & (ages <= self.fbar_ages[1])

    def with_misreporting(self, kind: Misreporting, years: tuple[int, ...]) -> "Configuration":
        """With no misreporting, one factor for all `years` and ages, or a random walk for each age."""
        ages = len(self.f_state)
        plain = replace(self, scaled_years=(), scale=None, scale_walk=None, scale_variance=None)
        if kind == "fixed":
            return replace(plain, scaled_years=years, scale=np.zeros((len(years), ages), np.int64))
        if kind == "random_walk":
            shared = np.zeros(ages, np.int64)
            return replace(plain, scaled_years=years, scale_walk=np.arange(ages), scale_variance=shared)
        return plain


def default_configuration(stock: Stock) -> Configuration:
    shape = (len(stock.fleets), len(stock.ages))
    catchability, variance = np.full(shape, UNUSED), np.full(shape, UNUSED)
    for index, fleet in enumerate(stock.fleets):
        columns = stock.columns(fleet)
        variance[index, columns] = index
        if index:
            catchability[index, columns] = catchability.max() + 1 + _oldest_two_share(len(columns))
    fished = np.isfinite(stock.catch.values).any(axis=0)
    f_state = np.full(shape[1], UNUSED)
    f_state[fished] = _oldest_two_share(fished.sum())
    return Configuration(
        plus_group=tuple(bool(f.kind != "biomass" and f.ages[1] == stock.ages[-1]) for f in stock.fleets),
        f_state=f_state,
        f_correlation=Correlation.AUTOREGRESSIVE,
        f_variance=np.zeros(shape[1], np.int64),
        n_variance=np.minimum(np.arange(shape[1]), 1),
        recruitment=Recruitment.RANDOM_WALK,
        catchability=catchability,
        power=np.full(shape, UNUSED),
        observation_variance=variance,
        correlated_ages=(False,) * shape[0],
        age_distance=np.full((shape[0], shape[1] - 1), UNUSED),
        fbar_ages=_middle_half_of_catch(stock),
    )


def _oldest_two_share(count: int) -> Integers:
    return np.minimum(np.arange(count), max(count - 2, 0))


def _middle_half_of_catch(stock: Stock) -> tuple[int, int]:
    weight = np.nansum(
        stock.catch.values / np.nanmax(stock.catch.values) * stock.biology.catch_weight, axis=0
    ).cumsum()
    youngest, oldest = stock.ages[np.searchsorted(weight, weight[-1] * np.array([0.25, 0.75]))]
    return int(youngest), int(oldest)
