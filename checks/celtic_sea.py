"""Judges a fit of runs/celtic_sea/full.toml by what a working group would ask of it.

    shoalfit calibrate runs/celtic_sea/full.toml --out FIT
    shoalfit hindcast runs/celtic_sea/full.toml --out HINDCAST
    python checks/celtic_sea.py FIT [HINDCAST]

Prints each figure beside its limit, and exits with status 1 if any is missed.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from calibrate.results.diagnostics import diagnose
from calibrate.results.inputs import observed_table
from calibrate.results.sample import Sample, choose_sample
from calibrate.results.stored_run import StoredRun
from shoalfit.calibration.fitted_sea import FittedSea, is_stable
from shoalfit.management.hindcast import predictions, summarise

NOT_DEMERSAL = ("Herring", "Sprat", "Mackerel", "Horse Mackerel", "Blue whiting", "Boarfish")
SAME_AREA = ["Cod", "Haddock", "Whiting"]  # the stocks that ICES assesses over nearly our sea
STABILITY_DRAWS = 40
Finding = tuple[str, bool]  # a figure with its limit, and whether it is within it


def ages(run: StoredRun, sample: Sample) -> Finding:
    sources = list(run.inputs["observations"].values())
    is_age = [sources[number].get("kind") == "size_at_age" for number in run.layout["observations"]["gear"]]
    ratios = np.exp(-np.median(sample.values["residual"][:, is_age], axis=0))
    words = f"Modelled over observed age, at {ratios.size} sizes: {ratios.min():.2f} to {ratios.max():.2f}"
    misses = int((np.abs(ratios - 1) > 0.25).sum())
    return f"{words}, with {misses} beyond 25% (none)", misses == 0


def survey_errors(run: StoredRun, sample: Sample) -> Finding:
    survey = list(run.inputs["observations"]).index("survey")
    errors = np.log(observed_table(run.inputs) / np.median(sample.values["fitted"], axis=0))[:, survey]
    rmse = pd.Series(np.sqrt(np.nanmean(errors**2, axis=0)), run.inputs["species"])
    mean = rmse.drop(list(NOT_DEMERSAL)).mean()
    return f"EVHOE error of the demersal species: {mean:.2f} in log (at most 0.5)", mean <= 0.5


def against_ices(run: StoredRun, sample: Sample) -> list[Finding]:
    ours = pd.DataFrame(
        np.log(np.median(sample.values["ssb"], axis=0)), run.inputs["years"], run.inputs["species"]
    )
    assessed = pd.DataFrame(run.assessments).dropna(subset="ssb_t")
    theirs = assessed.pivot_table(index="year", columns="species", values="ssb_t", aggfunc="sum")
    theirs = theirs.reindex(ours.index).astype(float).apply(np.log)
    correlation = theirs.corrwith(ours[theirs.columns])
    ratio = np.exp((ours[SAME_AREA] - theirs[SAME_AREA]).mean())
    return [
        (
            f"Correlation with ICES's log SSB: {correlation.round(2).to_dict()} (five at 0.6 or more)",
            bool((correlation >= 0.6).sum() >= 5),
        ),
        (
            f"SSB over ICES's: {ratio.round(2).to_dict()} (within a factor of 3)",
            bool(ratio.between(1 / 3, 3).all()),
        ),
    ]


def biology(run: StoredRun, sample: Sample, few: Sample) -> list[Finding]:
    sea = FittedSea(run.inputs)
    stable = []
    for draw in map(few.draw, range(len(few))):
        model = sea.model(draw)
        stable.append(is_stable(model, sea.spun_up(model, draw), sea.spin_up_effort(draw)))
    erepro = pd.Series(np.median(sample.values["erepro"], axis=0), run.inputs["species"])
    return [
        (f"Stable steady states: {sum(stable)} of {len(stable)} draws (95%)", bool(np.mean(stable) >= 0.95)),
        (f"Largest median erepro: {erepro.max():.2g}, for {erepro.idxmax()} (below 1)", erepro.max() < 1),
    ]


def hindcast(run: StoredRun) -> list[Finding]:
    diagnosis = diagnose(run)
    rows = predictions(run.inputs, choose_sample(diagnosis, 2000).values)
    rows = rows[~rows["species"].isin(NOT_DEMERSAL)]
    findings = [(f"Hindcast converged: {diagnosis.problems or 'yes'}", not diagnosis.problems)]
    for name, chosen in {"all surveys": rows, "EVHOE": rows[rows["source"] == "survey"]}.items():
        scores = summarise(chosen)
        inside, relative = scores["share_in_band"], scores["error_over_naive"]
        findings += [
            (
                f"Hindcast of {name}: {inside:.0%} of {len(chosen)} in the 80% band (70-90%)",
                0.7 <= inside <= 0.9,
            ),
            (f"Hindcast of {name}: error {relative:.2f} times persistence's (at most 1)", relative <= 1),
        ]
    return findings


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("fit", type=Path)
    parser.add_argument("hindcast", type=Path, nargs="?")
    arguments = parser.parse_args()
    run = StoredRun(arguments.fit)
    diagnosis = diagnose(run)
    sample = choose_sample(diagnosis, 2000)
    findings = [
        (f"Converged: {diagnosis.problems or 'yes'}", not diagnosis.problems),
        ages(run, sample),
        survey_errors(run, sample),
        *against_ices(run, sample),
        *biology(run, sample, choose_sample(diagnosis, STABILITY_DRAWS)),
        *(hindcast(StoredRun(arguments.hindcast)) if arguments.hindcast else []),
    ]
    for words, is_met in findings:
        print("met   " if is_met else "MISSED", words)
    sys.exit(not all(is_met for _, is_met in findings))


if __name__ == "__main__":
    main()
