"""The cost of `shoalfit.steady` on a saved model whose observed biomasses are alternately doubled and halved.

    python benchmarks/tuning.py MODEL.rds

Costs are in MFLOP-equivalents: CPU seconds times this machine's single-thread float64 rate on a 600 x 600
matrix product. Each is the median of rounds in which the two are timed side by side.
"""

import logging
import os
import statistics
import sys
import time
import timeit
from collections.abc import Callable
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

import shoalfit
from shoalfit.simulation.tuning import run_tuning

MATRIX = np.random.default_rng(0).random((600, 600))


def cost(work: Callable[[], object]) -> str:
    """In MFLOP-equivalents and CPU milliseconds."""
    rounds = [
        [min(timeit.repeat(each, timer=time.process_time, number=1, repeat=3)) for each in (work, _product)]
        for _ in range(7)
    ]
    equivalents = statistics.median(ours / theirs * 2 * 600**3 / 1e6 for ours, theirs in rounds)
    return f"{equivalents:,.0f} MFLOP-equivalents ({1e3 * min(rounds)[0]:.0f} ms)"


def _product() -> object:
    return MATRIX @ MATRIX


def main() -> None:
    logging.disable()
    file = Path(sys.argv[1])
    table = shoalfit.steady(file).model.species_table
    factors = np.resize([2.0, 0.5], len(table))
    observed = table[["species"]].assign(biomass_observed=table["biomass_observed"] * factors)
    tuned = shoalfit.steady(file, observed=observed)
    summary = tuned.summary
    modelled, wanted = (summary.filter(regex=pattern) for pattern in ("^biomass_[gt]", "^biomass_observed"))
    errors = [modelled.squeeze() / wanted.squeeze() - 1, summary["age_mat"] / summary["age_mat_observed"] - 1]
    run = tuned.model.project(tuned.model.initial_state(), [tuned.effort] * 21)
    print(f"Largest error of a biomass or an age: {np.nanmax(np.abs(errors)):.1e}")
    print(f"Largest change of a biomass in 20 years: {np.abs(run.biomass / run.biomass[0] - 1).max():.1e}")
    print(f"Tuning: {cost(lambda: run_tuning(tuned._tuning.plan))}")
    print(f"The whole call, with reading the file: {cost(lambda: shoalfit.steady(file, observed=observed))}")


if __name__ == "__main__":
    main()
