"""Whether the chains have converged, and how well the model fits."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calibrate.caches import import_arviz
from calibrate.results.inputs import observed_table
from calibrate.results.stored_run import Draws, StoredRun

R_HAT_LIMIT, FEWEST_EFFECTIVE, DIVERGENCE_LIMIT = 1.01, 400, 0.01  # Vehtari et al. (2021), for the first two
MOST_DRAWS = 6000  # longer runs are thinned to this, to bound memory; that can only lower an effective size
FEWEST_DRAWS = 4
SEPARATION = 3.0  # within-chain standard deviations between chains' means that count as different modes


@dataclass(frozen=True)
class Diagnosis:
    draws: Draws  # after burn-in, or of the burn-in if there are too few of those
    in_burn_in: bool
    table: (
        pd.DataFrame
    )  # variable, year, gear, species, name, mean, sd, r_hat, ess_bulk, for each judged quantity
    fit: (
        pd.DataFrame
    )  # species by source: the root-mean-square error of log observations about the median fit
    rates: dict[str, float]  # each statistic's mean for an iteration of the latest phase
    split_species: list[str]  # on which the chains have settled in different places
    problems: list[str]  # empty if the chains have converged


def diagnose(run: StoredRun) -> Diagnosis:
    in_burn_in = len(run.stored_iterations(warm_up=False)) < FEWEST_DRAWS
    draws = run.draws(warm_up=in_burn_in, most=max(MOST_DRAWS, 50 * len(run.completed)))
    sampling = [totals for totals, done in zip(run.totals, run.completed, strict=True) if done > run.burn_in]
    sums = pd.DataFrame(sampling or run.totals).sum()
    rates = {
        str(name): float(value / sums["iterations"]) for name, value in sums.items() if name != "iterations"
    }
    table, split = _convergence(run, draws), [] if in_burn_in else _split_species(run, draws)
    problems = (
        ["there are no draws after the burn-in yet"]
        if in_burn_in
        else _problems(table, split, rates, len(run.completed))
    )
    return Diagnosis(draws, in_burn_in, table, _fit(run, draws), rates, split, problems)


def _convergence(run: StoredRun, draws: Draws) -> pd.DataFrame:
    rows, coords = [], run.layout.get("coords", {})
    if len(draws.iterations) >= FEWEST_DRAWS:
        arviz = import_arviz()
        for variable, judged in run.layout["judged"].items():
            for index in map(tuple, np.argwhere(judged)):
                values = draws.posterior[variable][(..., *index)].astype(float)
                place = {
                    axis: coords[axis][at]
                    for axis, at in zip(run.layout["dims"][variable], index, strict=True)
                }
                name = f"{variable}[{', '.join(map(str, place.values()))}]" if place else variable
                halves = np.vstack(np.split(values[:, : values.shape[1] // 2 * 2], 2, axis=1))
                r_hat, effective = np.inf, 0.0  # for a quantity that never moved
                if np.ptp(values) > 0:
                    with warnings.catch_warnings(action="ignore"):
                        # ArviZ splits each chain itself, but refuses a single one.
                        r_hat = arviz.rhat(
                            values if len(values) > 1 or halves.shape[1] < FEWEST_DRAWS else halves
                        )
                        effective = arviz.ess(values)
                moments = {"mean": values.mean(), "sd": values.std()}
                rows.append(
                    {
                        "variable": variable,
                        **place,
                        "name": name,
                        **moments,
                        "r_hat": r_hat,
                        "ess_bulk": effective,
                    }
                )
    table = pd.DataFrame(
        rows, columns=["variable", "year", "gear", "species", "name", "mean", "sd", "r_hat", "ess_bulk"]
    )
    return table.astype({"year": "Int64", "r_hat": float, "ess_bulk": float}).fillna(
        {"r_hat": np.inf, "ess_bulk": 0.0}
    )


def _split_species(run: StoredRun, draws: Draws) -> list[str]:
    """Chains that fit a species equally well can still differ in how, so each source's variance is looked
    at too."""
    if len(run.completed) < 2:
        return []
    measures = [
        draws.sample_stats["species_log_likelihood"],
        *np.moveaxis(np.log(draws.posterior["variance"]), 2, 0),
    ]
    measures += [
        draws.posterior[name] for name in run.layout["judged"] if run.layout["dims"][name] == ["species"]
    ]
    measures += [
        draws.posterior[name].mean(axis=2)
        for name in run.layout["judged"]
        if run.layout["dims"][name] == ["year", "species"]
    ]
    apart = [
        np.ptp(each.mean(axis=1), axis=0) > SEPARATION * each.std(axis=1).mean(axis=0) + 1e-9
        for each in measures
    ]
    return [
        name for name, is_split in zip(run.inputs["species"], np.any(apart, axis=0), strict=True) if is_split
    ]


def _problems(table: pd.DataFrame, split: list[str], rates: dict[str, float], chains: int) -> list[str]:
    problems = []
    if high := int((table.r_hat >= R_HAT_LIMIT).sum()):
        problems.append(f"R-hat is {R_HAT_LIMIT} or more for {high} of {len(table)} quantities")
    if low := int((table.ess_bulk < FEWEST_EFFECTIVE).sum()):
        problems.append(
            f"the effective sample size is below {FEWEST_EFFECTIVE} for {low} of {len(table)} quantities"
        )
    if split:
        problems.append(
            f"the chains have settled in different modes, or mix very slowly, for {', '.join(split)}"
        )
    if rates.get("diverging", 0) >= DIVERGENCE_LIMIT:
        problems.append(f"{rates['diverging']:.1%} of trajectories diverged (raise nuts' target_acceptance)")
    if chains == 1:
        problems.append("a single chain cannot reveal other modes (use --chains 4)")
    return problems


def _fit(run: StoredRun, draws: Draws) -> pd.DataFrame:
    if not len(draws.iterations):
        return pd.DataFrame()
    fitted = draws.posterior["fitted"]
    recent = fitted[:, fitted.shape[1] // 2 :] if draws.iterations[0] <= run.burn_in else fitted
    recent = recent[:, :: recent.shape[1] // 500 + 1]  # plenty for a median, which copies its input
    with warnings.catch_warnings(action="ignore"):  # series without observations
        errors = np.log(observed_table(run.inputs) / np.median(recent, axis=(0, 1)))
        rmse = np.sqrt(np.nanmean(errors**2, axis=0))
    return pd.DataFrame(rmse.T, index=run.inputs["species"], columns=list(run.inputs["observations"]))
