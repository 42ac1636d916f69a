"""The gradient's short cuts agree with the plain forms of the priors."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calibrate.posterior.priors import Prior, Priors, VariancePrior, VariancePriors

KINDS = [
    Prior("uniform", -2, 5),
    Prior("normal", 1.5, 0.3),
    Prior("log_normal", 4, 0.7),
    Prior("logit_normal", 0.2, 1.5),
    Prior("fixed", 7),
]


@given(st.integers(0, 10_000), st.sampled_from([1, 10]))
def test_every_kind_of_prior(seed, spread):
    rng, priors = np.random.default_rng(seed), Priors(2 * KINDS)
    z, counted = spread * rng.standard_normal(10) * priors.free, rng.integers(0, 2, 10).astype(float)
    found = priors.linearised(z, counted)
    np.testing.assert_allclose(found.value, priors.value(z), rtol=1e-12, atol=1e-14)
    assert found.log_density == pytest.approx(counted @ priors.log_density(z))
    by_value, by_density = ((f(z + 1e-5) - f(z - 1e-5)) / 2e-5 for f in (priors.value, priors.log_density))
    np.testing.assert_allclose(found.slope, by_value, rtol=1e-6, atol=1e-8)
    np.testing.assert_allclose(found.gradient, counted * by_density, rtol=1e-6, atol=1e-6)


def test_estimated_and_fixed_variances():
    priors = VariancePriors.of([VariancePrior(2, 0.3), VariancePrior(fixed=0.4)], np.array([5, 8]))
    squares = np.array([1.7, 2.9])
    log_marginal, precision = priors.marginal_with_precision(squares)
    assert log_marginal == pytest.approx(priors.log_marginal(squares).sum())
    np.testing.assert_allclose(precision, 1 / priors.typical(squares))
