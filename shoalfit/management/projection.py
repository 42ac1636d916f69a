"""Projects one draw under every scenario."""

from dataclasses import dataclass

import numpy as np

from calibrate.posterior.process import Floats
from calibrate.randomness import Randomness
from calibrate.results.stored_run import Arrays
from shoalfit.management.catch_targets import rates_for_catches
from shoalfit.management.fishing import Fishing
from shoalfit.management.over_draws import POSITION
from shoalfit.management.scenarios import Plan
from shoalfit.management.seas import ManagedSea
from shoalfit.sea.scale import GRAMS_PER_TONNE
from spectrum import Model, State


def forecast(context: tuple[ManagedSea, Plan], draw: Arrays) -> Arrays:
    """Results are in tonnes, and scenario by year, then by species."""
    sea, plan = context
    model = sea.model(draw)
    history = sea.history(model, draw)
    start = history.states[-1]
    fishing = sea.fishing(model, draw, plan.status_quo_years)
    # Every scenario meets the same good and bad years, so that they differ by their fishing alone.
    factors = _recruit_factors(sea, plan, draw)
    rates = plan.fixed + plan.multiplier * fishing.status_quo
    if plan.catch_t is not None:
        seeker = _CatchSeeker(sea, model, fishing, plan.highest_rate)
        rates = np.array(
            [seeker.rates(start, *each, factors) for each in zip(rates, plan.catch_t, strict=True)]
        )
    runs = [sea.project(model, start, fishing.effort(each), factors) for each in rates]
    catch = np.array([run.catch for run in runs]) / GRAMS_PER_TONNE
    densities = [np.array([state.n for state in run.states[:-1]]) for run in runs]
    limit = history.ssb.min(axis=0)
    if plan.share_of_unfished:
        limit = plan.share_of_unfished * model.project(model.spin_up(0.0), [0.0]).ssb[0]
    results = {
        "fishing_rate": rates,
        "catch": catch[:, :, fishing.managed].sum(axis=2),
        "other_catch": catch[:, :, ~fishing.managed].sum(axis=2),
        "ssb": np.array([run.ssb for run in runs]) / GRAMS_PER_TONNE,
        "large_fish_indicator": np.array([plan.indicators.large_fish(model, n) for n in densities]),
        "slope": np.array([plan.indicators.slope(model, n) for n in densities]),
        "limit": np.where(np.isnan(plan.limit_t), limit / GRAMS_PER_TONNE, plan.limit_t),
        "ssb_in_history": history.ssb / GRAMS_PER_TONNE,
        "catch_in_history": history.catch[:, fishing.managed].sum(axis=1) / GRAMS_PER_TONNE,
    }
    if sea.recruitment:
        results["recruitment"] = np.array([run.recruits for run in runs])
        results["recruitment_in_history"] = history.recruits
    return results


def _recruit_factors(sea: ManagedSea, plan: Plan, draw: Arrays) -> Floats:
    """Year by species."""
    if sea.recruitment is None:
        return np.ones((len(plan.years), len(sea.species)))
    rng = Randomness(plan.seed).at(int(draw[POSITION])).generator()
    return np.exp(sea.recruitment.deviations(draw, len(plan.years), rng))


@dataclass(frozen=True)
class _CatchSeeker:
    sea: ManagedSea
    model: Model
    fishing: Fishing
    highest_rate: float

    def rates(self, state: State, planned: Floats, catch_t: Floats, factors: Floats) -> Floats:
        """One scenario's rates, with those found for its catches. All arrays are year by species."""
        rates = planned.copy()
        has_target = ~np.isnan(catch_t)
        for year in range(np.flatnonzero(has_target.any(axis=1)).max(initial=-1) + 1):
            first_guess = np.where(
                has_target[year], rates[year - 1] if year else self.fishing.status_quo, rates[year]
            )
            rates[year], state = self._year(state, first_guess, catch_t[year], factors[year])
        return rates

    def _year(self, state: State, rates: Floats, catch_t: Floats, factors: Floats) -> tuple[Floats, State]:
        def catches_at(trial: Floats) -> Floats:
            run = self.sea.project(self.model, state, [self.fishing.effort(trial)], factors)
            return run.catch[0, self.fishing.managed].sum(axis=0) / GRAMS_PER_TONNE

        found = rates_for_catches(catches_at, catch_t, rates, self.highest_rate)
        return found, self.sea.project(self.model, state, [self.fishing.effort(found)], factors).states[-1]
