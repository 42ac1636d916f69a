from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from small_stock import AGES, random_model, with_options
from stock_folders import fitted_stock

from assess.single.assessment import Estimate
from assess.single.fitting import fit_stock
from assess.single.likelihood import Likelihood
from assess.single.process import Process
from assess.single.scoring import Truth, scores
from assess.single.simulation import OperatingModel, Population
from assess.single.starting import pack_states


@pytest.mark.parametrize(
    ("correlation", "recruitment", "min_age", "misreporting", "options"),
    [
        (2, 0, 1, "random_walk", ()),
        (1, 1, 0, "fixed", ()),
        (0, 2, 2, "none", ()),
        (4, 3, 1, "none", ("weights", "extra_sd", "unstructured")),
    ],
)
def test_the_simulator_draws_from_the_likelihoods_own_distribution(
    correlation, recruitment, min_age, misreporting, options
):
    """At the truth, the derivative of the log-likelihood by each parameter has mean zero."""
    rng = np.random.default_rng(4)
    model, theta, _ = random_model(rng, correlation, recruitment, min_age, misreporting)
    if options:
        model, theta, _ = with_options(model, rng, *options, index=5)
    for index, name in enumerate(model.effects.names):
        theta[index] += 0.8 if "rho" in name else -1.5 if "logSd" in name or name == "rec_pars[1]" else 0
    first_f = np.array([0, 0.2, 0.3, 0.4, 0.4])
    operating = OperatingModel(
        model.stock,
        Process(model.configuration, dict(zip(model.effects.names, theta, strict=True))),
        Estimate(np.full(AGES, 2.0), np.full(AGES, 0.1)),
        Estimate(first_f, 0.1 * (first_f > 0)),
        np.full(AGES, 2.0),
    )
    slopes = []
    for _ in range(150):
        population, scale = operating.draw_population(rng), operating.draw_scale(rng)
        simulated = Likelihood(operating.observe(population, scale, rng), model.configuration)
        with np.errstate(divide="ignore"):
            states = pack_states(
                simulated, np.log(population.numbers), np.log(population.f), np.log(scale), {}
            )
        here = simulated.expand(theta, states)
        slopes.append(here.trace_gradient(np.zeros_like(here.hessian))[0])
    assert np.abs(stats.ttest_1samp(slopes, 0).statistic).max() < 3.7


def test_ages_with_one_f_state_can_start_apart_but_step_together():
    operating = OperatingModel.from_assessment(fitted_stock())
    shared = operating.draw_population(np.random.default_rng(0)).f
    apart = operating.draw_population(np.random.default_rng(0), separate_first_f=True).f
    np.testing.assert_array_equal(shared[:, 5], shared[:, 6])
    ratio = apart[:, 5] / apart[:, 6]
    assert abs(ratio[0] - 1) > 0.01
    np.testing.assert_allclose(ratio, ratio[0])


def test_under_reporting_is_recovered_and_ignoring_it_shows_in_the_scores():
    base = fitted_stock()
    population = Population(base.numbers.value, base.f.value)
    years = tuple(range(2015, 2025))
    scale = np.where(np.isin(base.stock.years, years)[:, None], 4.0, np.ones_like(population.f))
    stock = OperatingModel.from_assessment(base).observe(population, scale, np.random.default_rng(0))
    aware = fit_stock(stock, base.configuration.with_misreporting("fixed", years))
    assert aware.scale.value[-1, 0] == pytest.approx(4, rel=0.25)
    truth = Truth(population, scale)
    blind = scores(fit_stock(stock, base.configuration), truth)
    np.testing.assert_allclose(blind["absolute_scale"], np.repeat([0, 0.75], [30, 10]))
    assert (
        blind["absolute_catch"][-10:].mean() > 0.6 > 0.3 > scores(aware, truth)["absolute_catch"][-10:].mean()
    )


def test_misreporting_in_every_year_is_unidentified():
    base = fitted_stock()
    everywhere = base.configuration.with_misreporting("fixed", tuple(base.stock.years.tolist()))
    verdict = fit_stock(base.stock, everywhere).fit.verdict
    assert not verdict.converged
    assert {"logScale[0]", "logFpar[0]"} <= set(verdict.unidentified)
    assert any("leave some survey years unscaled" in message for message in verdict.messages)


def test_a_change_of_units_changes_nothing_else():
    base = fitted_stock()
    fleets = tuple(
        replace(f, values=f.values * unit)
        for f, unit in zip(base.stock.fleets, (1e6, 1e-8, 1e5), strict=True)
    )
    scaled = fit_stock(replace(base.stock, fleets=fleets), base.configuration)
    assert scaled.fit.nll == pytest.approx(base.fit.nll, abs=1e-7)
    np.testing.assert_allclose(scaled.ssb.value, 1e6 * base.ssb.value, rtol=1e-6)
