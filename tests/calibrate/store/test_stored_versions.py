"""A run stored in each format version still opens and resumes."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from tiny_runs import advance, all_draws

from calibrate.results.stored_run import StoredRun
from calibrate.results.summary import status_lines
from calibrate.store.checkpoints import VERSION


@pytest.fixture(params=range(1, VERSION + 1))
def stored(request, tmp_path):
    return shutil.copytree(Path(__file__).parent / f"stored_run_v{request.param}", tmp_path / "copy")


def test_it_opens_whole(stored):
    run = StoredRun(stored / "run")
    assert "Iterations: 5 of 5 in each of 2 chains" in "\n".join(status_lines(run))
    assert run.waves()[0]["design"].shape[0] == 20
    draws = all_draws(stored / "run")
    assert draws[True, "fishing_rate"].shape == (2, 5, 4, 3)
    assert np.isfinite(draws[True, "lp"]).all()
    for name in ("checkpoints", "draws"):
        shutil.rmtree(stored / "run" / name)
    np.testing.assert_equal(all_draws(stored / "run"), draws)  # now from posterior.nc


def test_it_resumes(stored):
    before = all_draws(stored / "run")
    advance(stored / "case" / "run.toml", stored / "run")
    after = all_draws(stored / "run")
    np.testing.assert_array_equal(after[True, "ln_kappa"][:, :5], before[True, "ln_kappa"])
    assert after[False, "lp"].shape == (2, 4)
    assert np.isfinite(after[False, "lp"]).all()
