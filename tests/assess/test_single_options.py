"""The options whose derivatives come from JAX. Compiling is slow, so each mix switches many of them on."""

from dataclasses import replace

import numpy as np
import pytest
from plain_stock import plain_joint_nll
from scipy import integrate, stats
from small_stock import random_model, with_options

from assess.engine import marginal
from assess.single.likelihood import Likelihood
from assess.single.parts import needs_jax
from assess.single.residuals import _heavy_tailed

PROCESSES = ("stock_weight", "catch_weight", "maturity", "natural_mortality")


def mix(*options, index=0, **basics):
    rng = np.random.default_rng(3)
    return with_options(random_model(rng, **basics)[0], rng, *options, index=index)


@pytest.mark.parametrize(
    ("options", "basics"),
    [
        (
            (*PROCESSES, "link", "weights", "extra_sd", "n_tails"),
            {"recruitment": 63, "misreporting": "fixed"},
        ),
        (
            ("unstructured", "fleet_tails", "f_tails", "tags"),
            {"correlation": 1, "recruitment": 62, "misreporting": "random_walk", "index": 3},
        ),
        (("independent", "link", "weights"), {"correlation": 3, "recruitment": 61, "min_age": 0, "index": 2}),
        (("f_tails", "catch_weight"), {"index": 1}),
        (("f_tails",), {"correlation": 4, "index": 4}),
        (("stock_weight",), {"index": 5}),
        ((), {"index": 10}),
    ],
)
def test_a_mix_of_options_matches_its_plain_version(options, basics):
    model, theta, states = mix(*options, **basics)
    assert needs_jax(model.stock, model.configuration)
    assert model.expand(theta, states).value == pytest.approx(
        plain_joint_nll(model, theta, states), rel=1e-10
    )


def test_the_marginal_of_a_sum_of_parts_has_the_right_gradient_and_sensitivity():
    model, theta, states = mix("stock_weight", "tags", "weights", index=10, recruitment=62)
    point = marginal(model, theta - 0.5, states)
    for direction in np.random.default_rng(0).normal(size=(3, len(theta))):
        up, down = (marginal(model, point.theta + h * direction, point.states) for h in (1e-5, -1e-5))
        assert point.gradient @ direction == pytest.approx((up.value - down.value) / 2e-5, rel=1e-5)
        np.testing.assert_allclose(point.sensitivity @ direction, (up.states - down.states) / 2e-5, atol=1e-4)


def test_a_missing_value_under_heavy_tails_adds_its_known_constant():
    model, theta, _ = mix("independent")
    share = 0.3
    model = Likelihood(model.stock, replace(model.configuration, fleet_tails={0: share}))
    catch = model.stock.catch
    # One more declared year of catch, in which all four fished ages are missing.
    longer = replace(model.stock, fleets=(replace(catch, years=(2000, 2007)), *model.stock.fleets[1:]))
    fits = [
        marginal(joint, theta - 0.5, np.zeros(joint.states.size))
        for joint in (model, Likelihood(longer, model.configuration))
    ]
    normal, heavy = (1 - share) * stats.norm.pdf(0), share * stats.t.pdf(0, 3)
    each = 0.5 * np.log((normal + 4 / 3 * heavy) / (normal + heavy) / (2 * np.pi)) - np.log(normal + heavy)
    assert fits[1].value - fits[0].value == pytest.approx(4 * each, abs=1e-7)


def test_the_filter_sees_a_field_as_errors_with_its_own_precision():
    model, theta, states = mix("catch_weight")
    [field] = [part for part in model.expand(theta, states).parts if hasattr(part, "field")]
    linear = field.linearised()
    own = linear.jacobian.toarray()[:, field.field.states]
    assert not np.triu(own, 1).any()  # no cell depends on a later one
    assert field.value == pytest.approx((np.log(linear.sd) - stats.norm.logpdf(linear.standardised)).sum())


@pytest.mark.parametrize(("surprise", "variance"), [(0.4, 0.2), (-7.0, 3.0), (30.0, 0.5)])
def test_a_heavy_tailed_residual_is_the_normal_quantile_of_its_probability(surprise, variance):
    def beyond(shift):
        tail = 0.9 * stats.norm.sf(abs(surprise) - shift) + 0.1 * stats.t.sf(abs(surprise) - shift, 3)
        return tail * stats.norm.pdf(shift, scale=np.sqrt(variance))

    expected = np.sign(surprise) * stats.norm.isf(integrate.quad(beyond, -15, 15, epsabs=1e-14)[0])
    assert _heavy_tailed(np.array([surprise]), np.array([variance]), 0.1) == pytest.approx(expected, abs=1e-5)
