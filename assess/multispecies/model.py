"""The structure of a multispecies model: who is in it and which options apply, but no data.

A `Model` is hashable, and two equal models share their compiled code.

Arrays throughout the package use these axes: T years; S species; A ages, padded to the longest-lived
species; G fleets, fisheries first; J predators; R predator ages, one predator after another.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

Mortality = Literal["fixed", "constant", "by_age", "lorenzen"]
Selectivity = Literal["logistic", "double_logistic", "non_parametric"]
Recruitment = Literal["free", "independent", "random_walk"]
Aggregation = Literal["stomach", "year", "block", "series"]


@dataclass(frozen=True)
class Species:
    name: str
    ages: int  # 1 to `ages`; the last is a plus group
    spawning_time: float = 0.0  # fraction of the year
    mortality: Mortality = "constant"
    fbar_ages: tuple[int, int] | None = None  # by default the older half
    fixed: frozenset[str] = frozenset()  # parameters held at their given values


@dataclass(frozen=True)
class Fleet:
    name: str
    species: int
    is_survey: bool
    in_biomass: bool = True
    selectivity: Selectivity = "logistic"
    full_ages: tuple[int, int] = (1, 1)  # non-parametric selectivity is 1 over this range
    max_q: float = 1.0
    closed_years: frozenset[int] = frozenset()  # indices of the years with no fishing
    fixed: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Predator:
    name: str
    ages: int
    species: int | None  # None for an external predator, whose numbers are given
    prey: tuple[int, ...]
    literature_diet: tuple[float, ...] | None = None  # mean share of each of `prey`, in place of stomachs
    fixed: frozenset[str] = frozenset()
    fixed_rho: frozenset[int] = frozenset()  # the prey whose ρ is held, when that of the others is estimated


@dataclass(frozen=True)
class DietOptions:
    likelihood: Literal["dirichlet", "root_normal"] = "dirichlet"
    aggregation: Aggregation = "year"
    block_years: int = 10
    sampled_years_only: bool = False  # whether a pooled prediction skips the years without stomachs
    by_prey_age: bool = False  # root-normal only
    sd: float = 0.05  # of the square root of a share

    @property
    def pooled(self) -> bool:
        return self.aggregation in ("block", "series")


@dataclass(frozen=True)
class Model:
    years: int
    species: tuple[Species, ...]
    fleets: tuple[Fleet, ...]
    predators: tuple[Predator, ...] = ()  # none turns predation off
    size_preference: Literal["gamma", "lognormal"] = "gamma"
    other_food: Literal["share", "constant"] = "share"
    recruitment: Recruitment = "free"
    survival_error: bool = False
    diet: DietOptions = DietOptions()

    def __post_init__(self) -> None:
        if any(fleet.is_survey for fleet in self.fleets[: self.fisheries]):
            raise ValueError("fisheries must come before surveys")
        if self.survival_error and self.recruitment == "free":
            raise ValueError("survival error needs independent or random-walk recruitment")

    @property
    def max_age(self) -> int:
        return max(species.ages for species in self.species)

    @property
    def fisheries(self) -> int:
        return sum(not fleet.is_survey for fleet in self.fleets)

    @property
    def ages(self) -> np.ndarray:
        return np.array([species.ages for species in self.species])

    @property
    def alive(self) -> np.ndarray:
        """[S, A]: true for real ages, false for padding."""
        return np.arange(self.max_age) < self.ages[:, None]

    @property
    def fbar_weights(self) -> np.ndarray:
        """[S, A]: the weight of each age in mean F."""
        first, last = np.array([s.fbar_ages or (s.ages // 2 + 1, s.ages) for s in self.species]).T[..., None]
        age = np.arange(1, self.max_age + 1)
        return ((first <= age) & (age <= last)) / (last - first + 1)

    @property
    def fleet_species(self) -> np.ndarray:
        return np.array([fleet.species for fleet in self.fleets])

    @property
    def row_predator(self) -> np.ndarray:
        """[R]: the predator to which each predator age belongs."""
        return np.repeat(np.arange(len(self.predators)), [p.ages for p in self.predators]).astype(int)

    @property
    def row_age(self) -> np.ndarray:
        return np.array([age + 1 for predator in self.predators for age in range(predator.ages)], dtype=int)

    @property
    def eats(self) -> np.ndarray:
        """[J, S]: true where the species is prey of the predator."""
        eats = np.zeros((len(self.predators), len(self.species)), dtype=bool)
        for j, predator in enumerate(self.predators):
            eats[j, list(predator.prey)] = True
        return eats

    @property
    def has_stomachs(self) -> np.ndarray:
        """[R]: true for the predators whose diet is sampled."""
        return np.array([p.literature_diet is None for p in self.predators], dtype=bool)[self.row_predator]

    @property
    def diet_categories(self) -> int:
        """Prey species, or prey species by age; then other food."""
        return len(self.species) * (self.max_age if self.diet.by_prey_age else 1) + 1

    @property
    def couples_years(self) -> bool:
        """Whether some likelihood term averages over years, so that the states do not form a chain."""
        return bool(self.predators) and (self.diet.pooled or not self.has_stomachs.all())

    def without_process_error(self) -> "Model":
        return replace(self, recruitment="free", survival_error=False)

    def canonical(self) -> "Model":
        """The model less the options that act only on the data, so that more models share compiled code."""
        aggregation: Aggregation = "series" if self.diet.pooled else "year"
        return replace(
            self, diet=replace(self.diet, aggregation=aggregation, block_years=1, sampled_years_only=False)
        )

    def rates_only(self) -> "Model":
        """The model less the options that only the likelihood reads, to share more compiled code."""
        return replace(self.without_process_error(), diet=DietOptions(by_prey_age=self.diet.by_prey_age))

    def fleet_label(self, fleet: Fleet) -> str:
        return f"{self.species[fleet.species].name} {fleet.name}"
