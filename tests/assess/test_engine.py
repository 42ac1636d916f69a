import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

from assess.engine import Parameters, Settings, fit, marginal
from assess.engine.autodiff import JaxModel
from assess.engine.band import dense_blocks, factorise

YEARS = 25
TRANSITION = np.array([[0.7, 0.2], [-0.1, 0.5]])


def normal(x, log_sd):
    return jnp.sum(0.5 * np.log(2 * np.pi) + log_sd + 0.5 * (x * jnp.exp(-log_sd)) ** 2)


def state_space(theta, states, data):
    """A vector autoregression seen with noise; `bend` makes it non-linear. θ[3] duplicates θ[0]."""
    observed, bend = data
    expected = states[:-1] @ TRANSITION.T + bend * jnp.sin(states[:-1, ::-1] * theta[0])
    process = normal(states[0], theta[1]) + normal(states[1:] - expected, theta[1])
    return process + normal(observed - theta[0] - theta[3] - states - bend * jnp.exp(states), theta[2])


MODEL = JaxModel(state_space)
NAMES = ("mean", "process", "noise", "twin")
START = np.zeros((YEARS, 2))


def parameters(twin=0.0):
    lower, upper = np.array([-9, -6, -6, -twin]), np.array([9, 3, 3, twin])
    return Parameters(NAMES, np.zeros(4), lower, upper, np.array([0, 1, 1, 0], bool), {"twin": "Drop it."})


def state_covariance(log_sd):
    spread = np.linalg.inv(np.eye(2 * YEARS) - np.kron(np.eye(YEARS, k=-1), TRANSITION))
    return np.exp(2 * log_sd) * spread @ spread.T


def closed_form(theta, observed):
    covariance = state_covariance(theta[1]) + np.exp(2 * theta[2]) * np.eye(2 * YEARS)
    return -multivariate_normal.logpdf(observed.ravel() - theta[0], cov=covariance)


@pytest.fixture(scope="module")
def observed():
    rng = np.random.default_rng(3)
    states = np.linalg.cholesky(state_covariance(0.0)) @ rng.normal(size=2 * YEARS)
    return (1 + states + 0.7 * rng.normal(size=2 * YEARS)).reshape(YEARS, 2)


@given(size=st.integers(1, 30), width=st.integers(1, 8), seed=st.integers(0, 99))
def test_band_algebra_matches_dense(size, width, seed):
    width = min(width, size)
    root = np.triu(np.tril(np.random.default_rng(seed).normal(size=(size, size))), 1 - width)
    matrix = root @ root.T + np.eye(size)
    band = np.stack([np.pad(np.diag(matrix, -k), (0, k)) for k in range(width)], axis=1)
    factor, inverse = factorise(band), np.linalg.inv(matrix)
    assert factor.log_determinant() == pytest.approx(np.linalg.slogdet(matrix)[1])
    np.testing.assert_allclose(factor.solve(np.eye(size)), inverse, atol=1e-12)
    last = np.arange(size - width, size)
    for indices in (last, last - last[0]):
        expected = inverse[np.ix_(indices, indices)]
        np.testing.assert_allclose(dense_blocks(factor.inverse_band(), indices), expected, atol=1e-12)
    assert factorise(-band) is None


def test_a_linear_model_matches_its_closed_form(observed):
    joint = MODEL.bind((observed, 0.0), START.shape)
    result = fit(joint, parameters(), START)
    best = minimize(closed_form, np.zeros(3), args=(observed,), tol=1e-9)
    assert result.converged
    assert result.nll == pytest.approx(best.fun, abs=1e-8)
    np.testing.assert_allclose(result.theta[:3], best.x, atol=1e-4)

    steps = 1e-3 * np.eye(3)
    corners = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    hessian = [
        [sum(s * t * closed_form(best.x + s * a + t * b, observed) for s, t in corners) / 4e-6 for a in steps]
        for b in steps
    ]
    np.testing.assert_allclose(
        result.standard_errors[:3], np.sqrt(np.diag(np.linalg.inv(hessian))), rtol=1e-3
    )
    values, errors = MODEL.delta(lambda theta, states, data: jnp.append(states[4], theta[1]), result, joint)
    np.testing.assert_allclose(values, [*result.states[8:10], result.theta[1]])
    np.testing.assert_allclose(errors, [*result.state_standard_errors()[8:10], result.standard_errors[1]])


def test_a_nonlinear_marginal_matches_dense_algebra_and_its_own_slope(observed):
    data, theta = (observed, 0.2), np.array([0.6, -0.3, -0.2, 0.1])
    joint = MODEL.bind(data, START.shape)
    point = marginal(joint, theta, START)
    hessian = jax.jit(jax.hessian(lambda u: state_space(theta, u.reshape(START.shape), data)))(point.states)
    assert point.value == pytest.approx(point.joint + 0.5 * np.linalg.slogdet(hessian / (2 * np.pi))[1])
    slopes = [
        (marginal(joint, theta + step, START).value - marginal(joint, theta - step, START).value) / 2e-4
        for step in 1e-4 * np.eye(4)
    ]
    np.testing.assert_allclose(point.gradient, slopes, atol=2e-5)


def test_confounded_parameters_are_named(observed):
    verdict = fit(MODEL.bind((observed, 0.0), START.shape), parameters(twin=9.0), START).verdict
    assert not verdict.converged
    assert verdict.unidentified == ("mean", "twin")
    assert "Drop it." in verdict.messages[1]


def test_a_collapsed_variance_is_not_converged():
    zigzag = np.outer((-1.0) ** np.arange(YEARS), [1, 1])
    verdict = fit(MODEL.bind((zigzag, 0.0), START.shape), parameters(), START).verdict
    assert verdict.stationary and not verdict.converged
    assert verdict.on_bound + verdict.unidentified == ("process",)


def test_a_likelihood_without_a_peak_blames_the_gradient():
    joint = JaxModel(lambda theta, states, data: -(theta[0] ** 2) + theta[1] ** 2).bind(0.0, (0, 0))
    verdict = fit(
        joint, Parameters(("a", "b"), np.ones(2)), np.zeros((0, 0)), Settings(max_iterations=3)
    ).verdict
    assert not verdict.converged and not verdict.unidentified
    assert "in a, above the limit" in verdict.messages[0]


def test_an_impossible_start_is_a_verdict(observed):
    result = fit(MODEL.bind((observed * np.nan, 0.0), START.shape), parameters(), START)
    assert not result.converged
    assert "not finite" in result.verdict.messages[0]
    assert np.isnan(result.state_standard_errors()).all()


def test_with_no_states_it_is_plain_maximum_likelihood(observed):
    joint = JaxModel(lambda theta, states, data: normal(data - theta[0], theta[1])).bind(observed, (0, 0))
    result = fit(joint, Parameters(("mean", "sd"), np.array([20.0, -2.0])), np.zeros((0, 0)), Settings())
    assert result.converged
    np.testing.assert_allclose(result.theta, [observed.mean(), np.log(observed.std())], atol=1e-7)
    expected = np.array([observed.std(), 0.5**0.5]) / observed.size**0.5
    np.testing.assert_allclose(result.standard_errors, expected, rtol=1e-3)
