"""The cost of a Celtic Sea step, likelihood and gradient, and how it grows. Needs one idle core.

Costs are in MFLOP-equivalents: seconds times this machine's single-thread float64 rate on a 600 x 600 matrix
product. Each figure is the median of rounds in which the two are timed side by side.
"""

import itertools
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
from calibrate.posterior.process import Floats
from shoalfit.calibration.building import build_posterior, build_process
from shoalfit.calibration.reading import read_run
from shoalfit.sea.sea_tables import SeaTables
from spectrum.engine import Scales
from spectrum.model import engine_of

CASE = Path(__file__).parent.parent / "runs" / "celtic_sea"
FIRST_RELEASE = Path(__file__).parent.parent / "tests" / "released" / "examples" / "celtic_sea"
MATRIX = np.random.default_rng(0).random((600, 600))
KAPPA = 1.5e12  # goes with the R_max in illustrative_species.csv
PROPOSAL_SD = 0.1  # of the log abundances and spin-up rates, between a run and its warm start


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
    engine, _ = engine_of(model)
    scales = Scales(1 / species.R_max.to_numpy())
    effort = np.full((years, len(species)), 0.3)
    state, _ = engine.run(engine.start, engine.forcing(effort[:24]), scales)
    return lambda: engine.run(state, engine.forcing(effort), scales)


def at_medians(run_file: Path) -> tuple[Posterior, Floats]:
    """A Celtic Sea posterior, at its priors' medians but for even fishing and sustainable recruits."""
    inputs = read_run(run_file).inputs
    posterior = build_posterior(inputs, build_process(inputs))
    space = posterior.space
    x = space.priors.from_quantile(np.full(space.size, 0.5))
    r_max = pd.read_csv(CASE / "illustrative_species.csv").R_max.to_numpy()
    values = {"ln_kappa": np.log(KAPPA), "ln_recruitment": np.log(r_max)}
    rates = {name: np.full(space.values(x)[name].shape, 0.3) for name in ("spin_up_rate", "fishing_rate")}
    x = space.with_values(x, values | rates)
    return posterior, space.with_values(x, posterior.process.feasible(space.values(x)))


def nearby_start(posterior: Posterior, x: Floats) -> Floats:
    """The start of a run whose abundances and spin-up rates differ a little."""
    values, rng = posterior.space.values(x), np.random.default_rng(1)
    moved = {
        "spin_up_rate": values["spin_up_rate"] * rng.lognormal(0, PROPOSAL_SD, values["spin_up_rate"].shape)
    }
    for name in {"ln_r_max", "ln_recruitment"}.intersection(values):
        moved[name] = rng.normal(values[name], PROPOSAL_SD)
    return posterior.evaluate(posterior.space.with_values(x, moved), None).start


def print_approximate_costs(label: str, posterior: Posterior, x: Floats) -> None:
    """Two points take turns, since a process keeps the rate arrays of the latest."""
    hint, points = nearby_start(posterior, x), itertools.cycle([x, x + 1e-9 * posterior.space.priors.free])
    exact, approximate = posterior.evaluate(x, hint), posterior.evaluate(x, hint, approximate=True)
    assert not exact.failed and not approximate.failed
    error = approximate.errors - exact.errors
    value, _ = cost(lambda: posterior.evaluate(next(points), hint, approximate=True))
    both, milliseconds = cost(lambda: posterior.evaluate_with_gradient(next(points), hint, error))
    print(
        f"Approximate likelihood of {label}: {value:.0f}; with its gradient {both:.0f}, "
        f"{milliseconds:.1f} ms; its error in log is {np.sqrt(np.mean(error**2)):.4f} (root mean square)"
    )


def main() -> None:
    print(f"Matrix product: {2 * 600**3 / fastest(lambda: MATRIX @ MATRIX, 30) / 1e9:.1f} GFLOP/s")
    posterior, x, sea = celtic_sea()
    base, milliseconds = cost(years_of(sea))
    print(f"One step: {base / 240:.2f} MFLOP-equivalents, {milliseconds / 240 * 1e3:.1f} microseconds")

    hint, literal = nearby_start(posterior, x), celtic_sea(300)[0]
    assert not posterior.evaluate(x, hint).failed
    for label, target, start in (
        ("warm", posterior, hint),
        ("cold", posterior, None),
        ("300-year", literal, None),
    ):
        value, milliseconds = cost(lambda: target.evaluate(x, start))  # noqa: B023
        both, _ = cost(lambda: target.evaluate_with_gradient(x, start))  # noqa: B023
        print(
            f"Likelihood, {label} spin-up: {value:.0f}, {milliseconds:.1f} ms; "
            f"with its gradient {both / value:.2f} times that"
        )
    print_approximate_costs("version 0.1.0's full.toml", *at_medians(FIRST_RELEASE / "full.toml"))
    print_approximate_costs("full.toml", *at_medians(CASE / "full.toml"))

    for label, larger in (("species", {"copies": 10}), ("bins", {"no_w": 1000}), ("years", {"years": 240})):
        print(
            f"Ten times the {label}: {cost(years_of(sea, **larger), rounds=1)[0] / base:.1f} times the cost"
        )


if __name__ == "__main__":
    main()
