"""The best fit, with intervals from a normal approximation there (Laplace's), on the scale that is
sampled."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri

from calibrate.jobs import Job, parallel, together
from calibrate.posterior import curvature
from calibrate.posterior.density import Evaluation, Posterior
from calibrate.posterior.process import Floats
from calibrate.results.quantities import column_of
from calibrate.sampling.draws import draw_of, layout_of
from calibrate.store.files import Tree
from calibrate.store.result_files import write_csv, write_file
from calibrate.store.upgrades import MODE
from calibrate.tuning.climb import best_on_way_back, climb

COVERAGE = 0.8  # 10% to 90%, as in the report
STEP = 1e-5
# The approximate model's peak can lie just where the exact model fails, so the climb may have to step back.
_RETREATS = (0.0, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.3)
LARGEST_GAIN = 0.05  # in log density, that a Newton step may still promise at a mode


@dataclass(frozen=True)
class BestFit:
    """The highest peak that was found, and the normal approximation there."""

    evaluation: Evaluation
    covariance: Floats  # of the free parameters' coordinates
    slopes: dict[str, Floats]  # of the logs of the recorded outputs, by those
    peaks: list[float]  # the log density that each start reached
    problems: list[str]


def best_fit(posterior: Posterior, starts: list[Evaluation]) -> Job[BestFit]:
    """Climb the approximation from every start, and the exact model from the best of those."""
    peaks = yield from together(_first_climb(posterior, start) for start in starts)
    run = yield from climb(posterior, max(peaks, key=posterior.log_marginal), 1e-3, approximate=False)
    free = posterior.space.free
    nudged = [(run.x + STEP * (np.arange(run.x.size) == index), run.start) for index in free]
    top, *results = yield from parallel(Posterior.evaluate_with_gradient, [(run.x, run.start), *nudged])
    gradient = top.gradient[free]
    hessian = np.array([(gradient - each.gradient[free]) / STEP for each in results])
    hessian = (hessian + hessian.T) / 2
    problems = []
    if any(each.evaluation.failed for each in results):
        problems.append("the best fit lies at a limit of the model, so its intervals are unreliable")
    if not np.isfinite(hessian).all() or np.linalg.eigvalsh(hessian)[0] <= 0:
        problems.append(
            "the curvature there is not that of a peak, so the intervals use its Gauss-Newton part"
        )
        hessian = (yield from curvature.precision(posterior, posterior.typical_point(run)))[
            np.ix_(free, free)
        ]
    covariance = np.linalg.inv(hessian).astype(float)
    if not gradient @ covariance @ gradient / 2 < LARGEST_GAIN:
        problems.append("the gradient is not zero: the best fit may lie at a limit of the model")
    with np.errstate(all="ignore"):
        slopes = {
            name: np.array([np.log(each.evaluation.recorded[name] / output) / STEP for each in results])
            for name, output in run.recorded.items()
        }
    return BestFit(run, covariance, slopes, [posterior.log_marginal(peak) for peak in peaks], problems)


def _first_climb(posterior: Posterior, start: Evaluation) -> Job[Evaluation]:
    peak = yield from climb(posterior, start, 0.3, approximate=True)
    return (yield from best_on_way_back(posterior, peak, start, _RETREATS))


def write(best: BestFit, posterior: Posterior, header: Tree, out: Path) -> list[str]:
    """Writes mode.csv and mode.json, and returns what to tell the user."""
    table = _table(best, posterior)
    write_csv(table, out / "mode.csv")
    record = {
        "format": MODE.name,
        "format_version": MODE.version,
        "log_density": posterior.log_marginal(best.evaluation),
    }
    record |= {"converged": not best.problems, "problems": best.problems, "log_density_by_start": best.peaks}
    write_file(
        out / "mode.json", json.dumps(record | {key: header[key] for key in ("inputs", "software")}).encode()
    )
    static = table[table.year.isna() & table.lower.notna()].drop(columns="year").dropna(axis=1, how="all")
    peaks = ", ".join(f"{peak:.1f}" for peak in best.peaks)
    return [
        static.to_string(index=False, float_format="%.3g", na_rep=""),
        f"Log density: {record['log_density']:.2f}.",
        f"The first climbs, one from each start, reached {peaks}.",
        *(f"Warning: {problem}." for problem in best.problems),
        f"The best fit, with {COVERAGE:.0%} intervals, is in {out / 'mode.csv'}.",
        "For advice, sample the posterior.",
    ]


def _table(best: BestFit, posterior: Posterior) -> pd.DataFrame:
    space = posterior.space
    reach = ndtri((1 + COVERAGE) / 2)
    draw = draw_of(posterior, posterior.typical_point(best.evaluation), {})
    layout = layout_of(posterior, draw)
    estimates = draw["posterior"]
    spread = np.zeros(space.size)
    spread[space.free] = reach * np.sqrt(np.diag(best.covariance))
    lower, upper = space.values(best.evaluation.x - spread), space.values(best.evaluation.x + spread)
    for name, slopes in best.slopes.items():  # by the delta method, on the log scale
        factor = np.exp(reach * np.sqrt((slopes * np.tensordot(best.covariance, slopes, 1)).sum(axis=0)))
        lower[name], upper[name] = estimates[name] / factor, estimates[name] * factor
    rows = []
    for name in (name for name in estimates if name != "fitted"):
        for index in np.ndindex(estimates[name].shape):
            place = {
                axis: layout["coords"][axis][at] for axis, at in zip(layout["dims"][name], index, strict=True)
            }
            place = {column_of(axis): label for axis, label in place.items()}
            bounds = {"lower": lower[name][index], "upper": upper[name][index]} if name in lower else {}
            rows.append({"variable": name, **place, "estimate": float(estimates[name][index]), **bounds})
    table = pd.DataFrame(rows, columns=["variable", "year", "gear", "species", "estimate", "lower", "upper"])
    return table.dropna(subset="estimate").astype({"year": "Int64", "lower": float, "upper": float})
