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

from calibrate.moves.catalogue import Calderhead, Gibbs, Mda, Nuts, Pda
from calibrate.moves.move import Move
from calibrate.posterior.density import Evaluation, Posterior
from calibrate.posterior.process import Floats
from calibrate.randomness import Randomness
from calibrate.results.convergence import r_hat_and_bulk_size
from calibrate.results.stored_run import StoredRun
from calibrate.sampling.chain import Chain
from calibrate.sampling.old_chains import with_current_chains
from calibrate.sampling.sampler import Sampler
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
    sampler = Sampler(posterior, moves, Randomness(1), burn_in)
    draws = []
    deadline = np.inf
    for [(chain, _)] in sampler.run_here([sampler.first_state(start)]):
        variances = chain.point.variance[posterior.variance_priors.estimated]
        draws.append(np.append(chain.point.evaluation.x[posterior.space.free], np.log(variances)))
        if chain.iteration == burn_in:
            deadline = time.process_time() + seconds
        if time.process_time() > deadline:
            break
    _, sizes = r_hat_and_bulk_size(np.array(draws[burn_in:]).T[:, None])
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
    parser.add_argument("--burn-in", type=int, default=600, help="of nuts; the others get a sixth of it")
    arguments = parser.parse_args()
    run = StoredRun(arguments.folder)
    if not run.checkpoint or not run.completed:
        sys.exit(f"{arguments.folder} has no chains yet. Run `shoalfit calibrate` past its history matching.")
    posterior = build_posterior(run.inputs, build_process(run.inputs))
    chains = with_current_chains(run.checkpoint, posterior)["chains"]
    start = Chain.from_tree(chains["0"]).point.evaluation

    gradient, wide, start = effective_sizes(
        posterior, [Nuts(max_depth=5)], start, arguments.burn_in, arguments.seconds
    )
    abundances = [
        name for name in ("ln_kappa", "ln_r_max", "ln_recruitment") if name in posterior.space.static
    ]
    moves = [Mda(), Pda(), Calderhead(parameters=abundances), Gibbs()]
    published, narrow, _ = effective_sizes(posterior, moves, start, arguments.burn_in // 6, arguments.seconds)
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
