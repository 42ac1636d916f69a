"""Calibrating from Python: the command's draws, results as objects, and a process left as it was."""

import importlib.util
import io
import sys

import arviz
import pandas as pd
import pytest
import threadpoolctl
import xarray as xr
from tiny_runs import SHOALFIT, assert_same_draws, ended, pond, started
from tutorial_run import run_command

import shoalfit
from calibrate.results.stored_run import StoredRun

SAMPLING = {"iterations": 20, "burn_in": 10, "chains": 2}


def sea_keywords(folder):
    species, gears, catches = (
        pd.read_csv(folder / f"{name}.csv") for name in ("species", "gears", "catches")
    )
    return {
        "model": {"species": species, "gears": gears, "no_w": 40, "dt": 0.25},
        "effort": {"commercial": "estimated", "survey": 1e-4},
        "observations": {
            "commercial": {"table": catches, "variance": {"inverse_gamma": [3, 0.03]}},
            "survey": {"table": catches, "variance": {"inverse_gamma": (3, 0.1)}},
        },
        "priors": {
            "ln_kappa": {"normal": [26, 0.5]},
            "ln_r_max": {"uniform": [10, 30]},
            "spin_up_rate": {"uniform": [0, 1.5]},
            "fishing_rate": {"uniform": [0, 1.5]},
        },
        "history_matching": {"waves": 2, "runs": 20},
        "sampling": SAMPLING,
        "moves": [{"kind": "nuts", "max_depth": 2}],
    }


SEA_FILE = """
model = { species = "species.csv", gears = "gears.csv", no_w = 40, dt = 0.25 }
effort = { commercial = "estimated", survey = 1e-4 }
observations.commercial = { file = "catches.csv", variance.inverse_gamma = [3, 0.03] }
observations.survey = { file = "catches.csv", variance.inverse_gamma = [3, 0.1] }
priors.ln_kappa.normal = [26, 0.5]
priors.ln_r_max.uniform = [10, 30]
priors.spin_up_rate.uniform = [0, 1.5]
priors.fishing_rate.uniform = [0, 1.5]
history_matching = { waves = 2, runs = 20 }
sampling = { iterations = 20, burn_in = 10, chains = 2 }
moves = [{ kind = "nuts", max_depth = 2 }]
"""


@pytest.fixture(scope="module")
def fit(runs, tmp_path_factory):
    # As in a notebook, BLAS starts with several threads.
    with threadpoolctl.threadpool_limits(2):
        out = tmp_path_factory.mktemp("api") / "fit"
        return shoalfit.calibrate(**sea_keywords(runs / "three_species"), out=out, seed=5, backend="serial")


def test_the_draws_are_those_of_the_command(fit, runs, tmp_path):
    for name in ("species.csv", "gears.csv", "catches.csv"):
        (tmp_path / name).write_bytes((runs / "three_species" / name).read_bytes())
    (tmp_path / "run.toml").write_text(SEA_FILE)
    options = ["--out", tmp_path / "out", "--seed", 5, "--backend", "serial"]
    with started(SHOALFIT, "calibrate", tmp_path / "run.toml", *options) as process:
        ended(process, 0)
    assert_same_draws(fit.folder, tmp_path / "out")


def test_a_fit_holds_what_its_files_hold(fit):
    stored = arviz.from_netcdf(fit.folder / "posterior.nc")
    before = {path: path.stat().st_mtime_ns for path in fit.folder.rglob("*")}
    opened = shoalfit.open(str(fit.folder))
    xr.testing.assert_equal(opened.posterior, stored.posterior)
    xr.testing.assert_equal(opened.sample_stats, stored.sample_stats)
    assert opened.posterior["ssb"].sel(species="Cod", year=2022).shape == (2, 10)
    written = pd.read_csv(fit.folder / "diagnostics.csv")
    assert list(opened.diagnostics) == list(written)
    assert list(opened.diagnostics["r_hat"]) == pytest.approx(list(written["r_hat"]))
    assert opened.finished
    assert opened.converged is False
    assert "have not converged" in repr(opened)
    assert {path: path.stat().st_mtime_ns for path in fit.folder.rglob("*")} == before


def test_a_forecast_takes_keywords_and_frames(fit, tmp_path, undrawn):
    rates = pd.DataFrame({"Cod": [0.1, 0.3]}, index=[2023, 2024])
    scenarios = {"Closed": [{"multiplier": 0}], "Planned": [{"table": rates}]}
    forecast = fit.forecast(scenarios=scenarios, years=2, draws=3, out=tmp_path, backend="serial")
    catch = forecast.summary.set_index(["scenario", "species"])["mean_catch_t_median"]
    assert (catch["Closed"] == 0).all()
    assert (catch["Planned"] > 0).all()
    cod = forecast.tables["forecast"].query("scenario == 'Planned' and species == 'Cod'")
    assert list(cod["fishing_rate_median"]) == [0.1, 0.3]
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "tables/summary.csv"), forecast.summary)
    assert forecast.figure("ssb").axes[0].get_title("left") == "Sprat"
    with pytest.raises(shoalfit.InputError, match="Use one of catch, ssb"):
        forecast.figure("sbb")
    assert forecast.report(tmp_path / "again") == tmp_path / "again" / "report.html"


def test_the_best_fit_is_returned_as_a_table(runs, tmp_path):
    keywords = sea_keywords(runs / "three_species") | {"years": (2011, 2013)}
    best = shoalfit.calibrate(**keywords, out=tmp_path, mode_only=True, chains=1, backend="serial")
    kappa = best.summary.set_index("variable").loc["ln_kappa"]
    assert 24 < kappa["lower"] < kappa["estimate"] < kappa["upper"] < 28
    assert best.converged == (not best.problems)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"iterations": 0}, "keyword iterations: it is 0"),
        ({"chains": 2.5}, "keyword chains: it is 2.5"),
        ({"seed": -1}, "keyword seed: it is -1"),
        ({"max_time": "soon"}, "keyword max_time: "),
        ({"prior": {}}, "keyword prior: this key is unknown. Write 'priors'"),
        ({"out": None}, "keyword out: it is a NoneType, not a path"),
    ],
)
def test_a_wrong_option_is_raised_under_its_keyword(tmp_path, keywords, message):
    with pytest.raises(shoalfit.InputError, match=message):
        shoalfit.calibrate(pond(tmp_path), **{"out": tmp_path / "out", "backend": "serial"} | keywords)
    assert not (tmp_path / "out").exists()


def test_spectrums_model_takes_the_manuals_interaction_table_from_read_csv(runs):
    species = pd.read_csv(runs / "three_species/species.csv").iloc[1:]
    text = "predator,Whiting,Cod\nWhiting,1,0.2\nCod,0.7,0.9\n"
    plain, indexed = (pd.read_csv(io.StringIO(text), index_col=column) for column in (None, 0))
    models = [shoalfit.spectrum.Model(species, table) for table in (plain, indexed, None)]
    eaten = [model.rates(model.initial_state()).predation_mortality.sum() for model in models]
    assert eaten[0] == eaten[1] != eaten[2]


def test_until_converged_makes_the_iterations_a_limit(tmp_path):
    run_command("calibrate", pond(tmp_path), "--out", tmp_path / "out", "--until-converged", "--workers", 1)
    assert StoredRun(tmp_path / "out").until_converged == {"limit": 20, "reached": False}
    shoalfit.calibrate(
        pond(tmp_path, until_converged="true"), out=tmp_path / "out", until_converged=False, workers=1
    )
    assert StoredRun(tmp_path / "out").until_converged is None


def test_a_model_may_be_given_as_its_class(tmp_path, monkeypatch):
    run_file = pond(tmp_path)
    spec = importlib.util.spec_from_file_location("my_pond", tmp_path / "toy_model.py")
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, "my_pond", module)
    spec.loader.exec_module(module)
    shoalfit.calibrate(run_file, out=tmp_path / "by_name", backend="serial")
    custom = {"file": None, "class": module.Pond}
    shoalfit.calibrate(run_file, custom_model=custom, out=tmp_path / "by_class", backend="serial")
    assert_same_draws(tmp_path / "by_class", tmp_path / "by_name")
