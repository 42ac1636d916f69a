"""`shoalfit calibrate`."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from calibrate.workers.options import WorkerOptions
from shoalfit.cli.options import BackendOption, MaxTimeOption, SchedulerOption, WorkersOption

log = logging.getLogger("shoalfit")


def command(
    run_file: Annotated[Path, typer.Argument(metavar="RUN.toml")],
    out: Annotated[Path, typer.Option(help="The folder for checkpoints and results.")],
    iterations: Annotated[int | None, typer.Option(min=1, help="For each chain, burn-in included.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, max=2**63 - 1)] = None,
    chains: Annotated[int | None, typer.Option(min=1, max=1000)] = None,
    backend: BackendOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    max_time: MaxTimeOption = None,
    mode_only: Annotated[
        bool, typer.Option("--mode-only", help="Find the best fit, with Laplace intervals.")
    ] = False,
) -> None:
    """History-match a model and sample its posterior. The same command resumes."""
    from calibrate.workers import open_workers

    options = WorkerOptions(backend, workers, scheduler, max_time)
    with open_workers(options, preload=["shoalfit.sea.sea_model"]) as pool:
        from calibrate.sampling.service import find_mode, sample
        from shoalfit.calibration.reading import read_run

        description = read_run(run_file)
        overrides = {key: value for key, value in (("seed", seed), ("chains", chains)) if value is not None}
        description.inputs["sampling"] |= overrides
        description = replace(description, iterations=iterations or description.iterations)
        for warning in description.warnings:
            log.warning(warning)
        log.info(
            "Calibrating %s on %d worker%s (%s).", run_file, pool.size, "s" * (pool.size > 1), pool.backend
        )
        print(*(find_mode if mode_only else sample)(description, out, pool), sep="\n", flush=True)
