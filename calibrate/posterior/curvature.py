"""The Gauss-Newton approximation to the posterior's precision, by finite differences, so for any model."""

import numpy as np

from calibrate.jobs import Job, parallel, remote
from calibrate.posterior.density import Point, Posterior
from calibrate.posterior.model import Floats

STEP = 1e-5  # in z: far above a spin-up's tolerance, far below a posterior standard deviation


def precision(posterior: Posterior, point: Point) -> Job[Floats]:
    """JᵀJ + the prior's precision, with J the derivatives of the standardised errors by x.

    It only shapes proposals, so it uses the model's cheap approximation if there is one.
    """
    space, run = posterior.space, (yield from remote(Posterior.run, point.run.x, point.run.start, True))
    static = [(run.x, run.start, index) for index in space.free[space.free < space.yearly.start]]
    by_static = yield from parallel(_by_static, static)
    by_rates = yield from parallel(
        _by_rates, [(run.x, run.start, year) for year in range(len(space.by_year))]
    )
    jacobian = np.zeros((space.size, np.count_nonzero(posterior.present)))
    base = posterior.errors(run.outputs, posterior.multipliers(run.x))[posterior.present]
    with np.errstate(invalid="ignore"):
        jacobian[space.free] = (np.vstack([*by_static, *by_rates]) - base) / STEP
    jacobian[~np.isfinite(jacobian)] = 0.0  # at the edge of a failing region
    jacobian /= np.sqrt(np.broadcast_to(point.variance, posterior.present.shape)[posterior.present])
    return jacobian @ jacobian.T + space.prior_precision(point.walk_variance)


def _by_static(posterior: Posterior, x: Floats, start: Floats, index: int) -> Floats:
    nudged = x.copy()
    nudged[index] += STEP
    return posterior.errors(
        posterior.run(nudged, start, approximate=True).outputs, posterior.multipliers(nudged)
    )[posterior.present]


def _by_rates(posterior: Posterior, x: Floats, start: Floats, year: int) -> Floats:
    """The errors after nudging each free rate of one year. The years before it are run only once."""
    model, space = posterior.screening(approximate=True).model, posterior.space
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
