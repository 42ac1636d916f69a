"""Which back end is chosen in the environments that SLURM and mpirun make."""

import os

import pytest

from calibrate.errors import InputError
from calibrate.workers import open_workers
from calibrate.workers.launchers import launched_ranks, usable_cores
from calibrate.workers.options import WorkerOptions

STEP = {"SLURM_STEP_NUM_TASKS": 4, "SLURM_PROCID": 0, "SLURM_TASK_PID": os.getpgrp()}
PTY = STEP | {"SLURM_PTY_PORT": 40000}
SHELL = PTY | {"SLURM_TASK_PID": os.getpgrp() + 1}  # the task is the shell, and the command has its own group
ONE_TASK = STEP | {"SLURM_STEP_NUM_TASKS": 1}


@pytest.fixture
def within(monkeypatch):
    def set_variables(variables):
        for name, value in variables.items():
            monkeypatch.setenv(name, str(value))

    return set_variables


@pytest.mark.parametrize(
    ("variables", "ranks"),
    [
        ({}, None),
        (STEP, 4),
        (STEP | {"PMI_SIZE": 4}, 4),
        (PTY, 4),  # srun -n 4 --pty shoalfit ...
        (SHELL | {"SLURM_PROCID": 2}, 4),  # another task of that
        (SHELL, None),
        (SHELL | {"PMI_SIZE": 4}, None),
        (SHELL | {"PMI_SIZE": 3, "MPI_LOCALNRANKS": 3}, 3),  # MPICH's mpirun, typed into the shell
        (SHELL | {"OMPI_COMM_WORLD_SIZE": 3}, 3),
        (ONE_TASK, None),
        (ONE_TASK | {"PMI_SIZE": 1}, None),
        (ONE_TASK | {"PMI_SIZE": 8, "MPI_LOCALNRANKS": 8}, 8),  # mpirun starts one helper on each node
        ({"PMI_SIZE": 1, "MPI_LOCALNRANKS": 1}, 1),
    ],
)
def test_how_many_copies_run(variables, ranks, within):
    within(variables)
    assert launched_ranks() == ranks


@pytest.mark.parametrize(
    ("variables", "asked", "backend", "size"),
    [
        (SHELL | {"PMI_SIZE": 4}, WorkerOptions(workers=2), "processes", 2),
        (SHELL, WorkerOptions("serial"), "serial", 1),
        (SHELL | {"PMI_SIZE": 4}, WorkerOptions("mpi"), "serial", 1),
        (ONE_TASK | {"PMI_SIZE": 1}, WorkerOptions(workers=2), "processes", 2),
        ({"OMPI_COMM_WORLD_SIZE": 1}, WorkerOptions(workers=2), "processes", 2),
    ],
)
def test_one_copy_gets_the_workers_that_it_asks_for(variables, asked, backend, size, within):
    within(variables)
    with open_workers(asked) as workers:
        assert (workers.backend, workers.size) == (backend, size)


def test_a_job_takes_no_more_cores_than_it_was_given(within):
    within({"SLURM_CPUS_ON_NODE": 1})
    assert usable_cores() == 1


@pytest.mark.parametrize("options", [{"backend": "threads"}, {"workers": 0}, {"workers": 2.5}])
def test_unusable_options_from_python_are_named(options):
    with pytest.raises(InputError, match=f"--{next(iter(options))}"):
        WorkerOptions(**options)
