"""Withholds the last years of a survey from a calibration, and scores its predictions of them."""

import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import erf, logsumexp, ndtr

from calibrate.errors import InputError
from calibrate.names import Names, listed
from calibrate.posterior.process import Floats
from calibrate.results.inputs import Inputs
from calibrate.results.stored_run import Arrays
from calibrate.sampling.problem import Problem
from shoalfit.calibration.building import build_posterior
from shoalfit.report.bands import SHARES
from shoalfit.report.checks import predictive_quantiles
from shoalfit.report.series_labels import series_label

_MOST_PAIRED = 500  # draws in the CRPS's sum over pairs


def withhold(problem: Problem, path: Path, years: int, sources: list[str]) -> Problem:
    """The same calibration without those sources' last years, which its inputs keep as `withheld`."""
    inputs = copy.deepcopy(problem.inputs)
    observations = inputs["observations"]
    process = problem.posterior.process
    warnings = list(problem.warnings)
    chosen = _chosen_sources(observations, process.driven, path, sources)
    observed_years = (
        int(year) for name in chosen for series in observations[name]["values"].values() for year in series
    )
    last_kept = max(observed_years) - years
    withheld = {name: _cut_series(name, observations[name], last_kept, warnings) for name in chosen}
    inputs["withheld"] = {name: by_species for name, by_species in withheld.items() if by_species}
    if not inputs["withheld"]:
        reason = f"no series has years both up to {last_kept} and after"
        raise InputError("--years", None, reason, "Give another")
    for name, source in list(observations.items()):
        if "rows" in source and not _cut_rows(source, last_kept):
            warnings.append(f"{name} has no observation up to {last_kept}, so it is left out.")
            del observations[name]
    return replace(problem, inputs=inputs, posterior=build_posterior(inputs, process), warnings=warnings)


def _chosen_sources(
    observations: dict[str, Any], driven: tuple[str, ...], path: Path, asked: list[str]
) -> list[str]:
    """Those asked for, or else every series that does not follow the fishing rates."""
    names = Names(observations, "source")
    for each in asked:
        if (name := names.find(each)) is None:
            raise InputError(
                "--source", None, f"{path} has no source '{each}'", f"Use {listed(observations)}"
            )
        if not observations[name]["values"]:
            fix = "Name a series by year; the other kinds lose the same years unasked"
            raise InputError("--source", None, f"{each} is not a series by year, so cannot be scored", fix)
    if asked:
        return [name for name in observations if name in map(names.find, asked)]
    surveys = [
        name
        for name, source in observations.items()
        if source["values"] and source.get("whole", source["output"]) not in (*driven, "fishing_mortality")
    ]
    if not surveys:
        reason = "all its series follow the fishing rates, so there is no survey to withhold"
        raise InputError(path, None, reason, "Name what to withhold with --source")
    return surveys


def _cut_series(
    name: str, source: dict[str, Any], last_year: int, warnings: list[str]
) -> dict[str, dict[str, float]]:
    """Take the later values out of a source, and return them by species and year."""
    withheld = {}
    for species, series in list(source["values"].items()):
        kept = {year: value for year, value in series.items() if int(year) <= last_year}
        if not kept:
            warnings.append(f"{name} has no earlier year of {species}, so that series is left out.")
            for part in ("values", "variance", "catchability"):
                source[part].pop(species, None)
        elif len(kept) < len(series):
            source["values"][species] = kept
            withheld[species] = {year: value for year, value in series.items() if year not in kept}
    if not source["values"]:
        reason = f"no observation of {name} is left up to {last_year}"
        raise InputError("--years", None, reason, "Withhold fewer")
    return withheld


def _cut_rows(source: dict[str, Any], last_year: int) -> bool:
    """Keep sizes and weights of the withheld years out of the fit, and say whether any others are left.

    A mean over a span that begins earlier cannot be taken apart, so it stays, for the earlier years alone.
    """
    source["rows"] = [
        {**row, "last_year": min(row["last_year"], last_year)}
        for row in source["rows"]
        if row["first_year"] <= last_year
    ]
    left = {row["species"] for row in source["rows"]}
    for part in ("variance", "catchability"):
        source[part] = {species: prior for species, prior in source[part].items() if species in left}
    return bool(left)


def _mean_absolute(mean: Floats, sd: Floats) -> Floats:
    """E|X| of a normal."""
    return sd * np.sqrt(2 / np.pi) * np.exp(-0.5 * (mean / sd) ** 2) + mean * erf(mean / (sd * np.sqrt(2)))


def score(observed: float, mean: Floats, sd: Floats) -> dict[str, float]:
    """Of one value against an equal mixture of normals. CRPS = E|X - y| - E|X - X'| / 2."""
    z = (observed - mean) / sd
    some = slice(None, None, -(-len(mean) // _MOST_PAIRED))
    pairs = _mean_absolute(mean[some, None] - mean[some], np.hypot(sd[some, None], sd[some]))
    return {
        "position": float(ndtr(z).mean()),
        "log_score": float(logsumexp(-0.5 * z**2 - np.log(sd * np.sqrt(2 * np.pi))) - np.log(len(z))),
        "crps": float(_mean_absolute(mean[some] - observed, sd[some]).mean() - pairs.mean() / 2),
    }


def predictions(inputs: Inputs, draws: Arrays) -> pd.DataFrame:
    """A row for each withheld observation. Errors and scores are of natural logs."""
    rows = []
    for name, by_species in inputs["withheld"].items():
        g = list(inputs["observations"]).index(name)
        unit = series_label(inputs, name).suffix
        for species, series in by_species.items():
            s, kept = inputs["species"].index(species), inputs["observations"][name]["values"][species]
            last = max(kept, key=int)
            for year, value in series.items():
                fitted = draws["fitted"][:, inputs["years"].index(int(year)), g, s].astype(float)
                # Nothing held a stock up in a withheld year, so it may have died out there.
                mean, sd = np.log(np.maximum(fitted, 1e-36)), np.sqrt(draws["variance"][:, g, s])
                band = predictive_quantiles(mean, sd, list(SHARES.values()))
                rows.append(
                    {"source": name, "species": species, "year": int(year), f"observed_{unit}": value}
                    | {
                        f"predicted_{unit}_{key}": np.exp(each)
                        for key, each in zip(SHARES, band, strict=True)
                    }
                    | {"years_ahead": int(year) - int(last), "error": np.log(value) - band[1]}
                    | {"naive_error": np.log(value / kept[last])}
                    | score(np.log(value), mean, sd)
                )
    return pd.DataFrame(rows)


def summarise(rows: pd.DataFrame) -> dict[str, float]:
    """The mean scores of some rows of `predictions`."""
    error, naive = rows["error"].abs().mean(), rows["naive_error"].abs().mean()
    return {
        "predictions": len(rows),
        "bias": rows["error"].mean(),
        "mean_absolute_error": error,
        "error_over_naive": error / naive if naive > 0 else np.nan,
        "share_in_band": rows["position"].between(0.1, 0.9).mean(),
        "crps": rows["crps"].mean(),
        "log_score": rows["log_score"].mean(),
    }
