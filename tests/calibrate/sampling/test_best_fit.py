"""The climbs and the best fit, where the model and its approximation differ in what they allow or offer."""

from itertools import islice

import numpy as np
import pytest
from linear_model import FREE, LinearModel, closed_form, linear_posterior, standard_errors_off
from random_posterior import random_posterior

from calibrate import Model
from calibrate.jobs import run_here
from calibrate.moves.catalogue import Nuts, Unsuitable, check_moves
from calibrate.posterior.density import Posterior
from calibrate.posterior.parameters import ParameterSpace
from calibrate.posterior.priors import Prior, VariancePrior
from calibrate.posterior.sources import OutputSeries
from calibrate.randomness import Randomness
from calibrate.sampling import mode
from calibrate.sampling.sampler import Sampler


class WithoutGradients(LinearModel):
    differentiate = Model.differentiate


class PlainApproximation(LinearModel):
    def approximation(self):
        return WithoutGradients(self.coupling, len(self.years))


def test_plain_nuts_and_the_best_fit_need_no_gradients_of_the_approximation():
    posterior = linear_posterior(PlainApproximation([[1.0]], 2), level=FREE, rate=FREE)
    mean, precision = closed_form(posterior)
    free = posterior.space.free
    start = posterior.evaluate(2.0 * posterior.space.priors.free, None)

    best = run_here(mode.best_fit(posterior, [start]), posterior)
    assert best.problems == []
    np.testing.assert_allclose(best.evaluation.x[free], mean, atol=1e-3)

    sampler = Sampler(posterior, [Nuts()], Randomness(1), burn_in=30)
    kept = islice(sampler.run_here([sampler.first_state(start)]), 30, 430)
    white = np.array([chain.point.evaluation.x[free] - mean for [(chain, _)] in kept])
    white = white @ np.linalg.cholesky(precision)
    assert standard_errors_off(np.column_stack([white, white**2 - 1]), 0).max() < 4
    with pytest.raises(Unsuitable, match="no gradients"):
        check_moves([Nuts(approximate=True)], posterior)


def crowded_sea(seed, beyond_limit, prior_sd):
    """A sea with one free parameter, a species' ln recruitment, whose prior is centred that far beyond the
    limit of viability. Also returns the limit."""
    whole, x = random_posterior(seed, "steady", "ln_recruitment")
    element = whole.space.slices["ln_recruitment"].start
    inside, outside = x[element], x[element] + 10
    for _ in range(30):
        x[element] = (inside + outside) / 2
        inside, outside = (inside, x[element]) if whole.evaluate(x, None).failed else (x[element], outside)
    x[element] = inside - 0.3
    values = whole.space.values(x)
    priors = {name: [Prior("fixed", value) for value in each.ravel()] for name, each in values.items()}
    del priors["catchability"]
    priors["ln_recruitment"][0] = Prior("normal", inside + beyond_limit, prior_sd)
    process = whole.process
    ssb = process.project(process.spin_up(values, None), values)["ssb"]
    sources = [OutputSeries("ssb", "ssb", ssb)]
    space = ParameterSpace(process, priors, {})
    return Posterior(process, space, sources, [[VariancePrior(fixed=1.0)] * 3]), inside


def run_at(posterior, ln_recruitment):
    return posterior.evaluate(ln_recruitment * posterior.space.priors.free, None)


@pytest.mark.parametrize("seed", range(2))
def test_a_best_fit_at_the_limit_of_viability_is_allowed_and_not_called_converged(seed, tmp_path):
    posterior, limit = crowded_sea(seed, beyond_limit=1.0, prior_sd=0.02)
    best = run_here(mode.best_fit(posterior, [run_at(posterior, limit - 0.5)]), posterior)
    assert not posterior.evaluate(best.evaluation.x, None).failed
    assert limit - 0.2 < best.evaluation.x[posterior.space.free[0]] < limit + 1e-6
    assert any("limit of the model" in problem for problem in best.problems)
    mode.write(best, posterior, {"inputs": {}, "software": {}}, tmp_path)
    assert '"converged": false' in (tmp_path / "mode.json").read_text()


def test_ln_recruitment_has_the_distribution_that_quadrature_gives_beside_the_limit_of_viability():
    posterior, limit = crowded_sea(0, beyond_limit=0.0, prior_sd=0.3)
    edges = np.linspace(limit - 2, limit, 201)
    logs = np.array([posterior.log_marginal(run_at(posterior, at)) for at in (edges[1:] + edges[:-1]) / 2])
    masses = np.exp(logs - logs.max())
    assert masses[-1] > 0.1, "the limit must cut off a real part of the posterior"

    sampler = Sampler(posterior, [Nuts(approximate=True, max_depth=3)], Randomness(1), burn_in=40)
    kept = islice(sampler.run_here([sampler.first_state(run_at(posterior, limit - 0.5))]), 40, 640)
    draws = np.array([chain.point.evaluation.x[posterior.space.free[0]] for [(chain, _)] in kept])
    assert draws.max() < limit + 1e-6
    shares = np.interp(draws, edges, np.concatenate([[0], masses.cumsum() / masses.sum()]))
    assert standard_errors_off(np.column_stack([shares, shares**2]), [1 / 2, 1 / 3]).max() < 4
