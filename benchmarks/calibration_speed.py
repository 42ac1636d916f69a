"""Seconds for an iteration of published.toml, serial and on two MPI ranks; memory; start-up. Needs two idle
cores.

    python benchmarks/calibration_speed.py [--chains N]

It first makes a short run to go on from, in about a minute. An iteration is one of every chain.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

RUN_FILE = Path(__file__).parent.parent / "runs" / "celtic_sea" / "published.toml"
TOOLS = Path(sys.executable).parent
MPIRUN = [shutil.which("mpirun", path=f"{TOOLS}{os.pathsep}{os.environ['PATH']}") or "mpirun", "-n", "2"]
TUNING, TIMED = 10, 8  # iterations


def time_iterations(out: Path) -> None:
    """In a child: the same iterations whatever the back end, after one that loads every worker's kernels."""
    from calibrate.results.stored_run import StoredRun
    from calibrate.sampling.coordinator import calibration
    from calibrate.workers import open_workers
    from calibrate.workers.mpi import launched_ranks
    from calibrate.workers.options import Backend, WorkerOptions
    from shoalfit.calibration.reading import read_run

    with open_workers(WorkerOptions(Backend.mpi if launched_ranks() else Backend.serial)) as workers:
        description, done = read_run(RUN_FILE), StoredRun(out).completed[0]
        description.inputs["sampling"]["chains"] = len(StoredRun(out).completed)
        for iterations in (done + 1, done + 1 + TIMED):
            with calibration(replace(description, iterations=iterations), out, workers) as run:
                run.prepare()
                started = time.perf_counter()
                run.sample()
                seconds = (time.perf_counter() - started) / TIMED
        print(json.dumps(seconds))


def peak_megabytes(command: list[str | Path]) -> float:
    """Of the largest process that the command starts."""
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return usage.ru_maxrss / 1024


def main(scratch: Path, options: list[str]) -> None:
    calibrate = [TOOLS / "shoalfit", "calibrate", RUN_FILE, *options, "--out"]
    start = scratch / "start"
    peak = peak_megabytes([*MPIRUN, *calibrate, start, "--iterations", str(TUNING)])
    print(f"Largest process, diagnostics included: {peak:.0f} MB")

    seconds = {}
    for name, launcher in (("serial", []), ("two ranks", MPIRUN)):
        child = [*launcher, sys.executable, __file__, "--child", shutil.copytree(start, scratch / name)]
        seconds[name] = json.loads(subprocess.run(child, check=True, capture_output=True, text=True).stdout)
        print(
            f"{name}: {seconds[name]:.3f} s an iteration, so {seconds[name] * 20_000 / 3600:.2f} h for 20,000"
        )
    print(f"Speed-up: {seconds['serial'] / seconds['two ranks']:.2f}")

    # Cores that share a cache or a host slow one another, which no scheduling can win back.
    twins = [[sys.executable, __file__, "--child", shutil.copytree(start, scratch / name)] for name in "ab"]
    running = [subprocess.Popen(twin, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) for twin in twins]
    ceiling = sum(seconds["serial"] / json.loads(twin.communicate()[0]) for twin in running)
    print(f"Two independent serial runs at once, the most that this machine allows: {ceiling:.2f}")

    # History matching announces itself once the model has been run for the first time.
    started = time.perf_counter()
    with subprocess.Popen(
        [*MPIRUN, *calibrate, scratch / "fresh"], stderr=subprocess.PIPE, text=True
    ) as process:
        next(line for line in process.stderr or [] if line.startswith("History matching"))
        print(f"From a second start to the first model run: {time.perf_counter() - started:.1f} s")
        process.terminate()
        process.communicate()


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        time_iterations(Path(sys.argv[2]))
    else:
        with tempfile.TemporaryDirectory() as folder:
            main(Path(folder), sys.argv[1:])
