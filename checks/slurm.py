"""Starts a real SLURM of one node, and runs the job scripts, the jobqueue recipe and srun on it.

    python checks/slurm.py [plain] [apptainer] [jobqueue] [srun]

It needs root, Debian's slurmctld, slurmd, slurm-client, munge and iproute2, the `mpich` and `dask` extras,
and dask-jobqueue. Everything runs in namespaces of its own, whose only network is loopback, and ends with
this command. Apptainer is imitated by what matters to MPI: a user namespace for each rank.
"""

import os
import pty
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import h5py

from calibrate.store.checkpoints import RunFolder

CHECKS = Path(__file__).parent.resolve()
SCRIPTS = CHECKS.parent / "runs" / "slurm"
PATIENCE_SECONDS = 400

# SLURM's own defaults hold for MPI. The short intervals only make requeues quick.
SLURM_CONF = """
ClusterName=check
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthType=auth/munge
AuthInfo=cred_expire=10,socket={scratch}/munge.socket
StateSaveLocation={scratch}/state
SlurmdSpoolDir={scratch}/spool
SlurmctldPidFile={scratch}/slurmctld.pid
SlurmdPidFile={scratch}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=5,batch_sched_delay=0
ReturnToService=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=16 RealMemory=20000
PartitionName=main Nodes=localhost Default=YES MaxTime=INFINITE State=UP
"""
APPTAINER = '#!/bin/bash\nexec unshare --user --map-current-user "${@:3}"\n'
RUN_FILE = """
custom_model = { file = "slurm_model.py", class = "Pond", species = ["Roach"] }
observations.catch = { file = "catches.csv", variance.inverse_gamma = [3, 0.1] }
priors = { ln_size.uniform = [3, 8], fishing_rate.uniform = [0, 1] }
history_matching = { waves = 1, runs = 20 }
sampling = { iterations = 40, burn_in = 10, chains = 2, checkpoint_seconds = 5 }
"""
CALIBRATE = ["shoalfit", "calibrate", "run.toml", "--out", "out"]


def output_of(*command: object) -> str:
    done = subprocess.run(
        list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    require(done.returncode == 0, f"{command} ended with status {done.returncode}:\n{done.stdout}")
    return done.stdout.strip()


def require(condition: object, failure: str) -> None:
    if not condition:
        sys.exit(f"FAILED in {Path.cwd()}: {failure}")


def wait_for(what: str, condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        require(time.monotonic() < deadline, f"gave up waiting for {what}")
        time.sleep(1)


def start_slurm(scratch: Path) -> None:
    socket.sethostname("localhost")
    output_of("mount", "-t", "tmpfs", "tmpfs", "/dev/shm")  # MPICH names files there after the job's number
    output_of("ip", "link", "set", "lo", "up")
    output_of("ip", "address", "add", "127.0.0.2/8", "dev", "lo")  # with one address, SLURM resolves no name
    (scratch / "slurm.conf").write_text(SLURM_CONF.format(scratch=scratch))
    (scratch / "munge.key").write_bytes(os.urandom(128))
    (scratch / "munge.key").chmod(0o600)
    (scratch / "apptainer").write_text(APPTAINER)
    (scratch / "apptainer").chmod(0o755)
    os.environ["SLURM_CONF"] = str(scratch / "slurm.conf")
    os.environ["PATH"] = os.pathsep.join([str(scratch), str(Path(sys.executable).parent), os.environ["PATH"]])
    os.environ |= {"FI_TCP_IFACE": "lo", "UCX_NET_DEVICES": "lo", "DASK_JOBQUEUE__SLURM__INTERFACE": "lo"}
    files = [f"--{name}-file={scratch}/munge.{name}" for name in ("key", "pid", "log", "seed")]
    output_of("munged", "--force", f"--socket={scratch}/munge.socket", *files)
    for daemon in ("slurmctld", "slurmd"):
        output_of(daemon, "-L", scratch / f"{daemon}.log")
    wait_for("the node", lambda: output_of("sinfo", "--noheader", "--format=%T") == "idle")


def enter_new_case(folder: Path) -> None:
    folder.mkdir()
    os.chdir(folder)
    shutil.copy(CHECKS / "slurm_model.py", folder)
    Path("run.toml").write_text(RUN_FILE)
    Path("catches.csv").write_text("year,species,catch_t\n2001,Roach,50\n2002,Roach,61\n2003,Roach,44\n")


def draws() -> dict[str, bytes]:
    with h5py.File("out/posterior.nc") as file:
        names = ("ln_size", "fishing_rate", "variance")
        return {name: file["posterior"][name][...].tobytes() for name in names}


def job_field(job: str, name: str) -> str:
    return output_of("scontrol", "show", "job", job).partition(f" {name}=")[2].split()[0]


def wait_for_job(job: str, what: str, condition: Callable[[], object]) -> None:
    def has_happened() -> object:
        require(job_field(job, "JobState") not in ("FAILED", "TIMEOUT"), f"the job ended before {what}")
        return condition()

    wait_for(what, has_happened)


def check_script(name: str, *before: str) -> str:
    """SLURM's warning ends the first job. In the second a rank is stuck, and the step alone is signalled."""
    Path("slow").touch()
    limits = "--ntasks=2", "--time=4", "--signal=B:USR1@180", "--output=log"
    job = output_of("sbatch", "--parsable", *limits, SCRIPTS / name, *before, "run.toml", "out")
    wait_for_job(job, "the first requeue", lambda: job_field(job, "Restarts") == "1")
    require("Stopped by SIGUSR1" in Path("log").read_text(), "the warning did not reach shoalfit")
    Path("stick").touch()
    output_of("scontrol", "update", f"JobId={job}", "TimeLimit=60")
    wait_for_job(job, "a stuck rank", Path("stuck").exists)
    output_of("scancel", "--signal=USR1", job)
    wait_for_job(job, "the second requeue", lambda: job_field(job, "Restarts") == "2")
    Path("slow").unlink()
    wait_for_job(job, "its last iteration", lambda: job_field(job, "JobState") == "COMPLETED")
    log = Path("log").read_text()
    require(log.count("on 2 workers (mpi)") == 3, "not every job ran on two ranks")
    require("MPI_Abort" in log, "the stuck rank was not aborted")
    return "completed after two requeues, the second through MPI_Abort"


def check_jobqueue() -> str:
    def running() -> set[str]:
        return set(output_of("squeue", "--noheader", "--states=RUNNING", "--format=%i").split())

    def checkpoints() -> int:
        return max(RunFolder(Path("out")).numbers(), default=0)

    Path("slow").touch()
    with Path("log").open("w") as log:
        command = [sys.executable, SCRIPTS / "jobqueue.py", "2", "run.toml", "out"]
        recipe = subprocess.Popen(command, stdout=log, stderr=log)
    wait_for("work by two jobs", lambda: len(running()) == 2 and checkpoints() > 2)
    ended = running()
    output_of("scancel", *ended)
    wait_for("two new jobs", lambda: len(running() - ended) == 2)
    require(recipe.poll() is None, "the run ended with its first jobs")
    Path("slow").unlink()
    wait_for("the last iteration", lambda: recipe.poll() is not None)
    require(recipe.returncode == 0, f"the recipe ended with status {recipe.returncode}")
    return "completed after both of its jobs were ended and replaced"


def typed_into_shell(*lines: str) -> str:
    """What `srun -n 4 --pty bash` shows when these lines are typed."""
    process, terminal = pty.fork()
    if process == 0:
        os.execvp(
            "timeout",
            f"timeout --foreground {PATIENCE_SECONDS} srun --mpi=pmi2 -n 4 --pty bash --norc".split(),
        )
    shown = b""
    while b"# " not in shown:  # root's prompt
        shown += os.read(terminal, 4096)
    os.write(terminal, ("; ".join([*lines, "exit"]) + "\n").encode())
    try:
        while more := os.read(terminal, 4096):
            shown += more
    except OSError:  # the terminal has closed
        pass
    os.waitpid(process, 0)
    return shown.decode()


def check_srun() -> str:
    command = " ".join(CALIBRATE)
    cases = {
        f"{command} --iterations 5 --workers 3": "on 3 workers (processes)",
        f"{command} --iterations 10 --backend serial": "on 1 worker (serial)",
        f"srun --overlap --mpi=pmi2 -n 4 {command} --iterations 15": "on 4 workers (mpi)",
        f"mpirun -launcher fork -n 2 {command} --iterations 20": "on 2 workers (mpi)",
    }
    shown = typed_into_shell(*cases)
    for line, expected in cases.items():
        require(expected in shown, f"`{line}` did not run {expected}:\n{shown}")
    require("Iterations: 20 of 20" in shown, f"the commands did not finish:\n{shown}")
    shown = output_of("srun", "--mpi=pmi2", "-n", 1, "-c", 4, *CALIBRATE, "--workers", 4)
    require("on 4 workers (processes)" in shown, f"--workers was not heeded:\n{shown}")
    return "four commands in an interactive shell, and one task with four cores, had the right workers"


PARTS: dict[str, Callable[[], str]] = {
    "plain": lambda: check_script("plain.sbatch"),
    "apptainer": lambda: check_script("apptainer.sbatch", "image.sif"),
    "jobqueue": check_jobqueue,
    "srun": check_srun,
}


def main(parts: list[str]) -> None:
    if not set(parts) <= PARTS.keys():
        sys.exit(__doc__)
    if "SHOALFIT_IN_NAMESPACES" not in os.environ:
        os.environ["SHOALFIT_IN_NAMESPACES"] = "1"
        namespaces = ["--net", "--uts", "--ipc", "--pid", "--mount-proc", "--fork", "--kill-child"]
        # The shell is the namespace's first process: it reaps orphans, and its end ends every daemon.
        first_process = ["bash", "-c", '"$@"; exit $?', "bash", sys.executable, __file__, *parts]
        os.execvp("unshare", ["unshare", *namespaces, *first_process])
    require([name for _, name in socket.if_nameindex()] == ["lo"], "there is a network beside loopback")
    scratch = Path(tempfile.mkdtemp(prefix="shoalfit-slurm-"))
    print(f"Working in {scratch}, which is kept if the check fails.", flush=True)
    start_slurm(scratch)
    print(output_of("sinfo", "--version"), flush=True)
    enter_new_case(scratch / "unbroken")
    output_of(*CALIBRATE, "--backend", "serial")
    expected = draws()
    for part in parts or PARTS:
        enter_new_case(scratch / f"case-{part}")
        outcome = PARTS[part]()
        require(draws() == expected, "the draws differ from those of an unbroken run")
        print(f"{part}: {outcome}. The draws are those of an unbroken run.", flush=True)
    shutil.rmtree(scratch, ignore_errors=True)


if __name__ == "__main__":
    main(sys.argv[1:])
