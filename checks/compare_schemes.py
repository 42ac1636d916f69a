"""The four published updates against the gradient move, on one posterior and from one point.

    python checks/compare_schemes.py efficiency DIR [--seconds 240]    effective samples for each CPU-second
    python checks/compare_schemes.py agreement DIR [--seconds 240]     posterior means, in Monte Carlo errors

DIR is any calibration that has reached its chains; its model, data and priors are used. Each scheme is
tuned, and then samples for that many CPU-seconds. `agreement` exits with status 1 if a mean or a variance
differs by more than chance allows, or if either scheme has too few effective samples to tell.
"""

import argparse
import os
import sys
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from scipy.stats import norm

from calibrate.description.building import build_model, build_posterior
from calibrate.jobs import run_here
from calibrate.moves.catalogue import Calderhead, Gibbs, Mda, Move, Nuts, Pda
from calibrate.moves.common import Randomness
from calibrate.pages.caches import import_arviz
from calibrate.posterior.density import Posterior, Run
from calibrate.posterior.model import Floats
from calibrate.results.stored_run import StoredRun
from calibrate.sampling.chain import Chain, Sampler

FEWEST_EFFECTIVE = 50


def sample(
    posterior: Posterior, moves: list[Move], start: Run, burn_in: int, seconds: float
) -> tuple[Floats, Run]:
    """Draw by quantity, and the last run."""
    sampler, draws = Sampler(posterior, moves, Randomness(1), burn_in), []
    chain, deadline = sampler.first_state(start), np.inf
    while time.process_time() < deadline:
        if chain.iteration == burn_in:
            deadline = time.process_time() + seconds
        chain, _ = run_here(sampler.iterate(0, chain, 1), posterior)
        variances = chain.point.variance[posterior.variance_priors.estimated]
        draws.append(np.append(chain.point.run.x[posterior.space.free], np.log(variances)))
    rates = {name: round(total / chain.totals["iterations"], 3) for name, total in chain.totals.items()}
    print(f"{len(draws) - burn_in} iterations, with means {rates}", flush=True)
    return np.array(draws[burn_in:]), chain.point.run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("question", choices=["efficiency", "agreement"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seconds", type=float, default=240)
    arguments, arviz = parser.parse_args(), import_arviz()
    run = StoredRun(arguments.folder)
    posterior = build_posterior(run.inputs, build_model(run.inputs))
    start = Chain.from_tree(
        (run.checkpoint or sys.exit("The folder has no checkpoint."))["chains"]["0"]
    ).point.run

    # The published updates start where the gradient move ends, so that they lose nothing to a poor start.
    gradient, start = sample(posterior, [Nuts(approximate=True, max_depth=6)], start, 250, arguments.seconds)
    together = Calderhead(parameters=["ln_kappa", posterior.model.per_species[0]])
    published, _ = sample(posterior, [Mda(), Pda(), together, Gibbs()], start, 60, arguments.seconds)
    effective = {
        name: np.array([arviz.ess(column[None]) for column in draws.T])
        for name, draws in (("gradient", gradient), ("published", published))
    }
    for name, sizes in effective.items():
        print(
            f"{name}: effective samples, median {np.median(sizes):.1f} "
            f"and smallest {sizes.min():.1f}, in {arguments.seconds:.0f} CPU-s"
        )
    ratios = [
        summary(effective["gradient"]) / summary(effective["published"]) for summary in (np.median, np.min)
    ]
    print("The gradient move is {:.0f} times as efficient at the median, {:.1f} at worst.".format(*ratios))

    if arguments.question == "agreement":
        moments = [
            np.hstack([draws, (draws - gradient.mean(axis=0)) ** 2]) for draws in (gradient, published)
        ]
        errors = np.hypot(*([arviz.mcse(column[None]) for column in each.T] for each in moments))
        off = np.abs(moments[0].mean(axis=0) - moments[1].mean(axis=0)) / np.ravel(errors)
        limit = norm.isf(0.005 / off.size)
        print(
            f"{off.size} means and variances differ by {np.sqrt((off**2).mean()):.2f} "
            "Monte Carlo errors (root mean square),"
        )
        print(f"and by {off.max():.2f} at most; chance allows {limit:.2f} at a 1% level.")
        sys.exit(
            bool(off.max() > limit or min(sizes.min() for sizes in effective.values()) < FEWEST_EFFECTIVE)
        )


if __name__ == "__main__":
    main()
