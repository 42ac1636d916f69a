"""Every back end, with real processes and launchers, on tasks that need no model."""

import json
import os
import signal
import sys
from pathlib import Path

import psutil
import pytest
from tiny_runs import SHOALFIT, SUPPORT, ended, launcher, started, wait_until

from calibrate.errors import InputError
from calibrate.jobs import parallel
from calibrate.workers import open_workers
from calibrate.workers.options import Backend, WorkerOptions

STOP_SECONDS = 10  # the promise that job scripts rely on


def program(kind, count, action, **environment):
    start, backend = (launcher(kind, count), "mpi") if kind in ("mpich", "openmpi") else ([], kind)
    return started(*start, sys.executable, SUPPORT / "worker_tasks.py", backend, count, action, **environment)


def dozing_worker(process):
    for line in process.stdout:
        if line.startswith("dozing"):
            return psutil.Process(int(line.split()[1]))
    pytest.fail("no worker started its task")


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(
    ("kind", "count"),
    [
        ("serial", 1),
        ("processes", 3),
        *((kind, ranks) for kind in ("mpich", "openmpi") for ranks in (1, 2, 5)),
    ],
)
def test_results_come_in_order_and_every_process_works(kind, count):
    with program(kind, count, "map") as process:
        outcome = json.loads(ended(process, 0).splitlines()[-1])
    assert outcome == {"values": list(range(0, 300, 10)), "processes": count}


@pytest.mark.parametrize(
    ("kind", "count", "action"),
    [
        ("processes", 2, "fail_elsewhere"),
        ("dask", 1, "fail_elsewhere"),
        *(
            (kind, count, action)
            for kind in ("mpich", "openmpi")
            for count, action in ((5, "fail_elsewhere"), (2, "exit_elsewhere"), (2, "fail_here"))
        ),
    ],
)
def test_an_exception_anywhere_ends_the_job_with_its_message(kind, count, action):
    with program(kind, count, action) as process:
        assert "the net tore" in ended(process, 1)


def test_the_tasks_of_a_dead_process_are_done_again():
    with program("processes", 3, "die_elsewhere") as process:
        output = ended(process, 0)
    assert output.count("died") == 2
    assert {line for line in output.splitlines() if line.isdigit()} == {"7"}


@pytest.mark.parametrize("kind", ["mpich", "openmpi"])
def test_a_dead_rank_ends_the_job(kind):
    with program(kind, 2, "die_elsewhere") as process:
        process.communicate(timeout=120)
    assert process.returncode not in (0, 75)


@pytest.mark.parametrize(
    ("kind", "number", "target"),
    [
        ("processes", signal.SIGINT, "group"),
        ("processes", signal.SIGTERM, "command"),
        ("dask", signal.SIGINT, "group"),
        ("dask", signal.SIGUSR1, "command"),
        ("mpich", signal.SIGUSR1, "command"),
        ("mpich", signal.SIGTERM, "command"),
        ("mpich", signal.SIGINT, "command"),
        ("mpich", signal.SIGTERM, "worker"),
        ("openmpi", signal.SIGUSR1, "command"),
    ],
)
def test_a_signal_stops_the_job_while_a_worker_is_deep_in_a_task(kind, number, target, tmp_path):
    stop_file = tmp_path / "out" / "stopped"
    with program(kind, 1 if kind == "dask" else 2, "doze", SHOALFIT_STOP_FILE=stop_file) as process:
        worker = dozing_worker(process)
        os.kill({"group": -process.pid, "command": process.pid, "worker": worker.pid}[target], number)
        output = ended(process, 75, STOP_SECONDS)
        wait_until(lambda: is_gone(worker), seconds=STOP_SECONDS)
    assert f"Stopped by {number.name}" in output
    assert "Traceback" not in output
    assert stop_file.exists()


def test_killed_mpich_ranks_leave_no_shared_memory_for_the_requeued_job_to_find():
    with program("mpich", 2, "doze") as process:
        worker = dozing_worker(process)
        shared = [each.path for each in worker.memory_maps() if each.path.startswith("/dev/shm/mpich_")]
        worker.kill()
        process.communicate(timeout=120)
    assert shared
    assert not any(Path(name.removesuffix(" (deleted)")).exists() for name in shared)


@pytest.mark.parametrize(("name", "library"), [("mpich", "openmpi"), ("openmpi", "mpich")])
def test_a_launcher_from_another_mpi_is_caught_before_anything_is_written(name, library, runs, tmp_path):
    command = SHOALFIT, "calibrate", runs / "three_species/run.toml", "--out", tmp_path / "out"
    with started(*launcher(name, 2, library), *command) as process:
        assert "MPI4PY_LIBMPI" in ended(process, 2)
    assert not (tmp_path / "out").exists()


def test_a_launcher_with_another_back_end_is_refused(monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    with pytest.raises(InputError, match="started 4 copies"), open_workers(WorkerOptions(Backend.serial)):
        pass


@pytest.mark.parametrize(("backend", "module"), [("mpi", "mpi4py"), ("dask", "distributed")])
def test_a_missing_extra_gives_the_command_that_installs_it(backend, module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError) as caught, open_workers(WorkerOptions(Backend(backend))):
        pass
    assert f'pip install ".[{backend}]"' in str(caught.value)


def test_jobs_are_interleaved():
    order = []

    def job(name):
        for _ in range(3):
            yield []
            yield from parallel(lambda context, name: order.append(name), [(name,)])
        return name

    with open_workers(WorkerOptions(Backend.serial)) as workers:
        for name in "ab":
            workers.start(name, job(name))
        assert dict(workers.finished()) == {"a": "a", "b": "b"}
    assert "".join(order) == "ababab"


@pytest.mark.parametrize(
    ("text", "seconds"), [("90", 90), ("1.5m", 90), ("2 H", 7200), ("2d", 172800), ("1-02:00:30", 93630)]
)
def test_time_limits(text, seconds):
    assert WorkerOptions(max_time=text).max_seconds == seconds


@pytest.mark.parametrize("text", ["", "0", "-5", "soon", "10:30", "1:99:00", "nan", "9999d"])
def test_unusable_time_limits(text):
    with pytest.raises(InputError, match="--max-time"):
        _ = WorkerOptions(max_time=text).max_seconds
