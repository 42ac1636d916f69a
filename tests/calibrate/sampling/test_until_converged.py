"""A run that stops when its diagnostics pass does so at the same draw, whatever happens on the way."""

import contextlib
import shutil
from dataclasses import replace

import pytest
from tiny_runs import SERIAL, advance, assert_same_draws, pond

from calibrate import progress
from calibrate.errors import Stopped
from calibrate.results import diagnostics
from calibrate.results.stored_run import StoredRun
from calibrate.results.summary import status_lines
from calibrate.sampling import stopping_rule
from calibrate.sampling.service import sample
from calibrate.sampling.state import RunState
from calibrate.workers import open_workers
from shoalfit.calibration.reading import read_run

LIMIT = 5000


@pytest.fixture(scope="module", autouse=True)
def lower_standards():
    """So that the toy converges in a second."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(diagnostics, "R_HAT_LIMIT", 1.5)
        patch.setattr(diagnostics, "FEWEST_EFFECTIVE", 10)
        patch.setattr(stopping_rule, "FEWEST_EFFECTIVE", 10)
        yield


@pytest.fixture(scope="module")
def converged(tmp_path_factory, lower_standards):
    folder = tmp_path_factory.mktemp("converged")
    run_file = pond(folder / "case", iterations=LIMIT, burn_in=40, until_converged="true")
    with open_workers(SERIAL) as workers:
        sample(read_run(run_file), folder / "out", workers)
    return run_file, folder / "out"


def test_it_stops_at_the_first_check_that_passes_and_counts_as_finished(converged, tmp_path):
    run_file, out = converged
    run = StoredRun(out)
    assert run.is_finished and run.completed == [run.iterations] * 2
    status = "\n".join(status_lines(run))
    assert "Stage: finished" in status and "pass the checks" in status and f"limit was {LIMIT}" in status
    shutil.copy(out / "posterior.nc", tmp_path)
    assert StoredRun(tmp_path).is_finished

    checks = sorted({stopping_rule.next_check(at, 40, 1, 2) for at in range(run.iterations)})
    assert len(checks) > 1 and checks[-1] == run.iterations
    advance(run_file, tmp_path / "shorter", checks[-2])
    assert diagnostics.diagnose(StoredRun(tmp_path / "shorter")).problems
    advance(run_file, tmp_path / "shorter")
    assert_same_draws(tmp_path / "shorter", out)


def test_a_stop_just_before_each_check_changes_nothing(converged, tmp_path, monkeypatch):
    run_file, out = converged
    record = RunState.advance

    def record_and_stop(state, *arguments):
        record(state, *arguments)
        furthest = max(chain.iteration for chain in state.chains)
        if furthest == stopping_rule.next_check(furthest, 40, 1, 2):
            raise Stopped("the test")

    monkeypatch.setattr(RunState, "advance", record_and_stop)
    for _ in range(200):
        with contextlib.suppress(Stopped):
            advance(run_file, tmp_path)
            break
    assert_same_draws(tmp_path, out)


def test_it_stays_finished_until_it_is_told_to_go_on(converged, tmp_path):
    run_file, out = converged[0], shutil.copytree(converged[1], tmp_path / "out")
    done = StoredRun(out).iterations
    advance(run_file, out)
    assert_same_draws(out, converged[1])
    with open_workers(SERIAL) as workers:
        sample(replace(read_run(run_file), until_converged=False, iterations=done + 3), out, workers)
    assert StoredRun(out).completed == [done + 3] * 2
    assert StoredRun(out).until_converged is None


@pytest.mark.parametrize("until_converged", [True, False])
def test_the_time_left_is_called_a_limit_only_when_it_is_one(tmp_path, monkeypatch, caplog, until_converged):
    monkeypatch.setattr(progress, "_FIRST_LINE_SECONDS", 0.0)
    caplog.set_level("INFO", "shoalfit")
    problem = read_run(pond(tmp_path / "case", iterations=4, burn_in=2))
    with open_workers(SERIAL) as workers:
        sample(replace(problem, until_converged=until_converged), tmp_path / "out", workers)
    lines = [line for line in caplog.messages if line.startswith("Sampling") and " left" in line]
    assert {line.endswith("or less if the chains converge.") for line in lines} == {until_converged}
