"""Fitting a stock: where the search starts, and what is tried when one search is not enough."""

from dataclasses import replace

import numpy as np

from assess.engine import Array, Fit, Settings, fit
from assess.single.assessment import Assessment
from assess.single.configuration import (
    ROUNDED_KINK,
    Configuration,
    Recruitment,
    default_configuration,
)
from assess.single.likelihood import Likelihood
from assess.single.peaks import neighbouring_peaks
from assess.single.starting import pack_states, parameters, rough_start, with_missing_predicted
from assess.single.stock import Stock

_NEGLIGIBLE_SLOPE = 2e-5  # by a log SD; half of it is all that the log-likelihood has left to gain
# Another peak is worth a warning if its negative log-likelihood is higher by less than this.
_RIVAL = 10.0
_REFITS = 3  # of the neighbouring peaks, in each move
_MOST_MOVES = 10
_BRIEF = Settings(max_iterations=40)  # for a search that starts near its end


def fit_stock(
    stock: Stock, configuration: Configuration | None = None, near: Assessment | None = None
) -> Assessment:
    """Fit a stock, by default with SAM's default model. `near`, a fit to more of its data, gives a start."""
    configuration = configuration or default_configuration(stock)
    if configuration.recruitment != Recruitment.HOCKEY_STICK:
        return _search(Likelihood(stock, configuration), near)
    return _fit_hockey_stick(stock, configuration, near)


def _fit_hockey_stick(stock: Stock, configuration: Configuration, near: Assessment | None) -> Assessment:
    """The marginal likelihood jumps whenever a year's SSB crosses the break, which would trap a search.

    So a rounded curve is fitted first, and stands if the sharp one has no peak beside it. If neither
    converges, other breaks are tried.
    """
    rounded = Likelihood(stock, replace(configuration, kink_width=ROUNDED_KINK))
    first = _search(rounded, near)
    if first.fit.point is None:
        return first
    sharp = Likelihood(stock, configuration)
    plateau, log_break = first.effects["rec_pars[0]"], first.effects["rec_pars[1]"]
    shares = [] if "rec_pars[1]" in configuration.fixed else [0.75, 0.5, 0.25]
    attempts = []
    for other in (None, *np.log(np.quantile(first.ssb.value, shares))):
        start = first.fit
        if other is not None:
            curve = {"rec_pars[0]": plateau + min(other - log_break, 0.0), "rec_pars[1]": other}
            start = _fit_from(rounded, first.effects | curve, first.fit.states, _BRIEF)
        if start.point is not None:
            smooth = replace(first, fit=start)
            kinked = replace(first, model=sharp, fit=_fit_from(sharp, smooth.effects, start.states, _BRIEF))
            attempts.append(kinked if kinked.fit.verdict.stationary else smooth)
            attempts.sort(key=lambda attempt: (not attempt.fit.verdict.stationary, attempt.fit.nll))
            if attempts[0].is_sound:
                break
    return attempts[0]


def with_variances_nearer_zero(assessment: Assessment) -> Assessment:
    """A standard deviation stops at 0.001, where the likelihood may still be rising. This follows it further.

    The estimates hardly move, but the likelihood can then be compared with SAM's, which has no such bound.
    """
    first = assessment.fit
    start = parameters(assessment.model, assessment.effects)
    lower = start.bounds()[0].copy()
    is_sd = np.array([name.startswith("logSd") and name in first.verdict.on_bound for name in first.names])
    rising = is_sd & (first.gradient > _NEGLIGIBLE_SLOPE)
    if not (first.verdict.stationary and rising.any()):
        return assessment
    # So near to zero, the slope by log SD is proportional to the variance.
    lower[rising] -= 0.5 * np.log(first.gradient[rising] / _NEGLIGIBLE_SLOPE)
    lowered = replace(start, start=np.where(rising, lower, first.theta), lower=lower)
    second = replace(assessment, fit=fit(assessment.model, lowered, first.states, _BRIEF))
    is_better = second.is_sound and not second.fit.converged and second.fit.nll < first.nll
    return second if is_better else assessment


def _search(model: Likelihood, near: Assessment | None) -> Assessment:
    if near is None and model.configuration.outliers is not None:
        near = _without_outliers(model.stock, model.configuration)
    attempts = []
    if near is not None and near.fit.verdict.stationary:
        attempts.append(_fit_from(model, *_start_near(model, near)))
    for oldest_f in (0.4, 0.1, 1.0):
        if attempts and attempts[-1].verdict.stationary:
            break
        attempts.append(_fit_from(model, *rough_start(model, oldest_f)))
    best = min(attempts, key=lambda a: (not a.verdict.stationary, np.isnan(a.nll), a.nll))
    # A refit stays on the peak of the fit that it is compared with.
    if model.configuration.has_heavy_tails and near is None and best.verdict.stationary:
        return _highest_peak(model, best)
    return Assessment(model, best)


def _without_outliers(stock: Stock, configuration: Configuration) -> Assessment:
    """A fit with normal errors to all but the chosen outliers. It lies below the peak that has just those."""
    values = [fleet.values.copy() for fleet in stock.fleets]
    for fleet, year, age in configuration.outliers or ():
        values[fleet][np.ix_(stock.years == year, stock.ages == age)] = np.nan
    fleets = tuple(replace(fleet, values=kept) for fleet, kept in zip(stock.fleets, values, strict=True))
    normal = replace(configuration, outliers=None, f_tails=0.0, n_tails=(), fleet_tails={})
    return fit_stock(replace(stock, fleets=fleets), normal)


def _highest_peak(model: Likelihood, best: Fit) -> Assessment:
    """Fit again from the most promising neighbouring peaks, and move on, until none is higher."""
    has_other_peaks = False
    for _ in range(_MOST_MOVES):
        assert best.point is not None
        rivals = [point for point in neighbouring_peaks(model, best.point) if point.value < best.nll + _RIVAL]
        has_other_peaks |= bool(rivals)
        refits = (
            _fit_from(model, Assessment(model, best).effects, point.states) for point in rivals[:_REFITS]
        )
        higher = next((x for x in refits if x.verdict.stationary and x.nll < best.nll - 1e-5), None)
        if higher is None:
            break
        best = higher
    return Assessment(model, best, has_other_peaks)


def _fit_from(
    model: Likelihood, known: dict[str, float], states: Array, settings: Settings | None = None
) -> Fit:
    start = parameters(model, known)
    return fit(model, start, with_missing_predicted(model, start.start, states), settings)


def _start_near(model: Likelihood, near: Assessment) -> tuple[dict[str, float], Array]:
    # Where the likelihood is flat a search would never leave, so those parameters start afresh.
    stuck = near.fit.verdict.on_bound + near.fit.verdict.unidentified
    rows = model.stock.years - near.stock.years[0]
    log_n, log_f, log_scale = (
        np.log(np.maximum(table.value[rows], 1e-300)) for table in (near.numbers, near.f, near.scale)
    )
    fields = {
        table: near.fit.states[near.model.states.fields[table]][rows[0] : rows[0] + len(index)]
        for table, index in model.states.fields.items()
    }
    known = {name: value for name, value in near.effects.items() if name not in stuck}
    return known, pack_states(model, log_n, log_f, log_scale, fields)
