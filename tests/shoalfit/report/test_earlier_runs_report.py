"""Runs of the first release stored neither their errors, their recruitment nor their labels."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray

from calibrate.results.stored_run import StoredRun
from shoalfit.report.calibration_page import build_report

STORED = Path(__file__).parents[2] / "stored" / "0.1.0"


@pytest.mark.parametrize("name", ["recruitment_4_lanes", "custom_model"])
def test_their_errors_come_from_their_fitted_values(tmp_path, name):
    folder = shutil.copytree(STORED / name, tmp_path / name)
    page = build_report(StoredRun(folder))
    fitted = xarray.load_dataset(folder / "posterior.nc", group="posterior")["fitted"]
    observed = xarray.load_dataset(folder / "posterior.nc", group="observed_data")["observed"]
    errors = np.log(observed / fitted).median(["chain", "draw"])
    expected = np.sqrt((errors**2).mean("year")).to_series()
    found = page.tables["predictive_checks"].set_index(["source", "species"])["rmse_of_log"]
    np.testing.assert_allclose(found, expected[found.index], rtol=1e-5)
    assert page.figures["fishing_rate"].get_supylabel() == "Fishing rate (per year)"
    assert "recruitment" not in page.figures
