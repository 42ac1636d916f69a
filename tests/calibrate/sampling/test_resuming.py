"""Whatever happens to a run's folder or its workers, the draws are those of an unbroken serial run."""

import contextlib
import logging
import pickle
import random
import resource
import shutil
import signal

import h5py
import numpy as np
import pytest
from tiny_runs import advance, all_draws, assert_same_draws, iterations_saved, pond, three_species

from calibrate.errors import InputError, ShoalfitError, Stopped
from calibrate.results.netcdf import export
from calibrate.results.stored_run import StoredRun
from calibrate.store.checkpoints import RunFolder
from calibrate.store.files import DamagedFile, WriteError
from calibrate.store.lock import LockLost
from calibrate.tuning import limits
from calibrate.workers import Workers
from calibrate.workers.stopping import StopRequest


class ShuffledPool:
    """Many workers that finish in any order, and see only pickled copies. Calls `upset` after some tasks."""

    name = "shuffled"

    def __init__(self, size, tasks=None, upset=None):
        self.size, self._tasks_left, self._upset = size, tasks, upset
        self._waiting, self._rng, self.backlogs = [], random.Random(size), []

    def share(self, context):
        self._context = pickle.loads(pickle.dumps(context))

    def submit(self, ticket, task):
        self._waiting.append((ticket, pickle.dumps(task)))

    def collect(self):
        self.backlogs.append(len(self._waiting))
        if len(self.backlogs) == self._tasks_left:
            self._upset()
        ticket, task = self._waiting.pop(self._rng.randrange(len(self._waiting)))
        function, arguments = pickle.loads(task)
        return [(ticket, pickle.loads(pickle.dumps(function(self._context, *arguments))))]


def shuffled(size, tasks=None, upset=None):
    stop = StopRequest()
    return Workers(ShuffledPool(size, tasks, upset or (lambda: setattr(stop, "reason", "the test"))), stop)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    advance(pond(folder / "case"), folder / "out")
    return folder / "out"


@pytest.fixture
def half_done(tmp_path):
    """A run file and a folder with checkpoints at iterations 6 and 12."""
    run_file = pond(tmp_path / "case", checkpoint_seconds=1e6)
    for iterations in (6, 12):
        advance(run_file, tmp_path / "out", iterations)
    return run_file, tmp_path / "out"


@pytest.fixture
def warnings(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("shoalfit"), "propagate", True)
    return caplog


def test_a_size_spectrum_with_every_move_resumes_in_every_stage_on_any_number_of_workers(tmp_path):
    run_file, out = three_species(tmp_path / "case", iterations=13), tmp_path / "out"
    advance(run_file, tmp_path / "unbroken")
    for size, tasks in ((1, 10), (2, 25)):
        with pytest.raises(Stopped):
            advance(run_file, out, workers=shuffled(size, tasks))
        assert RunFolder(out).latest()["stage"] == "history matching"
    for size, iterations in ((3, 1), (40, 4), (5, 6), (8, 10), (16, 11), (2, 13)):
        with contextlib.suppress(Stopped):  # with one chain further on than the other
            advance(run_file, out, iterations, workers=shuffled(size, 45))
        advance(run_file, out, iterations, workers=shuffled(size))
    assert_same_draws(out, tmp_path / "unbroken")


def test_many_chains_have_work_for_many_workers_at_once(tmp_path):
    backlogs = {}
    for chains in (1, 8):
        run_file, out = pond(tmp_path / "case", chains=chains, burn_in=0), tmp_path / f"out{chains}"
        advance(run_file, out, 1)
        advance(run_file, out, 6, workers=(workers := shuffled(64)))
        backlogs[chains] = np.median(workers._pool.backlogs)
    assert backlogs[8] > 4 * backlogs[1]


def test_a_moved_folder_resumes_with_more_iterations(half_done, unbroken, tmp_path):
    run_file, out = half_done
    moved = run_file.parent.rename(tmp_path / "other case") / run_file.name
    moved.write_text(moved.read_text().replace("= 1000000.0", "= 5  # a comment"))
    advance(moved, out.rename(tmp_path / "elsewhere"))
    assert_same_draws(tmp_path / "elsewhere", unbroken)


def test_fewer_iterations_discard_nothing(half_done):
    advance(*half_done, 3)
    assert iterations_saved(half_done[1]) == 12


def test_an_open_burn_in_stays_as_it_was_first_set(unbroken, tmp_path):
    run_file = pond(tmp_path / "case", burn_in=None)
    for iterations in (20, 24):
        advance(run_file, tmp_path / "out", iterations)
    np.testing.assert_array_equal(
        all_draws(tmp_path / "out")[False, "lp"][:, :10], all_draws(unbroken)[False, "lp"]
    )


def test_thinning_keeps_every_third_draw_of_the_same_chain(unbroken, tmp_path):
    run_file = pond(tmp_path / "case", thin=3)
    for iterations in (5, 12, 20):
        advance(run_file, tmp_path / "out", iterations)
    thinned = all_draws(tmp_path / "out")
    for (warm_up, name), values in all_draws(unbroken).items():
        np.testing.assert_array_equal(thinned[warm_up, name], values[:, (0 if warm_up else 2) :: 3])


@pytest.mark.parametrize(
    ("file", "old", "new", "named"),
    [
        (
            "catches.csv",
            "Roach,61",
            "Roach,62",
            "observations.catch.values.Roach.2002 was 61.0 and is now 62.0",
        ),
        ("run.toml", "[3, 8]", "[3, 9]", "priors.ln_size.Roach.uniform[1] was 8.0 and is now 9.0"),
        ("run.toml", "chains = 2", "chains = 2\nseed = 5", "sampling.seed was 1 and is now 5"),
        ("run.toml", "chains = 2", "chains = 3", "sampling.chains was 2 and is now 3"),
        ("run.toml", "steps = 4", "steps = 5", "moves[1].steps was 4 and is now 5"),
        ("toy_model.py", "0.5 *", "0.6 *", "custom_model.source differs from line"),
    ],
)
def test_changed_inputs_are_refused_by_name_and_nothing_is_touched(file, old, new, named, unbroken, tmp_path):
    run_file, out = pond(tmp_path / "case"), shutil.copytree(unbroken, tmp_path / "out")
    path = run_file.with_name(file)
    path.write_text(path.read_text().replace(old, new))
    before = {path: path.read_bytes() for path in out.rglob("*.h5")}
    with pytest.raises(InputError) as caught:
        advance(run_file, out, 30)
    assert named in str(caught.value)
    assert {path: path.read_bytes() for path in out.rglob("*.h5")} == before


@pytest.mark.parametrize("kind", ["checkpoint", "draws"])
def test_a_damaged_newest_checkpoint_is_reported_and_the_one_before_is_used(
    kind, half_done, unbroken, warnings
):
    folder = RunFolder(half_done[1])
    path = getattr(folder, kind)(folder.numbers()[0])
    path.write_bytes(path.read_bytes()[:-100] + b"\xff" * 100)
    assert iterations_saved(folder.path) == 6
    advance(*half_done)
    assert f"{path} is damaged" in warnings.text
    assert_same_draws(folder.path, unbroken)


def test_a_run_is_never_started_afresh_over_damaged_checkpoints(half_done):
    for path in (half_done[1] / "checkpoints").iterdir():
        path.write_bytes(b"")
    with pytest.raises(DamagedFile, match="No checkpoint is left"):
        advance(*half_done)


def test_lost_early_draws_are_reported_before_more_are_made(half_done):
    sorted((half_done[1] / "draws").iterdir())[1].unlink()
    with pytest.raises(DamagedFile, match=r"draws-\d+\.h5 is missing"):
        advance(*half_done)
    assert iterations_saved(half_done[1]) == 12


def test_a_kill_between_the_draws_and_their_checkpoint_repeats_no_draw(half_done, unbroken):
    folder = RunFolder(half_done[1])
    newest = folder.checkpoint(folder.numbers()[0])
    newest.rename(f"{newest}.partial")
    advance(*half_done)
    assert_same_draws(folder.path, unbroken)
    assert not list(folder.path.rglob("*.partial"))


def test_a_newer_checkpoint_is_refused_and_not_passed_over(half_done):
    folder = RunFolder(half_done[1])
    with h5py.File(folder.checkpoint(folder.numbers()[0]), "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match="checkpoint format version 99"):
        advance(*half_done)


def test_a_model_that_raises_loses_no_finished_iteration(unbroken, tmp_path, monkeypatch):
    run_file, out = pond(tmp_path / "case", checkpoint_seconds=1e6), tmp_path / "out"
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setenv("TOY_SIGNALS", str(tmp_path))
        advance(run_file, out, workers=shuffled(1, 300, (tmp_path / "fail").touch))
    assert 0 < iterations_saved(out) < 20
    advance(run_file, out)
    assert_same_draws(out, unbroken)


def test_a_job_whose_folder_is_moved_away_writes_no_more(tmp_path):
    run_file, out = pond(tmp_path / "case"), tmp_path / "out"
    with pytest.raises(LockLost):
        advance(run_file, out, workers=shuffled(1, 100, lambda: out.rename(tmp_path / "moved")))
    assert not out.exists()


@contextlib.contextmanager
def files_limited_to(size):
    """The kernel refuses a write part of the way through, as on a full disk or at a quota."""
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def test_a_failed_write_is_a_clear_error_and_leaves_the_last_checkpoint_good(half_done, unbroken):
    with pytest.raises(WriteError, match=r"cannot write .*is intact"), files_limited_to(5000):
        advance(*half_done)
    assert iterations_saved(half_done[1]) == 12
    advance(*half_done)
    assert_same_draws(half_done[1], unbroken)


def test_a_failed_or_stopped_export_leaves_the_earlier_posterior(half_done):
    run = StoredRun(half_done[1])
    export(run, lambda: None)
    before = run.folder.posterior.read_bytes()
    for size in (100, len(before) // 2, len(before) - 1):
        with pytest.raises(ShoalfitError, match=r"cannot write .*posterior\.nc"), files_limited_to(size):
            export(run, lambda: None)
    stop = StopRequest()
    stop.reason = "the test"
    with pytest.raises(Stopped):
        export(run, stop.check)
    assert run.folder.posterior.read_bytes() == before
    assert not list(run.folder.path.rglob("*.partial"))


def test_a_run_that_straightens_several_limits_resumes_with_the_same_draws(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "_NEAR", np.inf)  # so that every species' limit counts
    monkeypatch.setattr(limits, "_FEWEST_VISITS", 20)
    run_file = three_species(tmp_path / "case", iterations=40, burn_in=30)
    model = run_file.read_text().replace("ln_r_max", "ln_recruitment").partition("[[moves]]")[0]
    run_file.write_text(f'{model}[[moves]]\nkind = "nuts"\nmax_depth = 3\napproximate = true\n')
    advance(run_file, tmp_path / "unbroken")
    stored = StoredRun(tmp_path / "unbroken").checkpoint["tuning"]["proposals"]["0"]["nuts"]
    assert len(stored["limits"]["widths"]) == 3

    advance(run_file, tmp_path / "out", 33, workers=shuffled(3))
    advance(run_file, tmp_path / "out")
    assert_same_draws(tmp_path / "out", tmp_path / "unbroken")
