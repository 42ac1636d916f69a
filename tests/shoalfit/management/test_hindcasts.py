import shutil

import numpy as np
import pandas as pd
import pytest
import xarray
from scipy import integrate, stats
from tutorial_run import run_command

from calibrate.errors import InputError
from shoalfit.calibration.reading import read_run
from shoalfit.management.hindcast import score, withhold


@pytest.fixture
def case(runs, tmp_path):
    folder = shutil.copytree(runs / "production", tmp_path / "case")
    (folder / "run.toml").write_text(
        (folder / "run.toml").read_text().replace("burn_in = 500", "burn_in = 2")
    )
    return folder


def test_scores_match_numerical_integration():
    mean, sd, observed = np.array([0.0, 1, 3]), np.array([1.0, 0.2, 2]), 0.7
    x = np.linspace(-15, 20, 70_001)
    below = stats.norm.cdf(x[:, None], mean, sd).mean(axis=1)
    assert score(observed, mean, sd) == pytest.approx(
        {
            "position": np.interp(observed, x, below),
            "log_score": np.log(stats.norm.pdf(observed, mean, sd).mean()),
            "crps": integrate.trapezoid((below - (x >= observed)) ** 2, x),
        },
        rel=1e-3,
    )


def test_withheld_values_are_scored_but_cannot_affect_the_fit(case, tmp_path, undrawn):
    survey = pd.read_csv(case / "survey.csv")
    options = ("--years", 2, "--iterations", 6, "--chains", 2, "--backend", "serial")
    for factor in (1, 100):
        changed = survey.assign(biomass_t=survey["biomass_t"] * np.where(survey["year"] > 2020, factor, 1))
        changed.to_csv(case / "survey.csv", index=False)
        run_command("hindcast", case / "run.toml", "--out", tmp_path / str(factor), *options)
    folders = tmp_path / "1", tmp_path / "100"
    xarray.testing.assert_equal(
        *(xarray.load_dataset(f / "posterior.nc", group="posterior") for f in folders)
    )
    true, wild = (pd.read_csv(folder / "hindcast/tables/predictions.csv") for folder in folders)
    assert true[["source", "year", "years_ahead"]].values.tolist() == 2 * [
        ["survey", 2021, 1],
        ["survey", 2022, 2],
    ]
    np.testing.assert_allclose(wild["error"] - true["error"], np.log(100))
    assert (wild["crps"] > true["crps"]).all()
    fitted = xarray.load_dataset(folders[0] / "posterior.nc", group="posterior")["fitted"]
    fitted = fitted.sel(gear="survey", species="Cod", year=2022)
    assert fitted.min() * (1 - 1e-6) <= true["predicted_t_median"].iloc[-1] <= fitted.max() * (1 + 1e-6)
    cod = survey[survey["species"] == "Cod"].set_index("year")["biomass_t"]
    assert true["naive_error"].iloc[-1] == pytest.approx(np.log(cod[2022] / cod[2020]))
    with pytest.raises(InputError, match="other inputs"):
        run_command("calibrate", case / "run.toml", "--out", folders[0], *options[2:])


def test_a_series_with_nothing_left_is_dropped_and_impossible_requests_are_refused(case):
    path = case / "run.toml"
    pd.read_csv(case / "survey.csv").query("species == 'Cod' or year > 2020").to_csv(
        case / "survey.csv", index=False
    )
    description = read_run(path)
    cut = withhold(description, path, 3, [])
    assert list(cut.inputs["withheld"]["survey"]) == ["Cod"] and "Capelin" in cut.warnings[-1]
    assert cut.posterior.observations.count.tolist() == [[10, 10], [0, 7]]
    with pytest.raises(InputError, match="no observation of survey is left"):
        withhold(description, path, 10, [])
    with pytest.raises(InputError, match="no source 'acoustic'"):
        withhold(description, path, 1, ["acoustic"])
