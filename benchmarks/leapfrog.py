"""The cost of a leapfrog step of `nuts`, with all overheads, on a calibration's own posterior.

    python benchmarks/leapfrog.py DIR [--seconds 30]

DIR is a calibration with `nuts` as its only move, past its burn-in, and is only read. Its chains are advanced
in this process. The CPU time of whole iterations is divided by their steps, so it includes the metric, the
approximation's correction, split steps, the exact second stage and the stored draw. A shared machine's speed
drifts, so each round is timed beside a matrix product, and the median round is reported.
"""

import argparse
import os
import sys
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from scaling import Case

from calibrate.jobs import run_here
from calibrate.sampling.draws import draw_of

ITERATIONS_IN_A_ROUND = 4


def matrix_product_rate(repeats: int = 30) -> float:
    """In FLOP/s, on one thread: the median over 600 × 600 products in double precision."""
    matrix = np.random.default_rng(0).random((600, 600))
    seconds = []
    for _ in range(repeats):
        started = time.process_time()
        matrix @ matrix
        seconds.append(time.process_time() - started)
    return 2 * 600**3 / float(np.median(seconds))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--seconds", type=float, default=30)
    options = parser.parse_args()
    case = Case(options.folder, None)
    if list(case.sampler.moves) != ["nuts"]:
        sys.exit(f"{options.folder} must have nuts as its only move.")
    run_here(case.iterations(0, 1, 1), case.context)  # loads the kernels
    costs, rates = [], []
    seconds = steps = runs = 0.0
    while seconds < options.seconds:
        rates.append(matrix_product_rate(repeats=5))
        started, steps_before = time.process_time(), steps
        for _ in range(ITERATIONS_IN_A_ROUND):
            for number, chain in enumerate(case.chains[:4]):
                job = case.sampler.iterate(number, chain, case.tuning, 1)
                case.chains[number], statistics = run_here(job, case.context)
                draw_of(case.context, case.chains[number].point, statistics)
                steps += statistics["n_steps"]
                runs += statistics["model_runs"]
        taken = time.process_time() - started
        seconds += taken
        costs.append(taken / (steps - steps_before) * rates[-1] / 1e6)
    low, middle, high = np.quantile(costs, [0.1, 0.5, 0.9])
    print(
        f"A leapfrog step in {case.context.space.free.size} parameters: {1e3 * seconds / steps:.2f} ms and "
        f"{runs / steps:.2f} model runs. That is {middle:.0f} MFLOP-equivalents at "
        f"{np.median(rates) / 1e9:.0f} GFLOP/s, and {low:.0f} to {high:.0f} in 80% of {len(costs)} rounds."
    )


if __name__ == "__main__":
    main()
