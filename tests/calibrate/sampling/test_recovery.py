"""A three-species size spectrum, fitted to catches that were simulated from known parameters."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sized_sea import SizedSea

from shoalfit import calibrate


def covered(truth, bounds_of):
    return truth.apply(lambda row: (lambda low, high: low <= row.value <= high)(*bounds_of(row)), axis=1)


def place(row):
    return {axis: row[axis] for axis in ("year", "gear", "species") if pd.notna(row[axis])}


@pytest.fixture(scope="module")
def truth(runs):
    return pd.read_csv(runs / "three_species" / "truth.csv")


@pytest.mark.parametrize(
    ("moves", "iterations"),
    [(["nuts"], 400), (["mda", "pda", "calderhead", "gibbs"], 500)],
    ids=["gradient", "published"],
)
def test_the_intervals_cover_the_truth(runs, shoalfit, tmp_path, truth, moves, iterations):
    run_file = shutil.copytree(runs / "three_species", tmp_path / "case") / "run.toml"
    start = run_file.read_text().split("[sampling]")[0] + "[sampling]\nburn_in = 150\nchains = 1\n"
    run_file.write_text(start + "".join(f'[[moves]]\nkind = "{move}"\n' for move in moves))
    summary = shoalfit(
        "calibrate", run_file, "--out", tmp_path, "--iterations", iterations, "--backend", "serial"
    ).stdout
    assert "have not converged" in summary
    with xr.open_dataset(tmp_path / "posterior.nc", group="posterior") as draws:
        bounds = draws.quantile([0.025, 0.975], ("chain", "draw"))
    inside = covered(truth, lambda row: bounds[row.variable].sel(place(row)).values)
    assert inside.mean() > 0.85
    assert inside[truth.variable.isin(["ln_kappa", "ln_r_max"])].all()
    # Wide intervals would cover anything: these are a small part of the priors' 20 and 1.5.
    widths = bounds.diff("quantile")
    assert widths.ln_r_max.max() < 2.5
    assert widths.fishing_rate.median() < 0.3


def test_the_best_fit_has_laplace_intervals_that_cover_the_truth(runs, shoalfit, tmp_path, truth):
    shoalfit(
        "calibrate",
        runs / "three_species" / "run.toml",
        "--out",
        tmp_path,
        "--mode-only",
        "--backend",
        "serial",
    )
    record, table = json.loads((tmp_path / "mode.json").read_text()), pd.read_csv(tmp_path / "mode.csv")
    assert record["converged"]
    assert max(record["log_density_by_start"]) - min(record["log_density_by_start"]) < 1
    both = truth.merge(table, on=["variable", "year", "gear", "species"]).dropna(subset="lower")
    assert len(both) == 7 + 36 + 36
    assert 0.6 < both.value.between(both.lower, both.upper).mean() < 0.97  # they are 80% intervals
    assert not (tmp_path / "posterior.nc").exists()


def test_the_intervals_cover_the_true_growth_and_year_classes(tmp_path):
    moves = '[sampling]\nstart = "model"\nburn_in = 100\n[[moves]]\nkind = "nuts"'
    sea = SizedSea(tmp_path, ["commercial", "small", "large", "weights", "ages", "lengths"], rest=moves)
    draws = calibrate(
        sea.run_file, out=tmp_path / "out", iterations=250, chains=1, backend="serial"
    ).posterior
    truth = sea.truth | {name: sea.outputs[name] for name in ("ssb", "recruitment")}
    truth["catchability"] = np.ones(3)
    draws = {name: draws[name].values[0] for name in truth} | {
        "catchability": draws["catchability"].sel(gear="small").values[0]
    }
    errors = {name: (draws[name].mean(axis=0) - truth[name]) / draws[name].std(axis=0) for name in truth}
    errors = np.concatenate([each.ravel() for each in errors.values()])
    # The errors are correlated, so these limits leave room for an unlucky sea.
    assert np.mean(np.abs(errors) < 1.96) > 0.8
    assert np.abs(errors).max() < 4.5
    # Wide intervals would cover anything. The priors' standard deviations are 0.3, about 0.5, and 1.
    assert np.log(draws["growth"]).std(axis=0).max() < 0.1
    assert np.median(draws["recruitment_deviation"].std(axis=0)) < 0.3
    assert draws["ln_recruitment"].std(axis=0).max() < 0.5
    found = draws["recruitment_deviation"].mean(axis=0)
    assert np.corrcoef(found.ravel(), truth["recruitment_deviation"].ravel())[0, 1] > 0.7
