"""Agreement with SAM on real stocks that use its further options, and the time that each fit takes.

    python checks/sam_options.py FOLDER [STOCK ...] [--diagnostics]

FOLDER holds a folder for each stock, with SAM's files and its fit in expected.json. Each stock is fitted in a
process of its own with an empty JAX cache, so the first fit includes importing JAX and compiling. With
--diagnostics the retrospective, the residuals, the leave-one-out fits and the advice are worked out too.
The exit status is 1 if any stock fails.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import json
import multiprocessing
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from assess.single.assessment import Assessment
from assess.single.fitting import fit_stock
from assess.single.peaks import neighbouring_peaks, outliers
from shoalfit.assessments.jax_setup import prepare_for
from shoalfit.assessments.single.analysis import analyse
from shoalfit.assessments.single.run_file import Run, read_run

NLL_TOLERANCE = 1e-4
SERIES_TOLERANCE = 1e-3
SHARE_OF_SAMS_TIME = 1 / 3


def timed_fit(run: Run) -> tuple[Assessment, float]:
    """A fit with the standard errors of its series, and its CPU seconds."""
    start = time.process_time()
    prepare_for(run.files.stock, run.files.configuration)
    assessment = fit_stock(run.files.stock, run.files.configuration)
    assert assessment.summary
    return assessment, time.process_time() - start


def differences(assessment: Assessment, sam: dict) -> tuple[float, float]:
    """From SAM: in the negative log-likelihood, and the largest relative one in SSB, Fbar and recruitment."""
    series = max(np.abs(x.value / sam[name] - 1).max() for name, x in assessment.summary.items())
    return assessment.fit.nll - sam["nll"], series


def agrees(assessment: Assessment, sam: dict) -> bool:
    nll, series = differences(assessment, sam)
    return assessment.is_sound and abs(nll) < NLL_TOLERANCE and series < SERIES_TOLERANCE


def sams_peak(highest: Assessment, sam: dict) -> Assessment | None:
    """Under heavy tails SAM may have stopped at a lower peak. Look for it among those near ours."""
    tried, queue = set(), [highest]
    while queue and len(tried) < 30:
        here = queue.pop(0)
        for point in neighbouring_peaks(here.model, here.fit.point):
            if (chosen := tuple(outliers(here.model, point))) not in tried:
                tried.add(chosen)
                queue.append(fit_stock(here.stock, replace(here.configuration, outliers=chosen)))
                if agrees(queue[-1], sam):
                    return queue[-1]
    return None


def diagnostics_work(run: Run, assessment: Assessment) -> bool:
    start = time.process_time()
    analysis = analyse(run, assessment)
    residuals = np.append(analysis.residuals.at_age, analysis.residuals.tags)
    refits = [*analysis.peels, *analysis.without_survey.values()]
    failed = [refit.fit.verdict.messages for refit in refits if not refit.is_sound]
    print(
        f"    {len(analysis.peels)} peels, {len(analysis.without_survey)} fits without a survey, "
        f"{len(failed)} of them unsound; {np.isfinite(residuals).sum()} residuals of mean "
        f"{np.nanmean(residuals):.2f} and SD {np.nanstd(residuals):.2f}; "
        f"{time.process_time() - start:.1f} CPU s",
        *failed,
    )
    return not failed and 0.8 < np.nanstd(residuals) < 1.2 and analysis.advice.options.table["met"].all()


def check(folder: Path, with_diagnostics: bool) -> bool:
    sam = json.loads((folder / "expected.json").read_text())
    run = read_run(folder)
    held = replace(run.files.configuration, fixed=sam.get("fixed", {}))
    run = replace(run, files=replace(run.files, configuration=held))
    with tempfile.TemporaryDirectory() as cache, np.errstate(all="ignore"):
        os.environ["JAX_COMPILATION_CACHE_DIR"] = cache
        _, first = timed_fit(run)
        assessment, again = timed_fit(run)
        nll, series = differences(assessment, sam)
        print(
            f"{folder.name:22} nll {nll:+.0e}, series {series:.0e}; CPU s: first {first:5.2f}, "
            f"compiled {again:5.2f}, SAM {sam['seconds']:5.2f}"
        )
        passed = agrees(assessment, sam)
        if assessment.has_other_peaks and nll < -NLL_TOLERANCE and (lower := sams_peak(assessment, sam)):
            cells = [[cell.fleet + 1, cell.year, cell.age] for cell in lower.configuration.outliers]
            found = "nll {:+.0e}, series {:.0e}".format(*differences(lower, sam))
            print(f"    SAM is on a peak that is lower by {-nll:.2f}. With outliers = {cells}: {found}")
            passed = True
        passed &= again <= SHARE_OF_SAMS_TIME * sam["seconds"]
        if with_diagnostics:
            passed &= diagnostics_work(run, assessment)
    print("" if passed else "    FAILED\n", end="", flush=True)
    return bool(passed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("stocks", nargs="*")
    parser.add_argument("--diagnostics", action="store_true")
    arguments = parser.parse_args()
    names = arguments.stocks or sorted(path.parent.name for path in arguments.folder.glob("*/expected.json"))
    if not names:
        parser.error(f"{arguments.folder} holds no stock with an expected.json")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        results = [pool.apply(check, (arguments.folder / name, arguments.diagnostics)) for name in names]
    raise SystemExit(0 if all(results) else 1)
