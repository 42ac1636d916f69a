"""Whether a checkpoint's time and the coordinator's memory grow with the length of the chain.

    python benchmarks/checkpoints.py [20000 200000]

One process takes a chain with the Celtic Sea's 475 parameters to each length in turn, and exports and
diagnoses it. The model is trivial and Gibbs is the only move, so that nearly all that is left is the cost
of keeping the draws. It needs 3 GB in the temporary folder.
"""

import os
import resource
import statistics
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from calibrate.sampling.problem import Problem
from calibrate.sampling.service import sample
from calibrate.sampling.state import RunState
from calibrate.workers import open_workers
from calibrate.workers.options import Backend, WorkerOptions
from shoalfit.calibration.reading import read_run

SPECIES, YEARS = [f"S{number}" for number in range(17)], range(1991, 2015)
COMPARED = 9  # the last full checkpoints before each length

MODEL = """
import numpy as np
from calibrate import Model

class Trivial(Model):
    shared, per_species, outputs = ("level",), ("size", "start"), ("catch", "survey")
    recorded = ("survey",)

    def spin_up(self, static, hint):
        return np.exp(static["level"] + static["size"] + static["start"])

    def advance(self, state, static, rates, year):
        return state, np.array([state * rates, state])
"""
RUN = f"""
custom_model = {{ file = "model.py", class = "Trivial", species = {SPECIES} }}
history_matching = {{ waves = 1, runs = 20 }}
sampling = {{ chains = 1, burn_in = 0 }}

[observations.catch]
file = "catches.csv"
variance = {{ inverse_gamma = [2, 2], species = {{ S0 = {{ fixed = 4 }}, S1 = {{ fixed = 4 }} }} }}

[observations.survey]
file = "catches.csv"
variance.inverse_gamma = [2, 2]

[priors]
level = {{ uniform = [0, 1] }}
size = {{ uniform = [0, 1] }}
start = {{ uniform = [0, 1] }}
fishing_rate = {{ uniform = [0, 1] }}
"""


def trivial_case(folder: Path) -> Problem:
    rows = [f"{year},{name},{gear},3" for year in YEARS for name in SPECIES for gear in ("catch", "survey")]
    (folder / "catches.csv").write_text("\n".join(["year,species,gear,catch_t", *rows]))
    (folder / "model.py").write_text(MODEL)
    (folder / "run.toml").write_text(RUN)
    problem = read_run(folder / "run.toml")
    return replace(problem, inputs=problem.inputs | {"moves": [{"kind": "gibbs"}]})


def timed_saves() -> list[tuple[float, float]]:
    """Grows by the CPU and wall seconds of every checkpoint from now on."""
    times, save = [], RunState.save

    def timed(state: RunState) -> None:
        number, cpu, wall = state.number, time.process_time(), time.perf_counter()
        save(state)
        if state.number > number:
            times.append((time.process_time() - cpu, time.perf_counter() - wall))

    RunState.save = timed  # type: ignore[method-assign, assignment]
    return times


def main(lengths: list[int]) -> None:
    with tempfile.TemporaryDirectory() as scratch, open_workers(WorkerOptions(Backend.serial)) as workers:
        problem, times = trivial_case(Path(scratch)), timed_saves()
        posterior = problem.posterior
        print(posterior.space.free.size + posterior.variance_priors.estimated.sum(), "parameters")
        print("iterations  checkpoints  CPU ms each  wall ms each  peak MB  CPU s so far")
        for length in lengths:
            sample(replace(problem, iterations=length), Path(scratch, "out"), workers)
            cpu, wall = (
                1e3 * statistics.median(each) for each in zip(*times[-COMPARED - 1 : -1], strict=True)
            )
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            row = f"{length:10} {len(times):12} {cpu:12.1f} {wall:13.1f} {peak:8.0f}"
            print(f"{row} {time.process_time():13.0f}", flush=True)


if __name__ == "__main__":
    main([int(length) for length in sys.argv[1:]] or [20_000, 200_000])
