"""Projects one draw under every scenario."""

import numpy as np

from calibrate.results.stored_run import Arrays
from shoalfit.calibration.fitted_sea import FittedSea
from shoalfit.management.scenarios import Plan
from shoalfit.sea.outputs import GRAMS_PER_TONNE


def forecast(context: tuple[FittedSea, Plan], draw: Arrays) -> Arrays:
    """Results are in tonnes, and scenario by year, then by species."""
    sea, plan = context
    model = sea.model(draw)
    history = sea.history(model, draw)
    recent, known = sea.status_quo(draw, plan.status_quo_years)
    rates = plan.fixed + plan.multiplier * recent
    runs = [model.project(history.states[-1], sea.effort(each, known)) for each in rates]
    catch = np.array([run.catch for run in runs]) / GRAMS_PER_TONNE
    densities = [np.array([state.n for state in run.states[:-1]]) for run in runs]
    limit = history.ssb.min(axis=0)
    if plan.share_of_unfished:
        limit = plan.share_of_unfished * model.project(model.spin_up(0.0), [0.0]).ssb[0]
    return {
        "fishing_rate": rates,
        "catch": catch[:, :, sea.follows_rate].sum(axis=2),
        "other_catch": catch[:, :, ~sea.follows_rate].sum(axis=2),
        "ssb": np.array([run.ssb for run in runs]) / GRAMS_PER_TONNE,
        "large_fish_indicator": np.array([plan.indicators.large_fish(model, n) for n in densities]),
        "slope": np.array([plan.indicators.slope(model, n) for n in densities]),
        "limit": np.where(np.isnan(plan.limit_t), limit / GRAMS_PER_TONNE, plan.limit_t),
        "ssb_in_history": history.ssb / GRAMS_PER_TONNE,
        "catch_in_history": history.catch[:, sea.follows_rate].sum(axis=1) / GRAMS_PER_TONNE,
    }
