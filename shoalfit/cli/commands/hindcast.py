"""`shoalfit hindcast`."""

from pathlib import Path
from typing import Annotated

import typer

import shoalfit
from shoalfit.cli.options import BackendOption, MaxTimeOption, SchedulerOption, WorkersOption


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
    result = shoalfit.hindcast(
        run_file,
        out=out,
        years=years,
        source=source,
        iterations=iterations,
        seed=seed,
        chains=chains,
        backend=backend,
        workers=workers,
        scheduler=scheduler,
        max_time=max_time,
    )
    print(result, flush=True)
