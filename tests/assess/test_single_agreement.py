"""Against SAM's own fits, from default starting values."""

import json
from dataclasses import replace
from operator import attrgetter

import numpy as np
import pytest

from assess.engine import marginal
from assess.single.configuration import Outlier, Recruitment
from assess.single.fitting import fit_stock
from assess.single.likelihood import Likelihood
from assess.single.residuals import one_step_ahead
from assess.single.retrospective import fit_peels, mohn_rho
from assess.single.starting import rough_start, with_missing_predicted
from shoalfit.assessments.single.stock_files import read_stock

CASES = [
    "blue_whiting_ricker",
    "nea_haddock_ar",
    "nea_mackerel_ssb_index",
    "ns_herring_bevholt_ar",
    "nscod_default",
    "nscod_perretti",
    "nscod_perretti_fixed_scale",
    "nscod_perretti_rw_scale",
    "nscod_published",
    "simulated_rw_scale",
]


def fitted(reference, case, **options):
    folder = reference / "sam" / case
    files = read_stock(folder, **options)
    return fit_stock(files.stock, files.configuration), json.loads((folder / "expected.json").read_text())


@pytest.mark.parametrize("case", CASES)
def test_a_fit_agrees_with_sam(reference, case):
    assessment, sam = fitted(reference, case)
    fit, layout = assessment.fit, assessment.model.states
    assert fit.converged
    assert fit.nll == pytest.approx(sam["nll"], abs=1e-6)
    assert fit.joint_nll == pytest.approx(sam["joint_nll_observed_only"], abs=1e-3)
    assert assessment.stock.years.tolist() == sam["years"]
    for name, estimate in assessment.summary.items():
        theirs = [sam[name][part] for part in ("estimate", "low", "high")]
        np.testing.assert_allclose([estimate.value, *estimate.bounds()], theirs, rtol=1e-4)

    effects = {f"{e['name']}[{e['index']}]": (e["estimate"], e["se"]) for e in sam["fixed_effects"]}
    assert set(fit.names) == set(effects)
    estimates, errors = np.transpose([effects[name] for name in fit.names])
    np.testing.assert_allclose(fit.theta, estimates, atol=1e-4)
    np.testing.assert_allclose(fit.standard_errors, errors, rtol=2e-3)
    for name, index in (("logN", layout.n), ("logF", layout.f), ("logScale", layout.walks)):
        if name in sam["states"]:
            np.testing.assert_allclose(fit.states[index], sam["states"][name], atol=1e-4)
            np.testing.assert_allclose(
                fit.state_standard_errors()[index], sam["states"][f"{name}_se"], rtol=2e-3
            )


def test_the_default_model_is_sams(reference):
    assessment, sam = fitted(reference, "nscod_default", with_model=False)
    assert assessment.fit.nll == pytest.approx(sam["nll"], abs=1e-6)


def test_peels_and_mohns_rho_agree_with_sam(reference):
    assessment, sam = fitted(reference, "nscod_published")
    peels = fit_peels(assessment, sam["mohn_rho"]["peels"])
    np.testing.assert_allclose(
        [p.fit.nll for p in peels], [run["nll"] for run in sam["mohn_rho"]["runs"]], atol=1e-6
    )
    for name in assessment.summary:
        assert mohn_rho(assessment, peels, attrgetter(name)) == pytest.approx(sam["mohn_rho"][name], abs=1e-5)


def with_further_options(reference, case):
    folder = reference / "sam_options" / case
    files, sam = read_stock(folder), json.loads((folder / "expected.json").read_text())
    return files.stock, replace(files.configuration, fixed=sam.get("fixed", {})), sam


@pytest.mark.parametrize("case", ["cod_ns_xtrasd", "herring_nss_2025", "herring_nss_sepf", "mackerel_tags"])
def test_a_fit_with_further_options_agrees_with_sam_and_has_its_diagnostics(reference, case):
    stock, configuration, sam = with_further_options(reference, case)
    assessment = fit_stock(stock, configuration)
    assert assessment.fit.converged
    assert assessment.fit.nll == pytest.approx(sam["nll"], abs=1e-6)
    for name, estimate in assessment.summary.items():
        np.testing.assert_allclose(estimate.value, sam[name], rtol=1e-5)
    assert fit_peels(assessment, 1)[0].is_sound
    residuals = one_step_ahead(assessment)
    # Where the weights give the variance, the fit has no say in the size of the residuals.
    has_fitted_sd = assessment.model.plan.cells.variance >= 0
    assert np.nanstd(residuals.at_age[has_fitted_sd]) == pytest.approx(1, abs=0.1)
    if stock.tags:
        assert np.nanstd(residuals.tags) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("case", ["cod_ns_2021", "haddock_nea_predvar"])
def test_the_likelihood_at_sams_estimates_is_sams(reference, case):
    """checks/sam_options.py fits these stocks, and all the others, in full."""
    stock, configuration, sam = with_further_options(reference, case)
    model = Likelihood(stock, configuration)
    theta = np.array([np.atleast_1d(sam["parameters"][family])[key] for family, key in model.effects.members])
    states = with_missing_predicted(model, theta, rough_start(model, 0.4)[1])
    assert marginal(model, theta, states).value == pytest.approx(sam["nll"], abs=1e-6)


def test_under_heavy_tails_the_outliers_choose_sams_peak_and_the_search_finds_a_higher_one(reference):
    stock, configuration, sam = with_further_options(reference, "herring_us_atlantic")
    highest = fit_stock(stock, configuration)
    assert highest.has_other_peaks
    assert highest.fit.nll < sam["nll"] - 1
    sams = (Outlier(0, 1967, 7), Outlier(0, 1967, 8), Outlier(0, 2010, 1))
    chosen = fit_stock(stock, replace(configuration, outliers=sams))
    assert chosen.fit.nll == pytest.approx(sam["nll"], abs=1e-6)
    np.testing.assert_allclose(chosen.ssb.value, sam["ssb"], rtol=1e-5)


def test_a_hockey_stick_with_years_on_its_break_is_fitted_and_matches_the_smooth_one(reference):
    stock, configuration, _ = with_further_options(reference, "cod_ns_xtrasd")
    hockey = fit_stock(stock, replace(configuration, recruitment=Recruitment.HOCKEY_STICK))
    assert hockey.fit.converged
    # Recruitment code 63 with a rounding of 20 tonnes, which is all but the same curve, reaches this.
    assert hockey.fit.nll == pytest.approx(261.90896, abs=1e-3)
