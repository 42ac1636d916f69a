"""The SLURM scripts, with stand-ins for srun, scontrol and apptainer, and the lint of scripts and image."""

import os
import re
import shutil
import signal
import subprocess

import pytest
from tiny_runs import TOOLS, advance, assert_same_draws, ended, iterations_saved, pond, started, wait_until

STAND_INS = {
    "srun": 'echo "srun $*" >>"$CALLS"; while [[ $1 == --* ]]; do shift; done; exec "$@"',
    "apptainer": '[[ $1 == exec && $2 == "my image.sif" ]] && exec "${@:3}"',
    "scontrol": 'echo "scontrol $*" >>"$CALLS"',
}
SCRIPTS = {"plain.sbatch": [], "apptainer.sbatch": ["my image.sif"]}
REQUEUE = "scontrol requeue 42"


@pytest.fixture
def submit(runs, tmp_path):
    def start(script, *arguments, shoalfit=None, **environment):
        (tmp_path / "bin").mkdir(exist_ok=True)
        for name, body in (STAND_INS | ({"shoalfit": shoalfit} if shoalfit else {})).items():
            (tmp_path / "bin" / name).write_text(f"#!/bin/bash\n{body}\n")
            (tmp_path / "bin" / name).chmod(0o755)
        (tmp_path / "calls").write_text("")
        environment |= {"PATH": f"{tmp_path / 'bin'}:{TOOLS}:{os.environ['PATH']}", "SLURM_JOB_ID": 42}
        command = runs / "slurm" / script, *SCRIPTS[script], *arguments
        return started(*command, CALLS=tmp_path / "calls", **environment)

    return start


def requeues(tmp_path):
    return (tmp_path / "calls").read_text().splitlines().count(REQUEUE)


@pytest.mark.parametrize("script", SCRIPTS)
@pytest.mark.parametrize(
    ("received", "step_status", "restarts", "status", "requeued"),
    [
        (None, 0, 0, 0, 0),
        (None, 1, 0, 1, 0),
        (None, 2, 0, 2, 0),
        (None, 137, 0, 137, 0),  # out of memory, which would only happen again
        (None, 75, 0, 0, 1),
        (None, 75, 100, 75, 0),
        (signal.SIGUSR1, 75, 3, 0, 1),
        (signal.SIGUSR1, 137, 0, 0, 1),
        (signal.SIGUSR1, 0, 0, 0, 0),
        (signal.SIGUSR1, 1, 0, 1, 0),
        (signal.SIGTERM, 75, 0, 75, 0),  # scancel
    ],
)
def test_only_a_job_that_ran_out_of_time_requeues(
    script, received, step_status, restarts, status, requeued, submit, tmp_path
):
    waiting = f"trap 'sleep 0.1; exit {step_status}' USR1 TERM; echo ready; while :; do sleep 0.02; done"
    body = "printf '[%s]' \"$@\"; " + (waiting if received else f"exit {step_status}")
    with submit(
        script, "a run.toml", "out", "--chains", 8, shoalfit=body, SLURM_RESTART_COUNT=restarts
    ) as job:
        assert job.stdout.readline().startswith("[calibrate][a run.toml][--out][out][--chains][8]")
        if received:  # SLURM warns the script alone, and terminates everything
            os.kill(job.pid if received == signal.SIGUSR1 else -job.pid, received)
        ended(job, status)
    assert requeues(tmp_path) == requeued


@pytest.mark.parametrize("script", SCRIPTS)
def test_a_stop_whose_status_srun_loses_is_requeued(script, submit, tmp_path):
    with submit(script, "run.toml", tmp_path, shoalfit='touch "$SHOALFIT_STOP_FILE"; exit 137') as job:
        ended(job, 0)
    assert requeues(tmp_path) == 1
    assert not list(tmp_path.glob("stopped*"))


def test_a_real_run_is_warned_requeued_and_finished(submit, tmp_path):
    run_file, out = pond(tmp_path / "case", iterations=40, checkpoint_seconds=0.05), tmp_path / "out"
    arguments = run_file, out, "--backend", "serial"
    (tmp_path / "dawdle").touch()
    with submit("plain.sbatch", *arguments, TOY_SIGNALS=tmp_path) as job:
        wait_until(lambda: iterations_saved(out), job)
        job.send_signal(signal.SIGUSR1)
        assert "Stopped by SIGUSR1" in ended(job, 0)
    assert requeues(tmp_path) == 1
    with submit("apptainer.sbatch", *arguments, SLURM_RESTART_COUNT=1) as job:
        assert "Resuming" in ended(job, 0)
    assert requeues(tmp_path) == 0
    advance(run_file, tmp_path / "unbroken")
    assert_same_draws(out, tmp_path / "unbroken")


@pytest.mark.parametrize("script", SCRIPTS)
def test_slurm_reads_the_directives(script, runs):
    """It stops looking at the first command."""
    head = re.match(r"(#.*\n)*", (runs / "slurm" / script).read_text())[0].splitlines()
    assert {"#SBATCH --signal=B:USR1@300", "#SBATCH --requeue", "#SBATCH --open-mode=append"} <= set(head)


@pytest.mark.parametrize(
    ("linter", "patterns"),
    [("hadolint", ["Dockerfile"]), ("shellcheck", ["runs/slurm/*.sbatch", "checks/*.sh", ".ci/check_wheel"])],
)
def test_lint(linter, patterns, runs):
    found = shutil.which(linter, path=f"{TOOLS}:{os.environ['PATH']}")
    if not found:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{linter} is not installed")
    files = [file for pattern in patterns for file in runs.parent.glob(pattern)]
    linted = subprocess.run([found, *files], capture_output=True, text=True)
    assert (linted.returncode, linted.stdout) == (0, "")
