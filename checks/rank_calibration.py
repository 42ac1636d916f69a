"""Simulation-based calibration (Talts et al. 2018) of both sampling schemes, on a small size spectrum.

    python checks/rank_calibration.py [--replicates 200] [--schemes gradient published]

Each replicate draws parameters from the prior, simulates catches, samples the posterior from another draw
of the prior, and ranks the truth among the draws. The ranks are uniform only if the sampler is right. Exits
with status 1 if any quantity's ranks are not, at a 1% level over all of them.
"""

import argparse
import os
import sys
import time

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd
from scipy import stats

import spectrum
from calibrate.jobs import run_here
from calibrate.moves.catalogue import Calderhead, Gibbs, Mda, Nuts, Pda
from calibrate.posterior.density import Point, Posterior
from calibrate.posterior.parameters import ParameterSpace
from calibrate.posterior.priors import Prior
from calibrate.posterior.process import Floats
from calibrate.randomness import Randomness
from calibrate.sampling.sampler import Sampler
from calibrate.workers import open_workers
from calibrate.workers.options import WorkerOptions
from shoalfit.sea.sea_model import SeaModel
from spectrum.model import engine_of

YEARS, DRAWS = 3, 9
VARIANCE, WALK = (4.0, 0.3), (4.0, 0.4)  # inverse-gamma priors
# The moves, the burn-in, and the iterations between two draws. Ranks are uniform only for draws that are
# nearly independent, and PDA takes some 500 steps to forget the level of a random walk.
SCHEMES = {
    "gradient": ([Nuts(approximate=True)], 80, 6),
    "published": ([Mda(), Pda(), Calderhead(proposals=3), Gibbs()], 200, 80),
}


def small_model() -> tuple[SeaModel, ParameterSpace]:
    species = pd.DataFrame(
        {"species": ["Prey", "Predator"], "w_inf": [40, 4000], "beta": [2000, 80], "k_vb": [0.7, 0.3]}
    )
    gears = pd.DataFrame({"species": [*species.species] * 2, "gear": ["commercial"] * 2 + ["survey"] * 2})
    gears["knife_edge_size"] = [np.nan, np.nan, 2, 10]
    sea = spectrum.Model(species, gears=gears, settings=spectrum.Settings(no_w=24, dt=0.25))
    effort = np.tile([np.nan, 1e-4], (YEARS + 1, 1))
    model = SeaModel(sea.species, range(YEARS), *engine_of(sea), effort, "steady")
    priors = {
        "ln_kappa": [Prior("normal", 26, 0.3)],
        "ln_r_max": [Prior("normal", 24, 0.3), Prior("normal", 18, 0.3)],
    }
    priors |= {
        "spin_up_rate": [Prior("uniform", 0.1, 0.8)] * 2,
        "fishing_rate": [Prior("uniform", 0.1, 0.8)] * 2 * YEARS,
    }
    return model, ParameterSpace(model, priors, [(*WALK, np.nan), None])


def from_prior(space: ParameterSpace, rng: np.random.Generator) -> tuple[Floats, float]:
    x, step_variance = space.priors.from_quantile(rng.random(space.size)), WALK[1] / rng.gamma(WALK[0])
    space.rates(x)[1:, 0] = space.rates(x)[0, 0] + rng.normal(0, step_variance**0.5, YEARS - 1).cumsum()
    return x, step_variance


def quantities(posterior: Posterior, point: Point) -> Floats:
    """The likelihood is among them, since a sampler that ignored the data would pass on the parameters
    alone."""
    likelihood = posterior.log_likelihood(point.evaluation, point.variance).sum()
    return np.concatenate([point.evaluation.x, point.variance.ravel(), point.step_variance[:1], [likelihood]])


def ranks(context: tuple[SeaModel, ParameterSpace], task: tuple[str, int]) -> Floats:
    (model, space), (scheme, replicate) = context, task
    rng, (moves, burn_in, spacing) = np.random.default_rng(replicate), SCHEMES[scheme]
    x, step_variance = from_prior(space, rng)
    values, variance = space.values(x), VARIANCE[1] / rng.gamma(VARIANCE[0], size=(2, 2))
    catches = model.project(model.spin_up(values, None), values, values["fishing_rate"])[:, :2]
    observed, sources = (
        catches * rng.lognormal(0, variance**0.5, catches.shape),
        {name: name for name in model.outputs[:2]},
    )
    posterior = Posterior(model, space, sources, observed, [[(*VARIANCE, np.nan)] * 2] * 2)
    truth = quantities(
        posterior, Point(posterior.evaluate(x, None), variance, np.array([step_variance, 1.0]))
    )

    sampler = Sampler(posterior, list(moves), Randomness(replicate), burn_in)
    chain, draws = sampler.first_state(posterior.evaluate(from_prior(space, rng)[0], None)), []
    while len(draws) < DRAWS:
        chain, _ = run_here(sampler.iterate(0, chain, 1), posterior)
        if chain.iteration > burn_in and (chain.iteration - burn_in) % spacing == 0:
            draws.append(quantities(posterior, chain.point))
    return (np.array(draws) < truth).sum(axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--schemes", nargs="+", choices=SCHEMES, default=list(SCHEMES))
    parser.add_argument("--workers", type=int)
    arguments, passed = parser.parse_args(), True
    with open_workers(WorkerOptions(workers=arguments.workers)) as workers:
        workers.share(small_model())
        for scheme in arguments.schemes:
            started = time.monotonic()
            found = np.array(
                list(workers.imap(ranks, [(scheme, number) for number in range(arguments.replicates)]))
            )
            counts = np.array([np.bincount(column, minlength=DRAWS + 1) for column in found.T])
            p_values = stats.chisquare(counts, axis=1).pvalue
            passed &= p_values.min() > 0.01 / len(p_values)
            print(f"{scheme}: {len(found)} replicates in {time.monotonic() - started:.0f} s")
            print(f"  chi-squared p-values of {len(p_values)} quantities: {np.sort(p_values).round(3)}")
            print(f"  share of each rank: {(counts.sum(axis=0) / counts.sum()).round(3)}", flush=True)
    print("The ranks are uniform." if passed else "The ranks are NOT uniform.")
    sys.exit(not passed)


if __name__ == "__main__":
    main()
