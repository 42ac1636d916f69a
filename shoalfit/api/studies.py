"""Simulation studies, which test assessment models on data simulated from a known truth."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from shoalfit.api.calls import PathLike, as_path, computing_on_workers, names_given, whole_number

if TYPE_CHECKING:
    from shoalfit.api.results import Report

MOST_REPLICATES = 100_000


def study(
    file: PathLike | None = None,
    *,
    out: PathLike,
    replicates: int | None = None,
    scenario: str | Sequence[str] | None = None,
    data: Any = None,
    seed: int | None = None,
    backend: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    max_time: str | float | None = None,
    **sections: Any,
) -> "Report":
    """Fit estimation models to simulated data sets. The same call resumes, or adds replicates.

    Args:
        file: A study file. Leave it out to give its keys as keywords.
        out: The folder for checkpoints and results.
        replicates: How many data sets to simulate for each scenario. The default is the file's.
        scenario: Run only this scenario, or only these.
        data: The operating model's tables, as a folder or as a dict of DataFrames by their files' names.
        seed: In place of the file's.
        backend, workers, scheduler, max_time: As for `calibrate`.
        **sections: The study file's keys, such as `kind`, `operating_model` and `models`.

    Returns:
        A result whose `summary` counts the fits that converged. The errors of the estimates are in `tables`.
    """
    folder = as_path("out", out)
    if replicates is not None:
        replicates = whole_number("replicates", replicates, 1, MOST_REPLICATES)
    if seed is not None:
        seed = whole_number("seed", seed, 0)
    with computing_on_workers(backend, workers, scheduler, max_time) as pool:
        from calibrate.store.lock import locked
        from shoalfit.api.assessment_inputs import assessment_inputs
        from shoalfit.api.file_kinds import refuse_other_kind
        from shoalfit.api.results import Report
        from shoalfit.api.study_kinds import load_study
        from shoalfit.studies.checkpoints import Checkpoints
        from shoalfit.studies.report import write_report
        from shoalfit.studies.runner import plan, run_study

        with assessment_inputs("study()", file, data, sections) as (path, data_folder):
            refuse_other_kind(path, "study")
            design = load_study(path, data_folder)
        seed = design.seed if seed is None else seed
        keys = plan(design, replicates or design.replicates, names_given("scenario", scenario))
        with locked(folder):
            results = run_study(design, seed, keys, pool, Checkpoints(folder, design.inputs, seed))
            page, headline = write_report(design, seed, results, folder)
        return Report(page, summary="convergence", lines=[f"{headline} Wrote {folder / 'report.html'}"])
