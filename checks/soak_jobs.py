"""The jobs that checks/soak.py starts and kills."""

import contextlib
import json
import os
import select
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import psutil

TOOLS = Path(sys.executable).parent
LOOPBACK = {"FI_TCP_IFACE": "lo", "UCX_NET_DEVICES": "lo"}
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
PATIENCE_SECONDS = 600


def environment_for(lanes: int) -> dict[str, str]:
    """The kernels run at either width on any CPU."""
    return os.environ | LOOPBACK | ONE_THREAD | {"SHOALFIT_TEST_LANES": str(lanes)}


class Job:
    """One `shoalfit calibrate`."""

    orphans_seconds = 0.0  # the CPU time of killed workers, which no parent has waited for

    def __init__(self, pid: int, log: Path, poll: Callable[[], int | None]) -> None:
        self._pid = pid
        self._log = log
        self._poll = poll
        self.status: int | None = None

    def wait_for(self, condition: Callable[[], object], every: float = 0.01) -> bool:
        """False if the job ended first."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        while self.status is None:
            if condition():
                return True
            if time.monotonic() > deadline:
                os.kill(self._pid, signal.SIGKILL)
                sys.exit(f"FAILED: a job hangs.\n{self._log.read_text()}")
            time.sleep(every)
            self.status = self._poll()
        output = self._log.read_text()
        if self.status not in (0, -signal.SIGKILL) or "damaged" in output or "not merged" in output:
            sys.exit(f"FAILED: a job ended with status {self.status}.\n{output}")
        return False

    def wait(self) -> None:
        self.wait_for(lambda: False)

    def kill(self, with_workers: bool) -> None:
        """As when a node dies, or else `kill -9` of the command alone. Its workers must then end too."""
        workers = []
        with contextlib.suppress(psutil.NoSuchProcess):
            command = psutil.Process(self._pid)
            workers = command.children(recursive=True)
            Job.orphans_seconds += sum(sum(worker.cpu_times()[:2]) for worker in workers)
            command.kill()
        for worker in workers if with_workers else []:
            with contextlib.suppress(psutil.NoSuchProcess):
                worker.kill()
        self.wait()
        deadline = time.monotonic() + PATIENCE_SECONDS / 5
        while survivors := list(filter(_is_alive, workers)):
            if time.monotonic() > deadline:
                for process in survivors:
                    process.kill()
                sys.exit(f"FAILED: {len(survivors)} processes outlived a kill.")
            time.sleep(0.05)


def _is_alive(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def launch(arguments: list[str], log: Path, backend: str, lanes: int) -> Job:
    """The installed command, with one worker beside the coordinator."""
    command = [TOOLS / "shoalfit", *arguments]
    if backend == "mpi":
        command = [TOOLS / "mpirun", "-hosts", "127.0.0.1", "-n", "2", *command]
    else:  # Dask's count leaves the coordinator out
        command += ["--backend", backend, "--workers", "1" if backend == "dask" else "2"]
    with log.open("w") as output:
        streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
        process = subprocess.Popen(command, env=environment_for(lanes), **streams)
    return Job(process.pid, log, process.poll)


class Server:
    """Forks serial jobs of one vector width: see soak_server.py."""

    def __init__(self, first_arguments: list[str], log: Path, lanes: int) -> None:
        script = Path(__file__).with_name("soak_server.py")
        command = [sys.executable, script, *first_arguments, "--backend", "serial"]
        with log.open("w") as output:
            streams = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": output}
            self._process = subprocess.Popen(command, env=environment_for(lanes), bufsize=0, **streams)
        if self._process.stdout.readline() != b"0\n":
            sys.exit(f"FAILED: an unbroken run did not finish.\n{log.read_text()}")

    def fork(self, arguments: list[str], log: Path, death: tuple[int, bool] | None = None) -> Job:
        """`death` holds the arguments of `die_at_change`."""
        request = {"arguments": [*arguments, "--backend", "serial"], "log": str(log), "death": death}
        self._process.stdin.write(json.dumps(request).encode() + b"\n")
        answers = self._process.stdout

        def poll() -> int | None:
            return int(answers.readline()) if select.select([answers], [], [], 0)[0] else None

        return Job(int(answers.readline()), log, poll)

    def close(self) -> None:
        self._process.communicate()
