"""Every TOML file of the examples of release 0.1.0 still runs, unedited, and writes its files.

examples/ holds them as they were released. Only the length of each run is cut, by options and keywords.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from tutorial_run import run_command

import shoalfit

EXAMPLES = Path(__file__).parent / "examples"

SIMULATIONS = ["celtic_sea/model.toml"]
# With the scenario file that goes with each, if any.
CALIBRATIONS = {
    "three_species/run.toml": "three_species/scenarios.toml",
    "production/run.toml": None,
    "celtic_sea/quick.toml": "celtic_sea/scenarios.toml",
    "celtic_sea/published.toml": None,
    "celtic_sea/full.toml": None,
}
ASSESSMENTS = ["simulated_stock/run.toml", *(f"cod_herring/em{number}.toml" for number in (1, 2, 3, 4))]
NEEDS_REFERENCE_DATA = "gulf_of_alaska/assessment.toml"
# With the one scenario that is run.
STUDIES = {
    "simulated_stock/self_test.toml": None,
    "misreporting/study.toml": "none",
    "cod_herring/study.toml": "constant_f",
    "diet_data/study.toml": "OM2",
    "gulf_of_alaska/study.toml": "self_test",
}

pytestmark = pytest.mark.usefixtures("undrawn")


def test_no_file_is_left_out():
    run = {*SIMULATIONS, *CALIBRATIONS, *CALIBRATIONS.values(), *ASSESSMENTS, NEEDS_REFERENCE_DATA, *STUDIES}
    assert run - {None} == {path.relative_to(EXAMPLES).as_posix() for path in EXAMPLES.rglob("*.toml")}


@pytest.mark.parametrize("name", SIMULATIONS)
def test_a_simulation(name, tmp_path):
    run_command("simulate", EXAMPLES / name, "--out", tmp_path, "--no-report")
    biomass = pd.read_csv(tmp_path / "biomass.csv")
    assert biomass["species"].nunique() == 17
    assert (biomass["ssb_t"] > 0).all()
    assert (tmp_path / "catch.csv").is_file()


@pytest.mark.parametrize("name", CALIBRATIONS)
def test_a_calibration_and_its_forecast(name, tmp_path):
    shoalfit.check(EXAMPLES / name)
    fit = shoalfit.calibrate(
        EXAMPLES / name,
        out=tmp_path,
        iterations=1,
        chains=1,
        backend="serial",
        sampling={"burn_in": 0, "thin": 1},
        history_matching={"waves": 6, "runs": 40},
    )
    assert fit.finished
    assert np.isfinite(fit.sample_stats["lp"]).all()
    assert {"fishing_rate", "spin_up_rate", "variance", "fitted"} <= set(fit.posterior)
    assert (tmp_path / "posterior.nc").is_file()
    assert (tmp_path / "diagnostics.csv").is_file()
    if scenarios := CALIBRATIONS[name]:
        summary = fit.forecast(EXAMPLES / scenarios, draws=1, backend="serial").summary
        assert np.isfinite(summary["mean_catch_t_median"]).all()
        assert (tmp_path / "forecast/scenarios/tables/forecast.csv").is_file()


@pytest.mark.parametrize("name", ASSESSMENTS)
def test_an_assessment(name, tmp_path):
    run_command("assess", EXAMPLES / name, "--out", tmp_path)
    assert np.isfinite(json.loads((tmp_path / "fit.json").read_text())["nll"])
    assert (pd.read_csv(tmp_path / "summary.csv")["ssb"] > 0).all()
    assert (tmp_path / "report.html").is_file()


def test_the_assessment_of_real_data(reference, tmp_path):
    data = reference / "gulf_of_alaska"
    run_command("assess", EXAMPLES / NEEDS_REFERENCE_DATA, "--data", data, "--out", tmp_path)
    assert np.isfinite(json.loads((tmp_path / "fit.json").read_text())["nll"])


@pytest.mark.parametrize("name", STUDIES)
def test_a_study(name, tmp_path):
    study = shoalfit.study(
        EXAMPLES / name, out=tmp_path, replicates=1, scenario=STUDIES[name], backend="serial"
    )
    assert list(study.summary["fits"]) == [1] * len(study.summary)
    assert study.summary["converged"].any()
    assert (tmp_path / "report.html").is_file()
