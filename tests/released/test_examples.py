"""Every TOML file of the examples of release 0.1.0 still runs, unedited, and writes its files.

examples/ holds them as they were released. Only the length of each run is cut, by options and keywords.
Each multispecies model takes up to a minute to compile. So one of them is fitted here, and the others are
read and, for a study, simulated. `python checks/released_examples.py` fits them all.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from tutorial_run import run_command

import shoalfit
from shoalfit.api.study_kinds import load_study
from shoalfit.assessments.multispecies.case import read_case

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
ASSESSMENTS = ["simulated_stock/run.toml", "cod_herring/em2.toml"]
SLOW_ASSESSMENTS = ["cod_herring/em1.toml", "cod_herring/em3.toml", "cod_herring/em4.toml"]
WITHOUT_DATA = "gulf_of_alaska/assessment.toml"  # it was released without its catches and surveys
# With the one scenario that is run.
STUDIES = {"simulated_stock/self_test.toml": None, "misreporting/study.toml": "none"}
SLOW_STUDIES = ["cod_herring/study.toml", "diet_data/study.toml", "gulf_of_alaska/study.toml"]

pytestmark = pytest.mark.usefixtures("undrawn")


def test_no_file_is_left_out():
    run = {*SIMULATIONS, *CALIBRATIONS, *CALIBRATIONS.values(), *ASSESSMENTS, *STUDIES}
    run |= {*SLOW_ASSESSMENTS, WITHOUT_DATA, *SLOW_STUDIES}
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
    fit = shoalfit.calibrate(
        EXAMPLES / name,
        out=tmp_path,
        iterations=2,
        chains=1,
        backend="serial",
        sampling={"burn_in": 1, "thin": 1},
        history_matching={"waves": 8, "runs": 40},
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


@pytest.mark.parametrize("name", [*SLOW_ASSESSMENTS, WITHOUT_DATA])
def test_a_slow_assessment_builds_its_model_and_data(name, runs):
    data = runs / "gulf_of_alaska" / "simulated_data" if name == WITHOUT_DATA else None
    case = read_case(EXAMPLES / name, data)
    assert "cod" in [species.name for species in case.model.species]
    assert np.nanmin(case.observed.totals) > 0


@pytest.mark.parametrize("name", SLOW_STUDIES)
def test_a_slow_study_simulates_its_data(name):
    study = load_study(EXAMPLES / name)
    simulated = study.simulate(next(iter(study.design)), np.random.default_rng(1))
    assert np.nanmin(simulated.observed.totals) > 0


@pytest.mark.parametrize("name", STUDIES)
def test_a_study(name, tmp_path):
    study = shoalfit.study(
        EXAMPLES / name, out=tmp_path, replicates=1, scenario=STUDIES[name], backend="serial"
    )
    assert list(study.summary["fits"]) == [1] * len(study.summary)
    assert study.summary["converged"].any()
    assert (tmp_path / "report.html").is_file()
