"""What mpirun and SLURM have given this process, as its environment tells it."""

import os


def launched_ranks() -> int | None:
    """How many copies of this command a launcher started. None if it runs alone and needs no MPI."""
    # Open MPI's mpirun, MVAPICH's, and that of MPICH or Intel MPI. They may run inside a step of SLURM.
    from_mpirun = (
        _count("OMPI_COMM_WORLD_SIZE")
        or _count("MV2_COMM_WORLD_SIZE")
        or (_count("MPI_LOCALNRANKS") and _count("PMI_SIZE"))
    )
    if from_mpirun:
        return from_mpirun
    if is_typed_into_srun_shell():
        return None
    ranks = _count("PMI_SIZE") or _count("SLURM_STEP_NUM_TASKS")
    # srun also starts plain single tasks, and with --mpi=pmi2 it sets PMI_SIZE even for those.
    return None if ranks == 1 and _count("SLURM_STEP_NUM_TASKS") == 1 else ranks


def is_typed_into_srun_shell() -> bool:
    """Whether this is a command in `srun -n 4 --pty bash`, which inherits the count of 4 but runs once.

    An interactive shell puts each command in a new process group. A task of srun stays in the task's own.
    """
    if "SLURM_PTY_PORT" not in os.environ or _count("SLURM_PROCID"):
        return False
    return os.getpgrp() != _count("SLURM_TASK_PID")


def usable_cores() -> int:
    """The cores that this process may run on, and that its job has been given on this node."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _count("SLURM_CPUS_ON_NODE") or cores)


def _count(variable: str) -> int | None:
    value = os.environ.get(variable, "")
    return int(value) if value.isdecimal() else None
