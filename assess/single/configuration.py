"""The choices that make a model of a stock, and SAM's defaults for them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Literal, NamedTuple

import numpy as np

from assess.single.stock import Integers, Stock

UNUSED = -1
Misreporting = Literal["none", "fixed", "random_walk"]


class Correlation(IntEnum):
    """Between the yearly steps of the F states."""

    INDEPENDENT = 0
    EQUAL = 1
    AUTOREGRESSIVE = 2
    SEPARABLE = 3  # no random walk: the level of F and its pattern by age each return to a mean
    NEARLY_ONE = 4  # equal, and held at NEARLY_ONE_RHO


NEARLY_ONE_RHO = 0.99
# Newton's method cannot settle on a true kink, so even the sharp one is rounded over 0.1% of the SSB.
SHARP_KINK, ROUNDED_KINK = 1e-3, 0.1


class Recruitment(IntEnum):
    """What a year's log recruitment is expected to be."""

    RANDOM_WALK = 0
    RICKER = 1
    BEVERTON_HOLT = 2
    CONSTANT = 3  # within each period between `Configuration.recruitment_breaks`
    HOCKEY_STICK = 61
    AUTOREGRESSIVE = 62
    SMOOTH_HOCKEY_STICK = 63

    @property
    def is_curve(self) -> bool:
        """Whether recruitment depends on the SSB."""
        return self not in (Recruitment.RANDOM_WALK, Recruitment.CONSTANT, Recruitment.AUTOREGRESSIVE)


class Index(IntEnum):
    """What a survey without ages measures."""

    SSB = 0
    CATCH = 1
    EXPLOITABLE_BIOMASS = 2
    TOTAL_CATCH = 3  # the catch weight itself, with the errors of the catch at age
    TOTAL_LANDINGS = 4  # likewise
    BIOMASS = 5
    NUMBERS = 6
    FBAR = 10

    @property
    def is_total(self) -> bool:
        """Whether it has no catchability and no variance of its own."""
        return self in (Index.TOTAL_CATCH, Index.TOTAL_LANDINGS)

    @property
    def needs_catch_weights(self) -> bool:
        return self.is_total or self in (Index.CATCH, Index.EXPLOITABLE_BIOMASS)

    @property
    def takes_power(self) -> bool:
        return self in (Index.SSB, Index.EXPLOITABLE_BIOMASS)


class ExtraSd(NamedTuple):
    """One observation whose standard deviation is multiplied by an estimated factor."""

    fleet: int  # counted from 0
    year: int
    age: int
    key: int


class Outlier(NamedTuple):
    """One observation that falls in the heavy tail of its errors."""

    fleet: int  # counted from 0
    year: int
    age: int


@dataclass(frozen=True)
class BiologyProcess:
    """Makes a table of biology the noisy observation of a random field over years and ages."""

    mean: Integers  # keys by age
    variance: Integers  # of the observations, keys by age
    smooth_plus_group: bool = False  # the oldest age has a further link from year to year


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
    unstructured: tuple[int, ...] = ()  # the fleets whose obsCorStruct is "US"
    weight_is_variance: tuple[int, ...] = ()  # the fleets whose fixVarToWeight is 1
    indices: Mapping[int, Index] = field(default_factory=dict)  # keyBiomassTreat, where it is not SSB
    recruitment_breaks: tuple[float, ...] = ()  # constRecBreaks
    variance_link: Integers | None = None  # predVarObsLink, fleet by age
    extra_sd: tuple[ExtraSd, ...] = ()  # keyXtraSd
    # The share of errors that come from Student's t with three degrees of freedom:
    f_tails: float = 0.0  # fracMixF
    n_tails: tuple[float, ...] = ()  # fracMixN, by age; empty if all are 0
    fleet_tails: Mapping[int, float] = field(default_factory=dict)  # fracMixObs, where it is not 0
    # stockWeightModel and its like, under the names of the tables in `Biology`
    processes: Mapping[str, BiologyProcess] = field(default_factory=dict)
    fixed: Mapping[str, float] = field(default_factory=dict)  # parameters that are held, by name
    # Chooses among the peaks of a likelihood with heavy tails. None looks for the highest.
    outliers: tuple[Outlier, ...] | None = None
    kink_width: float = SHARP_KINK  # a hockey stick is rounded where log SSB is this near to its break

    @property
    def has_heavy_tails(self) -> bool:
        return bool(self.f_tails or self.n_tails or self.fleet_tails)

    def index_of(self, fleet: int) -> Index:
        """What a fleet of the kind "biomass" measures."""
        return self.indices.get(fleet, Index.SSB)

    def is_linked(self, fleet: int) -> bool:
        """Whether the variance of any of the fleet's ages depends on its prediction."""
        return self.variance_link is not None and bool((self.variance_link[fleet] != UNUSED).any())

    def in_fbar(self, ages: Integers) -> np.ndarray:
        """Which of the ages Fbar is the mean of."""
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
    """The model that SAM fits to a stock that has no model.cfg."""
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
