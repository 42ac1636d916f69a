"""The cost of a leapfrog step of `nuts`, with all overheads, on a calibration's own posterior.

    python benchmarks/leapfrog.py DIR [--seconds 15]

DIR is a calibration with `nuts` as its only move, past its burn-in, and is only read. Its chains are advanced
in this process. The CPU time of whole iterations is divided by their steps, so it includes the metric, the
approximation's correction, split steps, the exact second stage and the stored draw.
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


def matrix_product_rate() -> float:
    """In FLOP/s, on one thread: the median over 600 × 600 products in double precision."""
    matrix = np.random.default_rng(0).random((600, 600))
    seconds = []
    for _ in range(30):
        started = time.process_time()
        matrix @ matrix
        seconds.append(time.process_time() - started)
    return 2 * 600**3 / float(np.median(seconds))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--seconds", type=float, default=15)
    options = parser.parse_args()
    case = Case(options.folder, None)
    if list(case.sampler.moves) != ["nuts"]:
        sys.exit(f"{options.folder} must have nuts as its only move.")
    run_here(case.iterations(0, 1, 1), case.context)  # loads the kernels
    rate = matrix_product_rate()
    steps = runs = 0.0
    started = time.process_time()
    while (seconds := time.process_time() - started) < options.seconds:
        for number, chain in enumerate(case.chains[:4]):
            job = case.sampler.iterate(number, chain, case.tuning, 1)
            case.chains[number], statistics = run_here(job, case.context)
            draw_of(case.context, case.chains[number].point, statistics)
            steps += statistics["n_steps"]
            runs += statistics["model_runs"]
    rate = (rate + matrix_product_rate()) / 2
    print(
        f"A leapfrog step in {case.context.space.free.size} parameters: {1e3 * seconds / steps:.2f} ms and "
        f"{runs / steps:.2f} model runs, or {seconds / steps * rate / 1e6:.0f} MFLOP-equivalents at "
        f"{rate / 1e9:.0f} GFLOP/s."
    )


if __name__ == "__main__":
    main()
