"""Calibrating a model, and reading a calibration back."""

import inspect
import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, overload

from shoalfit.api.calls import (
    SEA_MODULES,
    PathLike,
    as_path,
    computing_on_workers,
    keyword_error,
    names_given,
    whole_number,
)

if TYPE_CHECKING:
    from calibrate.sampling.problem import Problem
    from shoalfit.api.fit import BestFit, Fit
    from shoalfit.api.results import Report

log = logging.getLogger("shoalfit")


@overload
def calibrate(
    file: PathLike | None = None, *, out: PathLike, mode_only: Literal[False] = False, **keywords: Any
) -> "Fit": ...


@overload
def calibrate(
    file: PathLike | None = None, *, out: PathLike, mode_only: bool, **keywords: Any
) -> "Fit | BestFit": ...


def calibrate(
    file: PathLike | None = None,
    *,
    out: PathLike,
    iterations: int | None = None,
    seed: int | None = None,
    chains: int | None = None,
    until_converged: bool | None = None,
    mode_only: bool = False,
    backend: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    max_time: str | float | None = None,
    **sections: Any,
) -> "Fit | BestFit":
    """Fit a model to observations, by sampling its posterior. The same call resumes.

    Args:
        file: A run file. Leave it out to give all its sections as keywords.
        out: The folder for checkpoints and results.
        iterations: For each chain, burn-in included. A larger number extends a finished run.
        seed, chains: In place of those under `sampling`.
        until_converged: Stop as soon as the chains pass the checks of convergence, so that `iterations` is
            only a limit. The default is that under `sampling`.
        mode_only: Find only the best fit, with intervals from the curvature there.
        backend: "serial", "processes" (the default), "mpi" or "dask". The draws do not depend on it.
        workers: How many processes to use. The default is one for each core, up to 16.
        scheduler: The address or scheduler file of a running Dask cluster.
        max_time: Save and raise `Stopped` after this many seconds, or after a time such as "12h".
        **sections: The run file's sections, such as `model`, `effort`, `observations` and `priors`.
            A DataFrame may stand for any file, and `table` for the key `file`.

    Returns:
        A `Fit`, with `converged`, `diagnostics` and `posterior`. With `mode_only`, a `BestFit`.

    Raises:
        InputError: An input is wrong, or `out` holds a run with other inputs.
        Stopped: Ctrl-C or `max_time` ended the call. The work is saved.
    """
    folder = as_path("out", out)
    with computing_on_workers(backend, workers, scheduler, max_time, SEA_MODULES) as pool:
        from calibrate.sampling.service import find_mode, sample
        from shoalfit.api.file_kinds import refuse_other_kind
        from shoalfit.api.fit import BestFit, Fit
        from shoalfit.calibration.reading import read_run
        from shoalfit.tables.keywords import settings_file

        with settings_file("calibrate()", file, with_model_file(sections)) as path:
            refuse_other_kind(path, "calibrate")
            problem = _with_options(read_run(path), iterations, seed, chains)
        if until_converged is not None:
            problem = replace(problem, until_converged=bool(until_converged))
        plural = "s" if pool.size > 1 else ""
        log.info("Calibrating %s on %d worker%s (%s).", file or "the model", pool.size, plural, pool.backend)
        if mode_only:
            return BestFit(folder, find_mode(problem, folder, pool))
        return Fit(folder, sample(problem, folder, pool))


def open(folder: PathLike) -> "Fit":
    """Read the calibration in `folder`, which may be finished, stopped or still running.

    Nothing is run and nothing is written.
    """
    from shoalfit.api.fit import Fit

    return Fit(as_path("folder", folder))


def hindcast(
    file: PathLike | None = None,
    *,
    out: PathLike,
    years: int = 3,
    source: str | Sequence[str] | None = None,
    calibrated_years: Sequence[int] | None = None,
    iterations: int | None = None,
    seed: int | None = None,
    chains: int | None = None,
    backend: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    max_time: str | float | None = None,
    **sections: Any,
) -> "Report":
    """Calibrate without the last years of some observations, and score the predictions of those years.

    Args:
        out: A folder of its own. The same call resumes, and `shoalfit.open(out)` reads the calibration.
        years: How many of the last years to withhold.
        source: Which of the `observations` to withhold. The default is the surveys.
        calibrated_years: The run file's key `years`, which is the first and the last year of the model.

    The other arguments are those of `calibrate`. The result's `summary` holds the overall scores.
    """
    folder = as_path("out", out)
    withheld_years = whole_number("years", years, 1)
    if calibrated_years is not None:
        sections["years"] = calibrated_years
    with computing_on_workers(backend, workers, scheduler, max_time, SEA_MODULES) as pool:
        from calibrate.results.stored_run import StoredRun
        from calibrate.sampling.service import sample
        from shoalfit.api.file_kinds import refuse_other_kind
        from shoalfit.api.results import Report
        from shoalfit.calibration.reading import read_run
        from shoalfit.management.hindcast import withhold
        from shoalfit.management.hindcast_page import write_hindcast
        from shoalfit.tables.keywords import settings_file

        with settings_file("hindcast()", file, with_model_file(sections)) as path:
            refuse_other_kind(path, "calibrate")
            problem = withhold(read_run(path), path, withheld_years, names_given("source", source))
        sample(_with_options(problem, iterations, seed, chains), folder, pool)
        with pool.stop.interruptible():
            return Report(write_hindcast(StoredRun(folder), folder / "hindcast"), summary="scores")


def _with_options(
    problem: "Problem", iterations: int | None, seed: int | None, chains: int | None
) -> "Problem":
    """The problem with the options in place of the run file's values. Its warnings are logged."""
    from shoalfit.calibration.run_file import MOST_CHAINS, MOST_SEED

    if seed is not None:
        problem.inputs["sampling"]["seed"] = whole_number("seed", seed, 0, MOST_SEED)
    if chains is not None:
        problem.inputs["sampling"]["chains"] = whole_number("chains", chains, 1, MOST_CHAINS)
    if iterations is not None:
        problem = replace(problem, iterations=whole_number("iterations", iterations, 1))
    for warning in problem.warnings:
        log.warning("%s", warning)
    return problem


def with_model_file(sections: dict[str, Any]) -> dict[str, Any]:
    """Where `custom_model` holds a class itself, its name and its file take its place.

    A run stores the model's source, and sends it to the workers, so the class must have a file.
    """
    custom = sections.get("custom_model")
    if not (isinstance(custom, Mapping) and inspect.isclass(model_class := custom.get("class"))):
        return sections
    file = getattr(inspect.getmodule(model_class), "__file__", None)
    if model_class.__module__ == "__main__" or file is None:
        raise keyword_error(
            "custom_model['class']",
            f"{model_class.__name__} is defined in the notebook or script that is running",
            "Put the class in a .py file of its own (in a notebook, with %%writefile), and import it",
        )
    return sections | {"custom_model": {**custom, "file": Path(file), "class": model_class.__name__}}
