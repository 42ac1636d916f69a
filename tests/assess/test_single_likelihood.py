import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain_stock import plain_joint_nll
from small_stock import random_model, with_options

from assess.engine import marginal


@st.composite
def _models(draw):
    """Any mix of the options that need no JAX."""
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    model, _, _ = random_model(
        rng,
        correlation=draw(st.sampled_from([0, 1, 2, 4])),
        recruitment=draw(st.integers(0, 3)),
        min_age=draw(st.integers(0, 3)),
        misreporting=draw(st.sampled_from(["none", "fixed", "random_walk"])),
        plus_group=draw(st.booleans()),
    )
    options = draw(st.sets(st.sampled_from(["weights", "extra_sd", "unstructured", "catch_weight"])))
    return with_options(model, rng, *sorted(options), index=draw(st.sampled_from([0, 5, 6])))


models = _models()


def slopes(function, point, step=1e-5):
    return np.array(
        [(function(point + d) - function(point - d)) / (2 * step) for d in step * np.eye(len(point))]
    )


def dense(band):
    lower = sum(np.diag(band[: len(band) - k, k], -k) for k in range(band.shape[1]))
    return lower + np.tril(lower, -1).T


@given(models)
def test_the_likelihood_matches_its_plain_version(case):
    model, theta, states = case
    assert model.expand(theta, states).value == pytest.approx(
        plain_joint_nll(model, theta, states), rel=1e-11
    )


@given(models)
def test_every_derivative_matches_differences(case):
    model, theta, states = case
    here = model.expand(theta, states)
    close = {"rtol": 1e-6, "atol": 1e-5}
    np.testing.assert_allclose(here.gradient, slopes(lambda u: model.expand(theta, u).value, states), **close)
    np.testing.assert_allclose(
        dense(here.hessian), slopes(lambda u: model.expand(theta, u).gradient, states), **close
    )
    cross = slopes(lambda t: model.expand(t, states).gradient, theta)
    np.testing.assert_allclose(here.cross(), cross.T, **close)
    np.testing.assert_allclose(here.cross_product(states), cross @ states, **close)

    weights = np.random.default_rng(0).normal(size=here.hessian.shape)
    counted = weights * np.append(1, np.full(weights.shape[1] - 1, 2))  # the band holds one triangle

    def with_trace(t, u):
        there = model.expand(t, u)
        return there.value + 0.5 * (counted * there.hessian).sum()

    by_theta, by_states = here.trace_gradient(weights)
    np.testing.assert_allclose(by_theta, slopes(lambda t: with_trace(t, states), theta), **close)
    np.testing.assert_allclose(by_states, slopes(lambda u: with_trace(theta, u), states), **close)


def test_the_marginal_is_right_when_recruits_lag_by_three_years():
    model, theta, states = random_model(np.random.default_rng(1), recruitment=2, min_age=3)
    point = marginal(model, theta - 0.5, states)
    hessian = slopes(lambda u: model.expand(point.theta, u).gradient, point.states)
    assert point.value == pytest.approx(
        point.joint + 0.5 * np.linalg.slogdet(hessian / (2 * np.pi))[1], abs=1e-6
    )
    expected = slopes(lambda t: marginal(model, t, point.states).value, point.theta, 1e-4)
    np.testing.assert_allclose(point.gradient, expected, atol=1e-4)


def test_an_impossible_correlation_has_no_likelihood():
    model, theta, states = random_model(np.random.default_rng(1), correlation=1)
    theta[model.effects.names.index("itrans_rho[0]")] = -2
    assert np.isnan(model.expand(theta, states).value)
