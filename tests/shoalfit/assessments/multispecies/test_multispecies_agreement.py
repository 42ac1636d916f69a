"""Against the fits of Trijoulet, Fay & Miller's own model."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import small_community
from cod_herring import by_species, results, values_of

from assess.multispecies import forecast
from assess.multispecies.estimate import fit_from_scratch, marginal_nll
from assess.multispecies.faults import Faults, faults_of
from assess.multispecies.model import DietOptions
from assess.multispecies.uncertainty import linearise
from shoalfit.assessments.fit_json import SUMMARY_COLUMNS
from shoalfit.assessments.multispecies.case import read_case
from shoalfit.assessments.multispecies.result import assess_community
from shoalfit.assessments.multispecies.startup import start_jax


@pytest.fixture
def case_of(runs, reference):
    start_jax()
    return lambda name: read_case(runs / "cod_herring" / f"{name.lower()}.toml", reference / "cod_herring")


def test_terms_at_the_truth(case_of, reference):
    case, truth = case_of("EM1"), results(reference, "truth")
    values, numbers = values_of(case, truth["parameters"]), by_species(truth["numbers_at_age"])

    def terms(**options):
        return small_community.terms(
            replace(case.model, **options), values, case.biology, case.observed, numbers
        )

    assert terms() == pytest.approx(truth["nll_components_at_truth"], abs=1e-5)
    blocks = terms(diet=DietOptions(aggregation="block"), recruitment="random_walk")
    assert truth["other_options_at_truth"] == pytest.approx(
        {
            "diet_nll_ten_year_blocks": blocks["diet"],
            "diet_nll_whole_series": terms(diet=DietOptions(aggregation="series"))["diet"],
            "recruitment_nll_random_walk": blocks["recruitment"],
        },
        abs=1e-5,
    )


def test_em1_from_starting_values_found_in_the_data(case_of, reference):
    case, expected = case_of("EM1"), results(reference, "expected")["EM1"]
    assessment = fit_from_scratch(case.model, case.given, case.biology, case.observed)
    fit, history = assessment.fit, assessment.history
    assert fit.converged
    assert (fit.theta.size, fit.states.size) == (expected["n_fixed"], expected["n_random"])
    assert fit.nll == pytest.approx(expected["marginal_nll"], abs=1e-5)
    np.testing.assert_allclose(history.ssb, by_species(expected["ssb_t"]), rtol=1e-4)
    np.testing.assert_allclose(history.numbers, by_species(expected["numbers_at_age"]), rtol=1e-4)
    np.testing.assert_allclose(history.predation, by_species(expected["predation_mortality"]), rtol=1e-4)

    # The last log numbers are states here, so the engine has their errors by another route.
    errors = fit.state_standard_errors()[-20:].reshape(2, 10)
    quantities = linearise(assessment)
    np.testing.assert_allclose(quantities["last_numbers"].standard_errors(fit), errors, rtol=1e-6)
    draws = forecast.draw(assessment, quantities, 1, 4000, np.random.default_rng(1))
    below = np.quantile(np.log(draws.last_numbers / history.numbers[-1]), 0.1587, axis=0)
    np.testing.assert_allclose(-below, errors, rtol=0.12)


def test_em2_and_its_result_files(runs, reference, tmp_path):
    expected = results(reference, "expected")["EM2"]
    assert assess_community(runs / "cod_herring" / "em2.toml", tmp_path, reference / "cod_herring").converged
    fit = json.loads((tmp_path / "fit.json").read_text())
    assert fit["converged"]
    assert fit["nll"] == pytest.approx(expected["marginal_nll"], abs=1e-5)
    assert fit["nll_components"] == pytest.approx(expected["nll_components"], abs=1e-3)
    assert {"em2.toml", "diet.csv"} <= set(fit["inputs"])

    summary, at_age = pd.read_csv(tmp_path / "summary.csv"), pd.read_csv(tmp_path / "at_age.csv")
    assert list(summary)[: len(SUMMARY_COLUMNS)] == SUMMARY_COLUMNS
    for species, rows in summary.groupby("species"):
        np.testing.assert_allclose(rows["ssb"], expected["ssb_t"][species], rtol=1e-4)
        np.testing.assert_allclose(rows["recruitment"], expected["recruitment"][species], rtol=1e-4)
        predation = at_age["predation_mortality"][at_age["species"] == species]
        np.testing.assert_allclose(predation, np.ravel(expected["predation_mortality"][species]), rtol=1e-4)
    # Recruitment is a parameter here, so its delta-method interval must be the parameter's own.
    last, error = summary.iloc[-1], fit["estimates"]["recruits[herring, year 42]"]["se"]
    assert last["recruitment_high"] == pytest.approx(last["recruitment"] * np.exp(1.96 * error), rel=1e-4)
    row = pd.read_csv(tmp_path / "parameters.csv").query("parameter == 'recruits'").iloc[-1]
    assert row["se"] == pytest.approx(last["recruitment"] * error)

    grid = pd.read_csv(tmp_path / "fishing_grid.csv")
    depletion = grid.set_index(["f_multiplier_cod", "f_multiplier_herring", "species"])["ssb_over_b0"]
    assert len(grid) == 2 * 21 * 21
    assert depletion[0, 0, "cod"] == depletion[0, 0, "herring"] == 1
    assert depletion[1, 0, "herring"] > 1 > depletion[1, 0, "cod"]
    page = (tmp_path / "report.html").read_text()
    for figure in ("catch", "index", "composition", "diet_by_age", "mortality_by_age", "fishing_grid"):
        assert f"figures/{figure}.png" in page


@pytest.mark.parametrize("name", ["EM3", "EM4"])
def test_likelihood_without_predation_at_the_reference_estimates(name, case_of, reference):
    case, expected = case_of(name), results(reference, "expected")[name]
    values, numbers = values_of(case, expected["estimates"]), by_species(expected["numbers_at_age"])
    nll = marginal_nll(case.model, values, case.biology, case.observed, numbers)
    assert nll == pytest.approx(expected["marginal_nll"], abs=1e-4)


def test_cod_survival_variance_collapses_without_predation(case_of, reference):
    case, expected = case_of("EM3"), results(reference, "expected")["EM3"]
    assessment = fit_from_scratch(case.model, case.given, case.biology, case.observed)
    assert not assessment.fit.converged
    assert assessment.collapsed == ["sigma_N[cod]"]
    assert faults_of(assessment) == Faults(zero_variances=1)
    assert "collapsed" in assessment.fit.verdict.messages[0]
    assert assessment.fit.nll == pytest.approx(expected["marginal_nll"], abs=1e-2)
