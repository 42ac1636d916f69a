"""`shoalfit hindcast`."""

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
    out: Annotated[Path, typer.Option(help="A folder of its own, for checkpoints and results.")],
    years: Annotated[int, typer.Option(min=1, help="How many of the last years to withhold.")] = 3,
    source: Annotated[
        list[str] | None, typer.Option(help="What to withhold; may be repeated. Default: the surveys.")
    ] = None,
    iterations: Annotated[int | None, typer.Option(min=1, help="For each chain, burn-in included.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, max=2**63 - 1)] = None,
    chains: Annotated[int | None, typer.Option(min=1, max=1000)] = None,
    backend: BackendOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    max_time: MaxTimeOption = None,
) -> None:
    """Calibrate without the surveys' last years, and score the predictions. The same command resumes."""
    from calibrate.workers import open_workers

    options = WorkerOptions(backend, workers, scheduler, max_time)
    with open_workers(options, preload=["shoalfit.sea.sea_model"]) as pool:
        from calibrate.results.stored_run import StoredRun
        from calibrate.sampling.service import sample
        from shoalfit.calibration.reading import read_run
        from shoalfit.management.hindcast import withhold
        from shoalfit.management.hindcast_page import write_hindcast

        description = withhold(read_run(run_file), run_file, years, source or [])
        description.inputs["sampling"] |= {
            key: value for key, value in {"seed": seed, "chains": chains}.items() if value is not None
        }
        for warning in description.warnings:
            log.warning(warning)
        sample(replace(description, iterations=iterations or description.iterations), out, pool)
        with pool.stop.interruptible():
            print(*write_hindcast(StoredRun(out), out / "hindcast").summary(), sep="\n", flush=True)
