"""A short-term projection in which each year's fishing meets one constraint, as in SAM's forecast.

The deterministic form is the stochastic one with a single draw and no errors. In the stochastic form one
factor scales F in all draws, and the constraint is met at their median.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.optimize import brentq

from assess.engine import Array
from assess.single.assessment import Assessment
from assess.single.averages import biology_of_year, mean_biology
from assess.single.dynamics import baranov_catch, log_survivors, spawning_biomass_at_age
from assess.single.forecast import draw_year
from assess.single.process import Process
from assess.single.stock import Biology

# A catch that even this Fbar cannot take is out of reach.
HIGHEST_FBAR = 10.0


class Target(NamedTuple):
    """One year's constraint. A multiplier is of the F of the year before, or of the base year's own F."""

    kind: Literal["multiplier", "fbar", "catch", "landings", "next_ssb"]
    value: float


class AdviceRule(NamedTuple):
    """ICES's MSY advice rule.

    F is F_MSY, times SSB/MSY Btrigger if the SSB is below that. In that case it is also cut, to zero if need
    be, until the next year's SSB reaches Blim.
    """

    f_msy: float
    msy_btrigger: float
    b_lim: float | None = None


Constraint = Target | AdviceRule
SAME_F = Target("multiplier", 1.0)


class Assumptions(NamedTuple):
    """Calendar years of the assessment. Each range has its first and last."""

    base_year: int  # whose estimated N and F the projection starts from
    biology_years: tuple[int, int]  # averaged for the years that the tables lack
    recruitment_years: tuple[int, int]
    selectivity_years: tuple[int, int] | None = None  # None keeps the base year's


@dataclass(frozen=True)
class ProjectedYear:
    """One year. `numbers` and `f` are draw by age, and the totals are by draw."""

    year: int
    numbers: Array
    f: Array
    biology: Biology
    in_fbar: np.ndarray
    is_met: bool = True  # False if no F could meet the constraint, so that this is the nearest

    @property
    def fbar(self) -> Array:
        return self.f[:, self.in_fbar].mean(axis=1)

    @property
    def recruitment(self) -> Array:
        return self.numbers[:, 0]

    @property
    def ssb(self) -> Array:
        return spawning_biomass_at_age(self.numbers, self.f, self.biology).sum(axis=1)

    @property
    def catch_numbers(self) -> Array:
        return baranov_catch(self.numbers, self.f, self.biology.natural_mortality)

    @property
    def catch(self) -> Array:
        return self.catch_numbers @ self.biology.catch_weight

    @property
    def landings(self) -> Array:
        return self.catch_numbers @ (self.biology.landed_fraction * self.biology.landing_weight)

    @property
    def discards(self) -> Array:
        return self.catch_numbers @ ((1 - self.biology.landed_fraction) * self.biology.discard_weight)


class Projector:
    """Projects one assessment under any constraints. All projections share their random numbers."""

    def __init__(
        self,
        assessment: Assessment,
        assumptions: Assumptions,
        years: int,
        draws: int = 0,
        rng: np.random.Generator | None = None,
        vary_f: bool = True,
    ) -> None:
        """For `years` years from the base year on. Without `rng` it is deterministic."""
        stock = assessment.stock
        self.years = assumptions.base_year + np.arange(years)
        self.plus_group = assessment.configuration.plus_group[0]
        self.in_fbar = assessment.configuration.in_fbar(stock.ages)

        def rows(span: tuple[int, int]) -> slice:
            return slice(span[0] - stock.years[0], span[1] - stock.years[0] + 1)

        mean = mean_biology(assessment.biology, rows(assumptions.biology_years))
        self.biology = [biology_of_year(assessment, year, mean) for year in self.years.tolist()]
        base = assumptions.base_year - stock.years[0]
        recent_recruits = assessment.recruitment.value[rows(assumptions.recruitment_years)]
        # The first axis of the next three tables is the step from one year to the next.
        shape = (years - 1, 1 if rng is None else draws, len(stock.ages))
        self.survival_errors, f_steps = np.zeros(shape), np.zeros(shape)
        if rng is None:
            self.first_numbers, first_f = assessment.numbers.value[[base]], assessment.f.value[[base]]
            self.recruits = np.full(shape[:2], recent_recruits.mean())
        else:
            process = Process(assessment.configuration, assessment.effects)
            log_n, first_f = draw_year(assessment, base, draws, rng)
            self.first_numbers = np.exp(log_n)
            self.recruits = rng.choice(recent_recruits, shape[:2])
            # Heavy tails can give an error whose exponential overflows. No quantile feels this limit.
            self.survival_errors = (
                process.numbers_errors(draws * (years - 1), rng).reshape(shape).clip(-20, 20)
            )
            if vary_f:
                f_steps = process.f_steps(draws * (years - 1), rng).reshape(shape).clip(-20, 20)
        # F at age in each year, before the constraints scale it.
        self.unscaled_f = first_f * np.exp(np.pad(f_steps.cumsum(axis=0), ((1, 0), (0, 0), (0, 0))))
        if assumptions.selectivity_years is not None:
            wanted, own = (
                assessment.f.value[rows(assumptions.selectivity_years)].mean(axis=0),
                assessment.f.value[base],
            )
            wanted *= own[self.in_fbar].mean() / wanted[self.in_fbar].mean()
            self.unscaled_f[self.years > stock.catch.years[1]] *= wanted / np.where(own > 0, own, 1.0)

    def project(self, constraints: Sequence[Constraint]) -> list[ProjectedYear]:
        """One constraint for each year. The last year's cannot look at the year after it."""
        projected: list[ProjectedYear] = []
        factor = 1.0
        for step, constraint in enumerate(constraints):
            numbers = self._survivors(projected[-1]) if step else self.first_numbers
            factor, is_met = self._meet(constraint, step, numbers, factor)
            projected.append(replace(self._year(step, numbers, factor), is_met=is_met))
        return projected

    def _year(self, step: int, numbers: Array, factor: float) -> ProjectedYear:
        f = factor * self.unscaled_f[step]
        return ProjectedYear(int(self.years[step]), numbers, f, self.biology[step], self.in_fbar)

    def _survivors(self, last: ProjectedYear) -> Array:
        """The numbers a year later. As in SAM, M is that of the year that is entered."""
        step = last.year - self.years[0]
        z = last.f + self.biology[step + 1].natural_mortality
        with np.errstate(divide="ignore"):
            older = log_survivors(np.log(last.numbers), z, self.plus_group)
        return np.c_[self.recruits[step], np.exp(older + self.survival_errors[step, :, 1:])]

    def _meet(
        self, constraint: Constraint, step: int, numbers: Array, last_factor: float
    ) -> tuple[float, bool]:
        """The factor on the year's F, and whether it meets the constraint."""
        per_fbar = 1 / float(np.median(self._year(step, numbers, 1.0).fbar))

        def median(quantity: str, factor: float) -> float:
            year = self._year(step, numbers, factor)
            if quantity == "next_ssb":  # if fish die before spawning, the same F carries on
                return float(np.median(self._year(step + 1, self._survivors(year), factor).ssb))
            return float(np.median(getattr(year, quantity)))

        if isinstance(constraint, AdviceRule):
            # Where some fishing comes before spawning, the SSB depends on the F that it sets.
            full, trigger = constraint.f_msy * per_fbar, constraint.msy_btrigger
            if median("ssb", full) >= trigger:
                return full, True
            factor, _ = _solve(lambda x: x - full * median("ssb", x) / trigger, full)
            if (b_lim := constraint.b_lim) is not None:
                factor, _ = _solve(lambda x: b_lim - median("next_ssb", x), factor)
            return factor, True
        kind, value = constraint
        if kind == "multiplier":
            return last_factor * value, True
        if kind == "fbar":
            return value * per_fbar, True
        sign = -1 if kind == "next_ssb" else 1
        return _solve(lambda x: sign * (median(kind, x) - value), HIGHEST_FBAR * per_fbar)


def _solve(rising: Callable[[float], float], highest: float) -> tuple[float, bool]:
    """The lowest root from 0 to `highest`, or else the nearer end; and whether it is a root."""
    if (at_zero := rising(0.0)) >= 0:
        return 0.0, at_zero == 0
    low = 0.0
    # A catch in weight can fall again at a very high F, so the bracket grows from below.
    for high in highest / 2.0 ** np.arange(6, -1, -1):
        if rising(high) >= 0:
            return float(brentq(rising, low, high, xtol=1e-14, rtol=1e-12)), True
        low = high
    return highest, False
