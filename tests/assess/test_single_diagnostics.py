from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from small_stock import random_model
from stock_folders import fitted_stock

from assess.engine import marginal
from assess.single.assessment import Assessment
from assess.single.configuration import Recruitment
from assess.single.dynamics import baranov_catch
from assess.single.fitting import fit_stock
from assess.single.forecast import forecast
from assess.single.perretti import perretti_advice
from assess.single.residuals import one_step_ahead
from assess.single.retrospective import Adjustment, fit_peels, leave_one_out
from assess.single.stock import Biology


def test_residuals_of_the_right_model_are_independent_standard_normals():
    residuals = one_step_ahead(fitted_stock()).at_age
    assert np.isnan(residuals[:, 0]).all()  # the first year has nothing before it
    series = residuals.transpose(1, 0, 2)[np.isfinite(residuals.transpose(1, 0, 2))]
    assert len(series) == 40 * 7 + 30 * 6 + 25 - fitted_stock().model.states.n[0, -1] - 1
    assert stats.kstest(series, "norm").pvalue > 0.05
    assert abs(np.corrcoef(series[1:], series[:-1])[0, 1]) < 0.1


def test_the_filter_matches_conditioning_on_the_whole_past():
    model, theta, states = random_model(np.random.default_rng(2), 2, 1, 2, "random_walk")
    point = marginal(model, theta - 0.5, states)
    residuals = one_step_ahead(
        Assessment(model, replace(fitted_stock().fit, theta=point.theta, states=point.states))
    ).at_age

    [here] = point.expansion.parts
    equations = here.equations
    jacobian, covariance = np.zeros((len(here.residual), len(states))), np.zeros((len(here.residual),) * 2)
    np.add.at(jacobian, (equations.slot_row, equations.slot_state), here.jacobian)
    covariance[equations.noise.left, equations.noise.right] = here.covariance.covariance
    order = np.lexsort((equations.column, equations.fleet, equations.year, equations.fleet >= 0))
    root = np.linalg.cholesky(covariance[np.ix_(order, order)])
    design, response = np.linalg.solve(root, jacobian[order]), np.linalg.solve(root, here.residual[order])
    for count in range(len(order) - 12, len(order)):
        # The recursive residual of least squares
        spread = np.linalg.inv(design[:count].T @ design[:count])
        error = response[count] - design[count] @ spread @ design[:count].T @ response[:count]
        row = order[count]
        ours = residuals[equations.fleet[row], equations.year[row], equations.column[row]]
        assert ours == pytest.approx(error / np.sqrt(1 + design[count] @ spread @ design[count]), abs=1e-4)


def test_peels_truncate_the_scaled_years():
    base = fitted_stock()
    walking = fit_stock(base.stock, base.configuration.with_misreporting("random_walk", (2022, 2023, 2024)))
    peels = fit_peels(walking, 3)
    assert [len(peel.model.states.walks) for peel in peels] == [2, 1, 0]
    assert peels[2].fit.nll == pytest.approx(fit_peels(base, 3)[2].fit.nll, abs=1e-7)


def test_the_adjustment_test():
    assert Adjustment(rho=0.3, estimate=100, low=80, high=125).needed
    assert Adjustment(rho=-0.25, estimate=100, low=80, high=125).needed
    assert not Adjustment(rho=0.2, estimate=100, low=80, high=125).needed


def test_leaving_out_a_survey_is_the_same_as_never_having_it():
    base = fitted_stock()
    c, rows = base.configuration, ("catchability", "power", "observation_variance", "age_distance")
    two_fleets = replace(
        c, **{name: getattr(c, name)[:2] for name in (*rows, "plus_group", "correlated_ages")}
    )
    direct = fit_stock(replace(base.stock, fleets=base.stock.fleets[:2]), two_fleets)
    assert leave_one_out(base)["Egg survey"].fit.nll == pytest.approx(direct.fit.nll, abs=1e-7)


def test_perrettis_f40_has_its_closed_form_under_flat_selection():
    # With everything equal at all ages, spawners per recruit are 1/(1 − e^−Z).
    ones = np.ones((8, 4))
    catch_weight = 2 * ones
    catch_weight[:3], catch_weight[-1] = 50, 70  # outside the four years that count
    biology = Biology(ones, ones, 0.2 * ones, ones, ones, catch_weight, ones, ones, ones)
    advice = perretti_advice(100 * ones, np.linspace(0.1, 2, 8)[:, None] * ones, biology, plus_group=True)
    f = round(-np.log(1 - (1 - np.exp(-0.2)) / 0.4) - 0.2, 2)
    assert advice.multiplier == f
    assert advice.catch == pytest.approx(800 * f / (f + 0.2) * (1 - np.exp(-f - 0.2)))


def test_the_plus_group_of_perrettis_f40_dies_like_the_most_selected_age():
    ones = np.ones((5, 2))
    biology = Biology(ones, ones * [0, 1], ones * [0.3, 0.1], ones, ones, ones, ones, ones, ones)
    f = perretti_advice(ones, ones * [1, 0.1], biology, plus_group=True).multiplier
    assert np.expm1(0.3) / np.expm1(0.3 + f) == pytest.approx(0.4, abs=0.005)


def test_the_catchs_standard_error_matches_draws_of_the_states():
    base, rng = fitted_stock(), np.random.default_rng(0)
    errors = np.exp(rng.multivariate_normal(np.zeros(14), base.yearly_covariance[20], 20_000, method="svd"))
    biology = base.stock.biology.rows(20)
    numbers, f = base.numbers.value[20] * errors[:, :7], base.f.value[20] * errors[:, 7:]
    catch = baranov_catch(numbers, f, biology.natural_mortality) @ biology.catch_weight
    assert np.log(catch).std() == pytest.approx(base.catch.log_se[20], rel=0.03)


def test_a_forecast_starts_at_the_fit_and_follows_the_cohorts():
    base = fitted_stock()
    target = np.full(7, 0.3)
    draws = forecast(base, target, 2, 5000, np.random.default_rng(0))
    assert draws.years.tolist() == [2024, 2025, 2026]
    assert np.log(draws.ssb[:, 0]).std() == pytest.approx(base.ssb.log_se[-1], rel=0.05)
    np.testing.assert_allclose(draws.fbar[:, 1:], 0.3)
    np.testing.assert_allclose(np.unique(draws.recruitment[:, 1]), np.sort(base.recruitment.value[-10:]))
    biology = base.stock.biology.rows(-1)
    alive = base.numbers.value[-1] * np.exp(-base.f.value[-1] - biology.natural_mortality)
    expected = np.r_[0, alive[:-2], alive[-2:].sum()] @ (biology.maturity * biology.stock_weight)
    assert np.median(draws.ssb[:, 1]) == pytest.approx(expected, rel=0.03)


def test_forecast_recruits_follow_the_curve():
    base = fitted_stock()
    ricker = fit_stock(base.stock, replace(base.configuration, recruitment=Recruitment.RICKER))
    draws = forecast(ricker, None, 2, 5000, np.random.default_rng(0))
    parents, effects = draws.ssb[:, 1], ricker.effects
    errors = (
        np.log(draws.recruitment[:, 2] / parents)
        - effects["rec_pars[0]"]
        + np.exp(effects["rec_pars[1]"]) * parents
    )
    assert abs(errors.mean()) < 0.03
    assert errors.std() == pytest.approx(np.exp(effects["logSdLogN[0]"]), rel=0.04)
