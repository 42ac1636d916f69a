"""Kills a real calibration at random moments, on every back end, and compares it with an unbroken run.

    python checks/soak.py [--kills 100] [--seed 1]

The case is six years of the three-species size spectrum with all five moves. Each round takes a new folder
from the first wave to posterior.nc through up to 20 kills. Needs the `mpich` and `dask` extras, and uses
loopback only.
"""

import argparse
import contextlib
import itertools
import os
import random
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import h5py
import psutil

from calibrate.store.checkpoints import RunFolder

CASE = Path(__file__).parent.parent / "runs" / "three_species"
TOOLS = Path(sys.executable).parent
BACKENDS = ("serial", "processes", "mpi", "dask")
LOOPBACK = {"FI_TCP_IFACE": "lo", "UCX_NET_DEVICES": "lo"}
KILLS_PER_ROUND, CHAINS, WAVES = 20, 2, 3
CHECKPOINT_SECONDS = 0.25
MATCHING_SHARE = 0.25  # of the kills
PATIENCE_SECONDS = 600


def write_case(folder: Path, iterations: int) -> Path:
    shutil.copytree(CASE, folder)
    path = folder / "run.toml"
    settings = f"""
        [history_matching]
        waves = {WAVES}
        runs = {wave_runs(iterations)}
        [sampling]
        iterations = {iterations}
        burn_in = {iterations // 2}
        chains = {CHAINS}
        checkpoint_seconds = {CHECKPOINT_SECONDS}
        [[moves]]
        kind = "mda"
        [[moves]]
        kind = "pda"
        steps = 4
        [[moves]]
        kind = "calderhead"
        proposals = 4
        [[moves]]
        kind = "gibbs"
        [[moves]]
        kind = "nuts"
        max_depth = 3
        approximate = true
    """
    path.write_text("years = [2011, 2016]\n" + path.read_text().partition("[history_matching]")[0] + settings)
    return path


def wave_runs(iterations: int) -> int:
    return max(3 * iterations, 20)


class Job:
    def __init__(self, run_file: Path, out: Path, backend: str, workers: int) -> None:
        command = [TOOLS / "shoalfit", "calibrate", run_file, "--out", out]
        if backend == "mpi":
            command = [TOOLS / "mpirun", "-hosts", "127.0.0.1", "-n", str(workers), *command]
        elif backend == "serial":
            command += ["--backend", backend]
        else:  # Dask's workers are all beside the coordinator, which is one of the processes
            command += ["--backend", backend, "--workers", str(workers - (backend == "dask"))]
        self.folder, self._log = RunFolder(out), out.with_suffix(".log")
        with self._log.open("w") as log:
            self._process = psutil.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=os.environ | LOOPBACK
            )

    def wait_for(self, condition: Callable[[], object], every: float = 0.02) -> bool:
        """False if the job finished first."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        while self._process.poll() is None:
            if condition():
                return True
            if time.monotonic() > deadline:
                self.kill(lambda family: family)
                sys.exit(f"FAILED: a job hangs.\n{self._log.read_text()}")
            time.sleep(every)
        if self._process.returncode or "damaged" in self._log.read_text():
            sys.exit(f"FAILED: a job ended with status {self._process.returncode}.\n{self._log.read_text()}")
        return False

    def kill(self, choose: Callable[[list[psutil.Process]], list[psutil.Process]]) -> None:
        """Whatever is spared must end by itself."""
        family = [self._process, *self._process.children(recursive=True)]
        for process in choose(family):
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        deadline = time.monotonic() + PATIENCE_SECONDS / 5
        while survivors := [process for process in family if is_alive(process)]:
            if time.monotonic() > deadline:
                for process in survivors:
                    process.kill()
                sys.exit(f"FAILED: {len(survivors)} processes outlived a kill.")
            time.sleep(0.05)
        self._process.wait()


def is_alive(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Watcher:
    """Follows a folder's checkpoints."""

    def __init__(self, folder: RunFolder, iterations: int) -> None:
        self._folder, self._iterations = folder, iterations
        self.number, self.share_done, self.stage = 0, 0.0, "history matching"

    def look(self) -> "Watcher":
        newest = max(self._folder.numbers(), default=0)
        if newest != self.number and (checkpoint := self._folder.latest()):
            if checkpoint["number"] < max(newest, self.number):
                sys.exit(f"FAILED: checkpoint {max(newest, self.number)} was lost.")
            self.number = checkpoint["number"]
            runs = sum(len(wave["errors"]) for wave in checkpoint["waves"].values())
            self.share_done = MATCHING_SHARE * runs / (WAVES * wave_runs(self._iterations))
            if done := [chain["iteration"] for chain in checkpoint["chains"].values()]:
                self.share_done = MATCHING_SHARE + (1 - MATCHING_SHARE) * min(done) / self._iterations
                self.stage = "burn-in" if min(done) < self._iterations // 2 else "sampling"
        return self

    def half_written(self) -> list[Path]:
        return [*self._folder.path.glob("*.partial"), *self._folder.path.glob("*/*.partial")]


def strike(job: Job, watcher: Watcher, share: float, rng: random.Random) -> bool:
    """Kill the job once it has saved new work and passed that share of the run. False if it ended first."""
    resumed_from = watcher.number
    if not job.wait_for(lambda: watcher.look().number > resumed_from and watcher.share_done >= share):
        return False
    if rng.random() < 0.25:
        is_running = job.wait_for(watcher.half_written, every=0.0005)
    else:
        moment = time.monotonic() + rng.uniform(0, 2 * CHECKPOINT_SECONDS)
        is_running = job.wait_for(lambda: time.monotonic() > moment, every=0.002)
    if is_running:  # a node that dies, or `kill -9` of the command alone
        job.kill(rng.choice([lambda family: family, lambda family: family[:1]]))
    return is_running


def contents(out: Path) -> dict[str, bytes]:
    """Every array of numbers in posterior.nc."""
    with h5py.File(out / "posterior.nc") as file:
        return {
            f"{group}/{name}": array[...].tobytes()
            for group in file
            for name, array in file[group].items()
            if array.dtype.kind != "O"
        }


def soak(scratch: Path, kills: int, iterations: int, rng: random.Random) -> None:
    run_file = write_case(scratch / "case", iterations)
    Job(run_file, scratch / "unbroken", "serial", 1).wait_for(lambda: False, every=0.2)
    expected, tally, killed = contents(scratch / "unbroken"), Counter[str](), 0
    backends = itertools.cycle(BACKENDS)
    for number in itertools.count(1):
        out = scratch / f"round-{number}"
        watcher = Watcher(RunFolder(out), iterations)
        for share in sorted(rng.random() for _ in range(min(KILLS_PER_ROUND, kills - killed))):
            backend = BACKENDS[killed % len(BACKENDS)]
            if not strike(Job(run_file, out, backend, rng.choice([2, 2, 2, 3])), watcher, share, rng):
                break
            killed += 1
            tally.update([backend, watcher.look().stage, *["in a write"] * bool(watcher.half_written())])
        else:
            Job(run_file, out, next(backends), 2).wait_for(lambda: False, every=0.2)
        found = contents(out)
        if differing := [name for name in expected | found if found.get(name) != expected.get(name)]:
            sys.exit(f"FAILED: {out} differs from the unbroken run in {', '.join(differing)}.")
        print(f"Round {number}: all {len(expected)} arrays are identical, {killed} kills so far.", flush=True)
        if killed == kills:
            break
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    print(f"Passed {kills} kills:", ", ".join(f"{name} {count}" for name, count in sorted(tally.items())))
    print(f"At least {usage.ru_utime + usage.ru_stime:.0f} CPU seconds.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--iterations", type=int, default=24, help="of each chain in each round")
    parser.add_argument("--seed", type=int, default=1, help="of the moments")
    options = parser.parse_args()
    scratch = Path(tempfile.mkdtemp(prefix="shoalfit-soak-"))
    print(f"Working in {scratch}, which is kept if the check fails.", flush=True)
    soak(scratch, options.kills, options.iterations, random.Random(options.seed))
    shutil.rmtree(scratch)


if __name__ == "__main__":
    main()
