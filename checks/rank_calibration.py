"""Simulation-based calibration (Talts et al. 2018) of the samplers, on small size spectra.

    python checks/rank_calibration.py [--replicates 200] [--schemes gradient published biology]

Each replicate draws parameters from the prior, simulates data, calibrates the model to them, and ranks the
truth among the draws. The ranks are uniform only if the sampler is right. Exits with status 1 if any
quantity's ranks are not, at a 1% level over all of them.

gradient    nuts, on two species with catches and a random walk in fishing
published   MDA, PDA, Calderhead's move and Gibbs, on the same
biology     nuts, on three species with recruitment deviations, growth, catchability and data on sizes
"""

import argparse
import copy
import os
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd
from scipy import stats

from calibrate.posterior.density import Point, Posterior
from calibrate.posterior.process import Floats
from calibrate.results.stored_run import StoredRun
from calibrate.sampling.coordinator import calibration
from calibrate.sampling.draws import draw_of
from calibrate.sampling.problem import Problem
from calibrate.workers import open_workers
from calibrate.workers.options import Backend, WorkerOptions
from shoalfit.calibration.reading import read_run
from shoalfit.tables.keywords import settings_file

DRAWS = 9
Sections = dict[str, Any]  # of a run file


def placeholders(species: list[str], years: int, **columns: Any) -> pd.DataFrame:
    """A table that says what is observed. Each replicate replaces its values."""
    rows = pd.MultiIndex.from_product([range(2001, 2001 + years), species], names=["year", "species"])
    return rows.to_frame(index=False).assign(**columns)


def with_catches() -> Sections:
    names = ["Prey", "Predator"]
    species = pd.DataFrame({"species": names, "w_inf": [40, 4000], "beta": [2000, 80], "k_vb": [0.7, 0.3]})
    gears = pd.DataFrame({"species": names * 2, "gear": ["commercial"] * 2 + ["survey"] * 2})
    gears["knife_edge_size"] = [np.nan, np.nan, 2, 10]
    catches = pd.concat(placeholders(names, 3, gear=gear, catch_t=1.0) for gear in ("commercial", "survey"))
    source = {"table": catches, "variance": {"inverse_gamma": [4, 0.3]}}
    walk = {"species": {"Prey": {"inverse_gamma": [4, 0.4]}}}
    return {
        "model": {"species": species, "gears": gears, "no_w": 24, "dt": 0.25},
        "effort": {"commercial": "estimated", "survey": 1e-4},
        "observations": {"commercial": source, "survey": source},
        "priors": {
            "ln_kappa": {"normal": [26, 0.3]},
            "ln_r_max": {"species": {"Prey": {"normal": [24, 0.3]}, "Predator": {"normal": [18, 0.3]}}},
            "spin_up_rate": {"uniform": [0.1, 0.8]},
            "fishing_rate": {"uniform": [0.1, 0.8], "random_walk": walk},
        },
    }


def with_biology() -> Sections:
    folder, years = Path(__file__).parent.parent / "runs" / "three_species", 5
    species = pd.read_csv(folder / "species.csv").assign(a=0.008, b=3.05)
    names, small = list(species["species"]), {"Sprat": 8, "Whiting": 16, "Cod": 30}
    lengths = pd.concat(
        placeholders(names, years, length_cm=cm, width_cm=1, number=1) for cm in (1, 9, 20, 70)
    )
    ages = pd.DataFrame(
        {"species": names * 2, "age": [1] * 3 + [2] * 3, "length_cm": [7, 15, 25, 11, 30, 60]}
    )
    survey = {"gear": "survey", "time": 0.75}
    sources: Sections = {
        "commercial": {"table": placeholders(names, years, catch_t=1.0)},
        "small": {"table": lengths, **survey, "measure": "numbers", "max_l": small},
        "lengths": {"table": lengths, **survey, "quantity": "length_composition"},
        "weights": {"quantity": "mean_weight", "gear": "commercial"},
        "ages": {"table": ages, "quantity": "size_at_age"},
    }
    sources["small"]["catchability"] = {"log_normal": [1, 0.3]}
    sources["lengths"]["cuts"] = {"Sprat": [8], "Whiting": [8, 16], "Cod": [15, 40]}
    sources["weights"]["table"] = pd.DataFrame({"species": names, "mean_weight_g": [10, 200, 2000]})
    recruits = {name: {"normal": [mean, 0.3]} for name, mean in zip(names, (24.5, 20, 16), strict=True)}
    deviations = {"variance": {"inverse_gamma": [6, 1]}, "autocorrelation": 0.3, "years_before": 1}
    return {
        "model": {"species": species, "gears": folder / "gears.csv", "no_w": 24, "dt": 0.25},
        "effort": {"commercial": "estimated", "survey": 1e-4},
        "observations": {
            name: source | {"variance": {"inverse_gamma": [5, 0.2]}} for name, source in sources.items()
        },
        "priors": {
            "ln_kappa": {"normal": [26, 0.2]},
            "ln_recruitment": {"species": recruits},
            "reproduction_level": {"logit_normal": [0.8, 0.5]},
            "growth": {"log_normal": [1, 0.15]},
            "recruitment_deviation": deviations,
            "spin_up_rate": {"log_normal": [0.4, 0.3]},
            "fishing_rate": {"log_normal": [0.4, 0.3]},
        },
    }


class Scheme(NamedTuple):
    sections: Sections
    moves: list[dict[str, Any]]
    burn_in: int
    # Iterations between two draws. Ranks are uniform only for draws that are nearly independent, and PDA
    # takes some 500 steps to forget the level of a random walk.
    spacing: int


_PUBLISHED = [{"kind": "mda"}, {"kind": "pda"}, {"kind": "calderhead", "proposals": 3}, {"kind": "gibbs"}]
SCHEMES = {
    "gradient": Scheme(with_catches(), [{"kind": "nuts", "approximate": True}], 80, 6),
    "published": Scheme(with_catches(), _PUBLISHED, 200, 80),
    "biology": Scheme(with_biology(), [{"kind": "nuts"}], 60, 5),
}


def problem_of(scheme: Scheme, chains: int) -> Problem:
    iterations = scheme.burn_in + scheme.spacing * -(-DRAWS // chains)
    sampling = {"iterations": iterations, "burn_in": scheme.burn_in, "thin": scheme.spacing}
    sampling |= {"chains": chains, "start": "model"}  # type: ignore[dict-item]
    with settings_file(
        "check", None, scheme.sections | {"moves": scheme.moves, "sampling": sampling}
    ) as path:
        return read_run(path)


def from_prior(posterior: Posterior, rng: np.random.Generator) -> Point:
    """Parameters at which the model runs, and their variances."""
    space = posterior.space

    def variances(priors: Any) -> Floats:
        return np.where(priors.estimated, priors.scale / rng.gamma(priors.shape), priors.fixed)

    while True:
        step_variance = variances(space.steps.priors)
        x = space.priors.from_quantile(rng.random(space.size))
        # Given the other elements, those of the time series are jointly normal.
        linked = space.steps.elements
        precision = space.steps.precision(step_variance)
        x[linked] = 0.0
        covariance = np.linalg.inv(precision[np.ix_(linked, linked)])
        x[linked] = rng.multivariate_normal(-covariance @ precision[linked] @ x, covariance)
        evaluation = posterior.evaluate(x, None)
        if not evaluation.failed:
            return Point(evaluation, variances(posterior.variance_priors), step_variance)


def ranks(template: Problem, replicate: int) -> dict[str, Floats]:
    """By variable. The log density is among them, since a sampler that ignored the data would pass on the
    parameters alone."""
    problem, rng = copy.deepcopy(template), np.random.default_rng(replicate)
    problem.inputs["sampling"]["seed"] = replicate
    posterior, observations = problem.posterior, problem.posterior.observations
    point = from_prior(posterior, rng)
    noise = rng.normal(0, np.sqrt(observations.by_error(point.variance)))
    observations.observed = observations.observed - point.evaluation.errors + noise
    point = replace(point, evaluation=posterior.evaluate(point.evaluation.x, None))
    truth = draw_of(posterior, point, {})

    with tempfile.TemporaryDirectory() as folder:
        with (
            open_workers(WorkerOptions(Backend.serial)) as workers,
            calibration(problem, Path(folder), workers) as run,
        ):
            run.prepare()
            run.match_history()
            run.sample()
        stored = StoredRun(Path(folder))
        draws = stored.draws()
    found = {"lp": (draws.sample_stats["lp"].ravel()[:DRAWS, None] < truth["sample_stats"]["lp"]).sum(axis=0)}
    for name, is_free in stored.layout["judged"].items():
        values = np.concatenate(draws.posterior[name])[:DRAWS]
        found[name] = (values < truth["posterior"][name]).sum(axis=0)[np.array(is_free, bool)].ravel()
    return found


def report(found: list[dict[str, Floats]]) -> bool:
    """Print the tests of one scheme, and say whether it passes."""
    p_values = []
    print(f"  {'variable':32}{'number':>7}{'least p':>9}{'in 80%':>8}   counts of each rank")
    for name in found[0]:
        by_quantity = np.array([each[name] for each in found]).T
        counts = np.array([np.bincount(each, minlength=DRAWS + 1) for each in by_quantity])
        if counts.size:
            own = stats.chisquare(counts, axis=1).pvalue
            p_values += list(own)
            covered = counts[:, 1:-1].sum() / counts.sum()
            print(f"  {name:32}{len(own):7}{own.min():9.4f}{covered:8.1%}   {counts.sum(axis=0)}")
    limit = 0.01 / len(p_values)
    print(
        f"  Of {len(p_values)} chi-squared p-values, {np.less(p_values, 0.05).sum()} are below 0.05. "
        f"The median is {np.median(p_values):.2f}, and the least {min(p_values):.2g} (limit {limit:.2g}).",
        flush=True,
    )
    return bool(min(p_values) > limit)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--schemes", nargs="+", choices=SCHEMES, default=list(SCHEMES))
    parser.add_argument("--chains", type=int, default=2, help="of each calibration")
    parser.add_argument("--minutes", type=float, default=np.inf, help="at most, for each scheme")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    passed = True
    for name in arguments.schemes:
        started = time.monotonic()
        with open_workers(WorkerOptions(workers=arguments.workers)) as workers:
            workers.share(problem_of(SCHEMES[name], arguments.chains))
            found = []
            for replicate in workers.imap(ranks, range(arguments.replicates)):
                found.append(replicate)
                if time.monotonic() - started > 60 * arguments.minutes:
                    break
        print(f"{name}: {len(found)} replicates in {time.monotonic() - started:.0f} s")
        passed &= report(found)
    print("The ranks are uniform." if passed else "The ranks are NOT uniform.")
    sys.exit(not passed)


if __name__ == "__main__":
    main()
