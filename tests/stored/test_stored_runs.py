"""What earlier releases stored opens whole and resumes, whichever vector width wrote it and reads it."""

import json
import logging
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from tiny_runs import SERIAL, all_draws
from tutorial_run import run_command, undrawn  # noqa: F401

from calibrate.errors import InputError
from calibrate.results.stored_run import StoredRun
from calibrate.results.summary import status_lines
from calibrate.sampling.coordinator import calibration
from calibrate.store import upgrades
from calibrate.store.checkpoints import RunFolder
from calibrate.store.files import read_tree, write_tree
from calibrate.workers import open_workers
from shoalfit.calibration.reading import read_run
from shoalfit.management.hindcast import withhold

HERE = Path(__file__).parent
RECRUITMENT = HERE / "cases/sea/recruitment.toml"
PUBLISHED = HERE / "cases/sea/published.toml"
HINDCAST = "0.1.0/hindcast_4_lanes"
# Each run's file, and the iterations that it holds.
RUNS = {
    "0.1.0/recruitment_4_lanes": (RECRUITMENT, 26),
    "0.1.0/recruitment_8_lanes": (RECRUITMENT, 26),
    "0.1.0/burn_in_8_lanes": (RECRUITMENT, 12),
    HINDCAST: (PUBLISHED, 24),
    "0.1.0/custom_model": (HERE / "cases/production/run.toml", 16),
    "before_0.1.0/burn_in_4_lanes": (HERE / "cases/early_sea/run.toml", 5),  # its nuts has no anchor
}

pytestmark = pytest.mark.usefixtures("undrawn")


@pytest.fixture
def copy_of(tmp_path):
    return lambda name: shutil.copytree(HERE / name, tmp_path / Path(name).name)


def resume(name, out, iterations):
    command = ["hindcast", "--years", 1] if name == HINDCAST else ["calibrate"]
    run_command(*command, RUNS[name][0], "--out", out, "--iterations", iterations, "--backend", "serial")


def exported_draws(folder):
    """Read without shoalfit, and named as by `all_draws`."""
    with h5py.File(folder / "posterior.nc") as file:
        return {
            (warm_up, name): array[...]
            for warm_up in (True, False)
            for group in ("posterior", "sample_stats")
            for name, array in file["warmup_" * warm_up + group].items()
            if array.ndim > 1
        }


def whole_chains(draws, name):
    return np.concatenate([draws[True, name], draws[False, name]], axis=1)


@pytest.mark.parametrize("name", RUNS)
def test_it_opens_whole(name, copy_of):
    out = copy_of(name)
    run = StoredRun(out)
    assert f"Iterations: {RUNS[name][1]} of {RUNS[name][1]} in each of 2 chains" in "\n".join(
        status_lines(run)
    )
    assert run.waves()[0]["design"].shape[0] == 20
    np.testing.assert_equal(all_draws(out), exported_draws(out))
    for folder in ("checkpoints", "draws"):
        shutil.rmtree(out / folder)
    np.testing.assert_equal(all_draws(out), exported_draws(out))


@pytest.mark.parametrize("name", RUNS)
def test_it_has_the_stored_density_at_its_last_point(name, copy_of):
    out = copy_of(name)
    problem = read_run(RUNS[name][0])
    if name == HINDCAST:
        problem = withhold(problem, PUBLISHED, 1, [])
    stored = whole_chains(exported_draws(out), "lp")[:, -1]
    with open_workers(SERIAL) as workers, calibration(problem, out, workers) as run:
        posterior = run.posterior
        for chain, density in zip(run.state.chains, stored, strict=True):
            last = chain.point.evaluation
            from_its_state = posterior.evaluate_from(last.x, last.start)
            from_nothing = posterior.evaluate(last.x, None)
            assert posterior.log_marginal(from_its_state) == pytest.approx(density, abs=1e-8)
            assert posterior.log_marginal(from_nothing) == pytest.approx(density, abs=1e-3)


@pytest.mark.parametrize("name", RUNS)
def test_it_resumes_and_keeps_its_draws(name, copy_of):
    out = copy_of(name)
    done = RUNS[name][1]
    before = exported_draws(out)
    resume(name, out, done + 10)
    after = exported_draws(out)
    for variable in {variable for _, variable in before}:
        np.testing.assert_array_equal(whole_chains(after, variable)[:, :done], whole_chains(before, variable))
    new = whole_chains(after, "lp")[:, done:]
    assert new.shape == (2, 10)
    assert np.isfinite(new).all()
    assert (np.ptp(new, axis=1) > 0).all()


def test_both_widths_go_on_to_the_same_draws(copy_of):
    """They are one run, apart from rounding. Whichever CPU this is, one of them has the other width."""
    found = []
    for name in ("0.1.0/recruitment_4_lanes", "0.1.0/recruitment_8_lanes"):
        out = copy_of(name)
        resume(name, out, 30)
        found.append(exported_draws(out))
    for variable in ("lp", "ln_recruitment", "fishing_rate"):
        np.testing.assert_allclose(found[0][False, variable], found[1][False, variable], rtol=1e-3)
    assert found[0][False, "nuts_acceptance"][:, -4:].mean() > 0.5


def test_history_matching_goes_on_from_its_runs(copy_of):
    out = copy_of("0.1.0/matching")
    before = RunFolder(out).latest()["waves"]
    assert [len(wave["errors"]) for wave in before.values()] == [20, 8]
    run_command("calibrate", PUBLISHED, "--out", out, "--iterations", 1, "--backend", "serial")
    for stored, finished in zip(before.values(), StoredRun(out).waves(), strict=True):
        np.testing.assert_array_equal(finished["design"], stored["design"])
        np.testing.assert_array_equal(finished["errors"][: len(stored["errors"])], stored["errors"])


def test_a_best_fit_is_found_again_with_the_same_keys_and_rows(copy_of):
    out = copy_of("0.1.0/mode_8_lanes")
    stored = json.loads((out / "mode.json").read_text())
    table = pd.read_csv(out / "mode.csv")
    run_command("calibrate", PUBLISHED, "--out", out, "--mode-only", "--backend", "serial")
    found = json.loads((out / "mode.json").read_text())
    assert found.keys() >= stored.keys()
    assert found["format_version"] == upgrades.MODE.version
    assert found["log_density"] == pytest.approx(stored["log_density"], abs=0.05)
    rows = pd.read_csv(out / "mode.csv").query("variable != 'recruitment'").reset_index(drop=True)
    pd.testing.assert_frame_equal(rows[table.columns], table, rtol=0.05)


@pytest.mark.parametrize(
    "command",
    [
        ("forecast", HERE / "cases/sea/scenarios.toml"),
        ("msy", "--draws", 4),
        ("mortality", "--draws", 4, "--ages", 1, 3),
    ],
    ids=lambda command: command[0],
)
def test_unfinished_results_by_draw_are_finished_and_not_begun_again(command, copy_of, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("shoalfit"), "propagate", True)
    caplog.set_level(logging.INFO, "shoalfit")
    out = copy_of("0.1.0/recruitment_8_lanes")
    [path] = (out / command[0]).rglob("*.h5")
    before = read_tree(path, upgrades.RESULTS_BY_DRAW)
    done = before["done"]
    assert 0 < done.sum() < len(done)
    run_command(command[0], out, *command[1:], "--backend", "serial")
    assert "Resuming" in caplog.text
    after = read_tree(path, upgrades.RESULTS_BY_DRAW)
    assert after["done"].all()
    for name, values in before["results"].items():
        np.testing.assert_array_equal(after["results"][name][done], values[done])


def test_options_that_a_stored_run_lacks_have_their_defaults(copy_of):
    """As if the run were older than these options."""
    name = "0.1.0/recruitment_8_lanes"
    folder = RunFolder(copy_of(name))
    checkpoint = folder.latest()
    inputs = checkpoint["inputs"]
    del inputs["history_matching"]["cutoff"], inputs["moves"][0]["target_acceptance"]
    del inputs["model"]["settings"]["r_pp"], inputs["model"]["spin_up"], inputs["sampling"]["seed"]
    write_tree(folder.checkpoint(checkpoint["number"]), upgrades.CHECKPOINT, checkpoint)
    with pytest.raises(InputError, match=r"sampling\.seed was 1 and is now 2"):
        run_command("calibrate", RECRUITMENT, "--out", folder.path, "--seed", 2, "--backend", "serial")
    resume(name, folder.path, 27)
    assert StoredRun(folder.path).completed == [27, 27]
