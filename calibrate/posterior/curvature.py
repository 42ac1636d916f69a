"""The errors' derivatives by finite differences, so for any model, and the Gauss-Newton precision they
give."""

import numpy as np

from calibrate.jobs import Job, parallel, remote
from calibrate.posterior.density import Point, Posterior
from calibrate.posterior.model import Floats

STEP = 1e-5  # in z: far above a spin-up's tolerance, far below a posterior standard deviation


def precision(posterior: Posterior, point: Point) -> Job[Floats]:
    """JᵀJ + the prior's precision, with J the derivatives of the standardised errors by x.

    It only shapes proposals, so it uses the model's cheap approximation if there is one.
    """
    _, slopes = yield from linearised_errors(posterior, point.run.x, point.run.start, approximate=True)
    slopes /= np.sqrt(np.broadcast_to(point.variance, posterior.present.shape)[posterior.present])
    return slopes @ slopes.T + posterior.space.prior_precision(point.walk_variance)


def linearised_errors(
    posterior: Posterior, x: Floats, hint: Floats, approximate: bool
) -> Job[tuple[Floats, Floats]]:
    """The log error of each observation, and their derivatives: parameter by observation."""
    space, run = posterior.space, (yield from remote(Posterior.run, x, hint, approximate))
    given = x, run.start, approximate
    by_static = yield from parallel(
        _by_static, [(*given, index) for index in space.free[space.free < space.yearly.start]]
    )
    by_rates = yield from parallel(_by_rates, [(*given, year) for year in range(len(space.by_year))])
    errors = posterior.errors(run.outputs, posterior.multipliers(x))[posterior.present]
    slopes = np.zeros((space.size, errors.size))
    with np.errstate(invalid="ignore"):
        slopes[space.free] = (np.vstack([*by_static, *by_rates]) - errors) / STEP
    slopes[~np.isfinite(slopes)] = 0.0  # at the edge of a failing region
    return errors, slopes


def _by_static(posterior: Posterior, x: Floats, start: Floats, approximate: bool, index: int) -> Floats:
    nudged = x.copy()
    nudged[index] += STEP
    outputs = posterior.run(nudged, start, approximate).outputs
    return posterior.errors(outputs, posterior.multipliers(nudged))[posterior.present]


@np.errstate(all="ignore")
def _by_rates(posterior: Posterior, x: Floats, start: Floats, approximate: bool, year: int) -> Floats:
    """The errors after nudging each free rate of one year. The years before it are run only once."""
    model, space = posterior.screening(approximate).model, posterior.space
    values, multipliers = space.values(x), posterior.multipliers(x)
    outputs = np.empty((len(model.years), len(model.outputs), len(model.species)))
    rates, state, rows = values[model.yearly], start, []
    for earlier in range(year):
        state, outputs[earlier] = model.advance(state, values, rates[earlier], earlier)
    for species in np.flatnonzero(space.by_year[year].free):
        nudged = space.rates(x)[year].copy()
        nudged[species] += STEP
        later_state, outputs[year] = model.advance(state, values, space.by_year[year].value(nudged), year)
        for later in range(year + 1, len(rates)):
            later_state, outputs[later] = model.advance(later_state, values, rates[later], later)
        rows.append(posterior.errors(outputs, multipliers)[posterior.present])
    return np.reshape(rows, (len(rows), np.count_nonzero(posterior.present)))
