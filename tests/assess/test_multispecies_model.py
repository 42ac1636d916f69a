from dataclasses import replace

import numpy as np
import plain_multispecies as plain
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from small_community import MODEL, community, terms

from assess.engine import marginal
from assess.multispecies import diet, projection
from assess.multispecies.estimate import bind, states_from
from assess.multispecies.model import DietOptions, Predator
from assess.multispecies.parameters import default_values, layout_of
from assess.multispecies.simulate import Sampling, observe
from assess.multispecies.special import log_gamma

WITH_BIRD = (*MODEL.predators, Predator("bird", 2, None, (1, 2), literature_diet=(0.3, 0.1)))
LOGNORMAL = {"size_preference": "lognormal", "other_food": "constant", "predators": WITH_BIRD}
OPTIONS = {
    "each stomach": {"diet": DietOptions(aggregation="stomach")},
    "annual, independent": {"recruitment": "independent"},
    "blocks, walk and survival": {
        "diet": DietOptions(aggregation="block", block_years=3),
        "recruitment": "random_walk",
        "survival_error": True,
    },
    "series of sampled years": {"diet": DietOptions(aggregation="series", sampled_years_only=True)},
    "root-normal stomachs": {"diet": DietOptions("root_normal", "stomach")},
    "root-normal by age": {"diet": DietOptions("root_normal", by_prey_age=True), **LOGNORMAL},
    "root-normal by age, blocks": {
        "diet": DietOptions("root_normal", "block", 4, by_prey_age=True),
        **LOGNORMAL,
    },
    "no predation": {"predators": (), "recruitment": "independent", "survival_error": True},
}


@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
def test_likelihood_matches_the_plain_model(options):
    model, values, biology, truth, observed = community(**options)
    shares = observed.diet.shares
    shares[::4, 1] = 0.0
    if model.diet.likelihood == "root_normal" and model.diet.aggregation == "stomach":
        shares[::3, 2] = np.nan
    expected = plain.components(model, values, biology, observed, truth.numbers)
    assert terms(model, values, biology, observed, truth.numbers) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_dynamics_match_the_plain_model_and_conserve_food(seed):
    model, values, biology, truth, _ = community(seed)
    np.testing.assert_allclose(truth.numbers, plain.run_forward(model, values, biology, values["recruits"]))
    fishing, residual, predation, _, meals = plain.year_rates(model, values, biology, 4, truth.numbers[4])
    np.testing.assert_allclose(
        [truth.fishing[4], truth.residual[4], truth.predation[4]], [fishing, residual, predation]
    )
    np.testing.assert_allclose(truth.diet.sum(axis=-1), 1)
    # What the predators take of each prey is P times its biomass.
    lost = np.sum(truth.predation[4] * truth.numbers[4] * biology.weight[4], axis=-1) / 1000
    np.testing.assert_allclose(np.array(meals) @ truth.diet[4, :, :-1], lost)


def test_laplace_without_survival_error_matches_finite_differences():
    model, values, biology, truth, observed = community(
        years=3,
        recruitment="random_walk",
        predators=MODEL.predators[2:],
        diet=DietOptions(aggregation="series"),
    )

    def joint(states):
        numbers = plain.run_forward(model, values, biology, np.exp(states).reshape(2, 3))
        return sum(plain.components(model, values, biology, observed, numbers).values())

    bound, theta = bind(model, values, biology, observed), layout_of(model).pack(values)
    point = marginal(bound, theta, states_from(model, truth.numbers))
    steps, mode = 1e-3 * np.eye(6), point.states
    assert max(abs(joint(mode + step) - joint(mode - step)) / 2e-3 for step in steps) < 1e-3
    hessian = np.zeros((6, 6))
    for i, j in zip(*np.triu_indices(6), strict=True):
        corners = [a * b * joint(mode + a * steps[i] + b * steps[j]) for a in (1, -1) for b in (1, -1)]
        hessian[i, j] = hessian[j, i] = sum(corners) / 4e-6
    expected = joint(mode) + 0.5 * np.linalg.slogdet(hessian / (2 * np.pi))[1]
    assert point.value == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("order", range(4))
def test_log_gamma_and_its_derivatives(order):
    x = np.geomspace(1e-30, 1e9, 200)
    expected = special.polygamma(order - 1, x) if order else special.gammaln(x)
    np.testing.assert_allclose(log_gamma(x, order), expected, rtol=1e-10, atol=1e-12)


@given(st.integers(3, 60), st.integers(1, 70))
def test_blocks_match_the_plain_model(years, length):
    model = replace(MODEL, years=years, diet=DietOptions(aggregation="block", block_years=length))
    expected = [index for index, block in enumerate(plain.blocks(model)) for _ in block]
    assert diet.period_of_year(model).tolist() == expected


@pytest.mark.parametrize("seed", range(3))
def test_parameters_survive_the_round_trip(seed):
    model, values, *_ = community(seed)
    layout = layout_of(model)
    theta = np.random.default_rng(seed).normal(size=len(layout.parameters))
    np.testing.assert_allclose(layout.pack(layout.unpack(theta, values)), theta)
    first_cells = [np.ravel(layout.unpack(theta, values)[p.name][p.cells])[0] for p in layout.parameters[::9]]
    np.testing.assert_allclose(layout.natural(theta, values)[::9], first_cells)


def test_a_held_rho_keeps_its_share_whatever_the_others_take():
    hake, *others = MODEL.predators
    model = replace(MODEL, predators=(replace(hake, fixed_rho=frozenset({1})), *others))
    layout, values = layout_of(model), default_values(model)
    theta = 3 + np.random.default_rng(1).normal(size=len(layout.parameters))
    unpacked = layout.unpack(theta, values)
    assert unpacked["rho"][0, 1] == values["rho"][0, 1]
    assert 0.9 < unpacked["rho"][0].sum() < 1
    np.testing.assert_allclose(layout.pack(unpacked), theta)


def test_stomachs_have_the_dirichlet_mean_and_variance():
    model, values, _, truth, observed = community()
    everywhere = np.ones(truth.diet.shape[:2], dtype=bool)
    sampling = Sampling(observed.log_sd, observed.timing, observed.sample_size, everywhere, stomachs=20_000)
    samples = observe(model, values, truth, sampling, np.random.default_rng(1)).diet
    shares, expected = samples.shares[(samples.year == 0) & (samples.row == 4)], truth.diet[0, 4]
    variance = expected * (1 - expected) / (values["kappa"][0] + 1)
    assert np.all(abs(shares.mean(axis=0) - expected) < 4 * np.sqrt(variance / len(shares)))
    assert shares[:, -1].var() == pytest.approx(variance[-1], rel=0.15)


def test_long_run_biomass_without_predation_is_spawners_per_recruit():
    model, values, biology, truth, _ = community(predators=(), recruitment="independent", survival_error=True)
    values |= {"sigma_N": np.full(3, 0.2), "f": np.full_like(values["f"], 0.25)}
    mean = biology.averaged()

    def per_recruit(multiplier, survival_bias):
        fishing, residual, *_ = plain.year_rates(
            model, values | {"f": multiplier * values["f"]}, mean, 0, truth.numbers[0]
        )
        found = []
        for s, species in enumerate(model.species):
            z = (fishing + residual)[s, : species.ages]
            alive = np.cumprod(np.r_[1, survival_bias * np.exp(-z[:-1])])
            alive[-1] /= 1 - survival_bias * np.exp(-z[-1])
            found.append(
                alive
                * np.exp(-species.spawning_time * z)
                @ (mean.spawning_weight * mean.maturity)[0, s, : species.ages]
            )
        return np.array(found) / 1000

    multipliers = np.array([[0.0] * 3, [2.0] * 3])
    exact = projection.long_run_ssb(
        model, values, biology, truth.numbers, multipliers, projection.Horizon(replicates=0)
    )
    np.testing.assert_allclose(
        exact / truth.numbers[:, :, 0].mean(axis=0), [per_recruit(0, 1), per_recruit(2, 1)]
    )
    # Lognormal errors have no bias correction, so each adds σ²/2 to a log mean.
    recruits = np.exp(values["mean_log_recruitment"] + values["sigma_R"] ** 2 / 2)
    b0 = projection.unfished_biomass(model, values, biology, truth.numbers, projection.Horizon())
    np.testing.assert_allclose(b0, recruits * per_recruit(0, np.exp(0.02)), rtol=0.025)
