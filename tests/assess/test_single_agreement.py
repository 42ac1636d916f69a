"""Against SAM's own fits, from default starting values."""

import json
from operator import attrgetter

import numpy as np
import pytest

from assess.single.assessment import fit_stock
from assess.single.retrospective import fit_peels, mohn_rho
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
