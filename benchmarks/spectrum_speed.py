"""The cost of a Celtic Sea step, likelihood and gradient, and how it grows. Needs one idle core.

Costs are in MFLOP-equivalents: seconds times this machine's single-thread float64 rate on a 600 x 600 matrix
product. Each figure is the median of rounds in which the two are timed side by side.
"""

import os
import statistics
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd

import spectrum
from calibrate.posterior.density import Posterior
from calibrate.posterior.model import Floats
from shoalfit.calibration.building import build_posterior, build_process
from shoalfit.calibration.reading import read_run
from shoalfit.sea.sea_tables import SeaTables
from spectrum.model import engine_of

CASE = Path(__file__).parent.parent / "runs" / "celtic_sea"
MATRIX = np.random.default_rng(0).random((600, 600))
KAPPA = 1.5e12  # goes with the R_max in illustrative_species.csv
PROPOSAL_SD = 0.1  # of ln R_max and the spin-up rates' logits, between a run and its warm start


def fastest(work: Callable[[], object], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def cost(work: Callable[[], object], rounds: int = 9) -> tuple[float, float]:
    """MFLOP-equivalents and milliseconds."""
    work()
    pairs = [(fastest(work), fastest(lambda: MATRIX @ MATRIX)) for _ in range(rounds)]
    return statistics.median(ours / theirs * 2 * 600**3 / 1e6 for ours, theirs in pairs), 1e3 * min(pairs)[0]


def celtic_sea(spin_up: int | str = "steady") -> tuple[Posterior, Floats, SeaTables]:
    inputs = read_run(CASE / "published.toml").inputs
    inputs["model"]["spin_up"] = spin_up
    posterior = build_posterior(inputs, build_process(inputs))
    values = np.full(posterior.space.size, 0.3)
    named = posterior.space.split(values)
    named["ln_kappa"][...] = np.log(KAPPA)
    named["ln_r_max"][:] = np.log(pd.read_csv(CASE / "illustrative_species.csv").R_max)
    return posterior, posterior.space.priors.coordinate(values), SeaTables.from_dict(inputs["model"])


def years_of(sea: SeaTables, copies: int = 1, no_w: int = 100, years: int = 24) -> Callable[[], object]:
    """A run of the years alone, with each species split into `copies` that share its R_max."""
    one = sea.species.assign(R_max=pd.read_csv(CASE / "illustrative_species.csv").R_max.to_numpy() / copies)
    species = pd.concat(
        [one.assign(species=one.species + str(copy)) for copy in range(copies)], ignore_index=True
    )
    overlap = pd.DataFrame(
        np.tile(sea.interaction, (copies, copies)), index=species.species, columns=species.species
    )
    model = spectrum.Model(species, overlap, settings=replace(sea.settings, kappa=KAPPA, no_w=no_w))
    (engine, _), per_r_max, ones = engine_of(model), 1 / species.R_max.to_numpy(), np.ones(len(species))
    effort = np.full((years, len(species)), 0.3)
    state, _ = engine.run(engine.start, effort[:24], per_r_max, ones)
    return lambda: engine.run(state, effort, per_r_max, ones)


def main() -> None:
    print(f"Matrix product: {2 * 600**3 / fastest(lambda: MATRIX @ MATRIX, 30) / 1e9:.1f} GFLOP/s")
    posterior, x, sea = celtic_sea()
    base, milliseconds = cost(years_of(sea))
    print(f"One step: {base / 240:.2f} MFLOP-equivalents, {milliseconds / 240 * 1e3:.1f} microseconds")

    nearby = x.copy()
    noise = PROPOSAL_SD * np.random.default_rng(1).standard_normal(x.size)
    nearby[1:35] += np.append(noise[1:18] / posterior.space.priors.slope(x)[1:18], noise[18:35])
    hint, literal = posterior.run(nearby, None).start, celtic_sea(300)[0]
    assert not posterior.run(x, hint).failed
    for label, target, start in (
        ("warm", posterior, hint),
        ("cold", posterior, None),
        ("300-year", literal, None),
    ):
        value, milliseconds = cost(lambda: target.run(x, start))  # noqa: B023
        both, _ = cost(lambda: target.run_with_gradient(x, start))  # noqa: B023
        print(
            f"Likelihood, {label} spin-up: {value:.0f}, {milliseconds:.1f} ms; "
            f"with its gradient {both / value:.2f} times that"
        )
    print(
        "Likelihood of the approximate model: {:.0f}, {:.1f} ms".format(
            *cost(lambda: posterior.run(x, hint, True))
        )
    )

    for label, larger in (("species", {"copies": 10}), ("bins", {"no_w": 1000}), ("years", {"years": 240})):
        print(
            f"Ten times the {label}: {cost(years_of(sea, **larger), rounds=1)[0] / base:.1f} times the cost"
        )


if __name__ == "__main__":
    main()
