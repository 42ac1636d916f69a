"""Speed and memory of the multispecies assessment: python benchmarks/multispecies.py [FOLDER]

Fits EM1 and EM2 from their default starts, with the Hessian, to the tables in FOLDER or else to the bundled
ones. Then it times the Laplace gradient over more and more years. All times are CPU seconds.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import resource
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from assess import engine
from assess.multispecies.data import Biology
from assess.multispecies.estimate import bind, fit_from_scratch, states_from
from assess.multispecies.parameters import layout_of
from assess.multispecies.simulate import Sampling, simulate
from shoalfit.assessments.multispecies.case import read_case
from shoalfit.assessments.multispecies.startup import start_jax
from shoalfit.assessments.multispecies.study import load

RUNS = Path(__file__).parent.parent / "runs" / "cod_herring"
STUDY = load(RUNS / "study.toml")


def timed(work: Callable[[], Any], repeats: int) -> tuple[Any, float, float]:
    """The result, the time of the first call (which compiles or loads), and the median of the rest."""
    seconds = []
    for _ in range(repeats + 1):
        start = time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
    return result, seconds[0], float(np.median(seconds[1:]))


def time_fit(name: str, folder: Path | None) -> None:
    case = read_case(RUNS / f"{name.lower()}.toml", folder)
    assessment, first, later = timed(
        lambda: fit_from_scratch(case.model, case.given, case.biology, case.observed), 3
    )
    fit = assessment.fit
    print(
        f"{name}: {later:.2f} s (first {first:.0f} s), nll {fit.nll:.5f}, converged {fit.converged}",
        flush=True,
    )


def time_gradient(years: int) -> None:
    scenario = STUDY.scenarios["base"]
    model, operating = replace(scenario.operating.model, years=years), scenario.operating
    year = np.arange(years) % operating.model.years
    values = operating.values | {"f": operating.values["f"][year], "recruits": np.ones((years - 1, 2))}
    biology = Biology(*(field[year] for field in operating.biology))
    log_sd, timing, sample_size, diet_sampled = (np.asarray(field)[year] for field in scenario.sampling[:4])
    sampling = Sampling(log_sd, timing, sample_size, diet_sampled)
    truth, observed = simulate(model, values, biology, sampling, np.random.default_rng(1))
    joint, theta = bind(model, values, biology, observed), layout_of(model).pack(values)
    mode = engine.marginal(joint, theta, states_from(model, truth.numbers)).states
    _, _, seconds = timed(lambda: engine.marginal(joint, theta, mode).gradient, 20)
    print(f"{years} years, {mode.size} states: {1000 * seconds:.0f} ms a Laplace gradient", flush=True)


if __name__ == "__main__":
    start_jax()
    for model_name in ("EM1", "EM2"):
        time_fit(model_name, Path(sys.argv[1]) if len(sys.argv) > 1 else None)
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")
    for length in (42, 84, 168):
        time_gradient(length)
