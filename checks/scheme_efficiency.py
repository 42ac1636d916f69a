"""Effective samples for each CPU-second: the four published updates against the gradient move.

    python checks/scheme_efficiency.py DIR [--seconds 450]

DIR is any calibration that has reached its chains; its model, data and priors are used. Each scheme tunes
one chain, and then samples for that many CPU-seconds. The published updates start where the gradient move
ends, so they lose nothing to a poor start.
"""

import argparse
import os
import sys
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from calibrate.caches import import_arviz
from calibrate.jobs import run_here
from calibrate.moves.catalogue import Calderhead, Gibbs, Mda, Move, Nuts, Pda
from calibrate.posterior.density import Evaluation, Posterior
from calibrate.posterior.process import Floats
from calibrate.randomness import Randomness
from calibrate.results.stored_run import StoredRun
from calibrate.sampling.chain import Chain, Sampler
from shoalfit.calibration.building import build_posterior, build_process


def quantity_names(posterior: Posterior) -> list[str]:
    space, species = posterior.space, (*posterior.process.species, "all species")
    names = [name for name, part in space.slices.items() for _ in range(part.start, part.stop)]
    return [f"{names[index]} of {species[space.owner[index]]}" for index in space.free] + [
        f"{posterior.observations.names[source]} variance of {species[i]}"
        for source, i in np.argwhere(posterior.variance_priors.estimated)
    ]


def effective_sizes(
    posterior: Posterior, moves: list[Move], start: Evaluation, burn_in: int, seconds: float
) -> tuple[Floats, Floats, Evaluation]:
    """The bulk effective sample size and the variance of each quantity, and the last run."""
    sampler, draws, arviz = Sampler(posterior, moves, Randomness(1), burn_in), [], import_arviz()
    chain, deadline = sampler.first_state(start), np.inf
    while time.process_time() < deadline:
        if chain.iteration == burn_in:
            deadline = time.process_time() + seconds
        chain, _ = run_here(sampler.iterate(0, chain, 1), posterior)
        variances = chain.point.variance[posterior.variance_priors.estimated]
        draws.append(np.append(chain.point.evaluation.x[posterior.space.free], np.log(variances)))
    sizes = np.array([arviz.ess(column[None]) for column in np.array(draws[burn_in:]).T])
    rates = {name: round(total / chain.totals["iterations"], 3) for name, total in chain.totals.items()}
    print(f"{', '.join(sampler.moves)}: {len(draws) - burn_in} iterations, with means {rates}")
    print(
        f"  effective samples in {seconds:.0f} CPU-s: median {np.median(sizes):.1f}, "
        f"smallest {sizes.min():.1f} ({quantity_names(posterior)[sizes.argmin()]})",
        flush=True,
    )
    return sizes, np.var(draws[burn_in:], axis=0), chain.point.evaluation


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seconds", type=float, default=450)
    arguments = parser.parse_args()
    run = StoredRun(arguments.folder)
    if not run.checkpoint or not run.completed:
        sys.exit(f"{arguments.folder} has no chains yet. Run `shoalfit calibrate` past its history matching.")
    posterior = build_posterior(run.inputs, build_process(run.inputs))
    start = Chain.from_tree(run.checkpoint["chains"]["0"]).point.evaluation

    gradient, wide, start = effective_sizes(posterior, [Nuts(max_depth=5)], start, 600, arguments.seconds)
    moves = [Mda(), Pda(), Calderhead(parameters=["ln_kappa", posterior.process.per_species[0]]), Gibbs()]
    published, narrow, _ = effective_sizes(posterior, moves, start, 100, arguments.seconds)
    median, smallest = (summary(gradient) / summary(published) for summary in (np.median, np.min))
    print(
        f"The gradient move is {median:.0f} times as efficient at the median, {smallest:.1f} at the smallest."
    )
    # A chain that has seen only part of the posterior overstates its effective size.
    shares = np.quantile(narrow / wide, [0.5, 0.1])
    print(
        f"The published chain's variance is {shares[0]:.0%} of the other's at the median, "
        f"and under {shares[1]:.0%} for a tenth of the quantities."
    )


if __name__ == "__main__":
    main()
