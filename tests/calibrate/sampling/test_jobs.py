"""`shoalfit calibrate` as a job: real launchers, signals, kills, terminals and disks."""

import os
import pty
import shutil
import signal
import subprocess
import sys
import time

import pytest
from tiny_runs import (
    SHOALFIT,
    advance,
    assert_same_draws,
    ended,
    iterations_saved,
    launcher,
    pond,
    started,
    wait_until,
)

from calibrate.errors import InputError, Stopped
from calibrate.results.stored_run import StoredRun
from calibrate.results.summary import status_lines
from calibrate.store.checkpoints import RunFolder
from calibrate.workers.options import Backend, WorkerOptions

STOP_SECONDS = 10  # the promise that job scripts rely on


def endless(run_file, out, *options):
    return SHOALFIT, "calibrate", run_file, "--out", out, "--iterations", 10**7, *options


def assert_as_if_serial(run_file, out):
    advance(run_file, out.with_name("serial"), iterations_saved(out))
    assert_same_draws(out, out.with_name("serial"))


@pytest.mark.parametrize(("name", "ranks"), [("mpich", 2), ("openmpi", 5)])
def test_every_rank_runs_the_model_and_the_draws_are_the_serial_ones(name, ranks, tmp_path):
    run_file, out = pond(tmp_path / "case", burn_in=4, checkpoint_seconds=0.2), tmp_path / "out"
    (tmp_path / "dawdle").touch()
    with started(*launcher(name, ranks), *endless(run_file, out), TOY_SIGNALS=tmp_path) as job:
        wait_until(lambda: len(list(tmp_path.glob("ran-*"))) == ranks, job)
        saved = iterations_saved(out)
        wait_until(lambda: iterations_saved(out) > saved + 5, job)
        job.send_signal(signal.SIGUSR1)
        assert f"on {ranks} workers (mpi)" in ended(job, 75, STOP_SECONDS)
    assert_as_if_serial(run_file, out)


def test_open_mpi_may_turn_a_signal_into_a_kill_and_the_run_still_resumes(tmp_path):
    run_file, out = pond(tmp_path / "case", checkpoint_seconds=0.1), tmp_path / "out"
    (tmp_path / "dawdle").touch()
    with started(*launcher("openmpi", 1), *endless(run_file, out), TOY_SIGNALS=tmp_path) as job:
        saved = wait_until(lambda: iterations_saved(out), job)
        job.terminate()
        job.communicate(timeout=60)
    advance(run_file, out, max(iterations_saved(out), saved) + 3)
    assert_as_if_serial(run_file, out)


def test_a_live_run_can_be_read_but_not_joined_and_its_lock_dies_with_it(tmp_path):
    run_file, out = pond(tmp_path / "case", burn_in=2, checkpoint_seconds=0.05), tmp_path / "out"
    (tmp_path / "dawdle").touch()
    with started(*endless(run_file, out, "--backend", "serial"), TOY_SIGNALS=tmp_path) as job:
        wait_until(lambda: iterations_saved(out) > 8, job)
        report = "\n".join(status_lines(StoredRun(out)))
        with pytest.raises(InputError, match=f"another job .*process {job.pid}"):
            advance(run_file, out)
        saved = iterations_saved(out)
        wait_until(lambda: iterations_saved(out) > saved, job)
        job.kill()
        output = ended(job, -signal.SIGKILL)
    for part in (f"Stage: sampling, running as process {job.pid}", "Time left: about", "of 10000000", "mda"):
        assert part in report
    assert "R-hat" in report and "Effective sample size" in report
    assert "Sampling: 0 of 20000000 iterations done." in output
    assert "\x1b" not in output and "\r" not in output
    assert "not running" in status_lines(StoredRun(out))[0]
    advance(run_file, out, iterations_saved(out) + 3)
    assert_as_if_serial(run_file, out)


def test_a_model_stuck_in_native_code_cannot_hold_up_a_stop(tmp_path):
    run_file, out = pond(tmp_path / "case", checkpoint_seconds=1e6), tmp_path / "out"
    with started(*endless(run_file, out, "--backend", "serial"), TOY_SIGNALS=tmp_path) as job:
        runs = tmp_path / f"ran-{job.pid}"
        wait_until(lambda: runs.exists() and runs.stat().st_size > 200, job)
        (tmp_path / "stall").touch()
        wait_until((tmp_path / f"stalled-{job.pid}").exists, job)
        time.sleep(0.2)
        assert iterations_saved(out) == 0
        job.terminate()
        assert "Stopped by SIGTERM" in ended(job, 75, STOP_SECONDS)
    assert_as_if_serial(run_file, out)


def test_the_time_limit_checkpoints(tmp_path):
    run_file, out = pond(tmp_path / "case", checkpoint_seconds=1e6), tmp_path / "out"
    advance(run_file, out, 1)
    with pytest.raises(Stopped, match="--max-time"):
        advance(run_file, out, 10**7, WorkerOptions(Backend.serial, max_time="2s"))
    assert iterations_saved(out) > 1
    assert_as_if_serial(run_file, out)


def test_a_terminal_gets_a_progress_bar_and_ctrl_c_checkpoints(tmp_path):
    run_file, out = pond(tmp_path / "case"), tmp_path / "out"
    screen, terminal = pty.openpty()
    command = ["setsid", "--ctty", *map(str, endless(run_file, out, "--backend", "serial"))]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen(command, stdin=terminal, stdout=terminal, stderr=terminal, env=environment) as job:
        try:
            os.close(terminal)
            shown = b""
            while shown.count(b"/20000000") < 3:
                shown += os.read(screen, 4096)
            os.write(screen, b"\x03")
            assert job.wait(STOP_SECONDS) == 75
        finally:
            job.kill()
            os.close(screen)
    assert "━".encode() in shown and b"iterations done" not in shown
    assert iterations_saved(out) > 0


def test_a_full_disk(tmp_path):
    if not shutil.which("unshare") or subprocess.run(["unshare", "-rm", "true"]).returncode:
        pytest.skip("this machine allows no private mount, for a small disk to fill")
    run_file, disk, out = (
        pond(tmp_path / "case", checkpoint_seconds=0.05),
        tmp_path / "disk",
        tmp_path / "out",
    )
    disk.mkdir()
    script = 'mount -t tmpfs -o size=600k tmpfs "$DISK"; "$@"; status=$?; cp -r "$DISK" "$COPY"; exit $status'
    command = endless(run_file, disk, "--backend", "serial")
    with started("unshare", "-rm", "sh", "-c", script, "sh", *command, DISK=disk, COPY=out) as job:
        output = ended(job, 1)
    assert "No space left on device. What was saved before is intact." in output
    assert "Traceback" not in output
    assert RunFolder(out).latest()["number"] == RunFolder(out).numbers()[0] > 1
    advance(run_file, out, iterations_saved(out) + 3)
    assert_as_if_serial(run_file, out)


def test_the_short_soak(runs):
    with started(sys.executable, runs.parent / "checks/soak.py", "--kills", 10, "--one-width") as soak:
        assert "Passed 10 kills" in ended(soak, 0, 1500)
