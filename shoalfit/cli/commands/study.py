"""`shoalfit study`: a resumable simulation study."""

from pathlib import Path
from typing import Annotated

import typer

import shoalfit
from shoalfit.cli.options import BackendOption, MaxTimeOption, SchedulerOption, WorkersOption


def command(
    study_file: Annotated[Path, typer.Argument(metavar="STUDY.toml")],
    out: Annotated[Path, typer.Option(help="The folder for checkpoints and results.")],
    replicates: Annotated[
        int | None, typer.Option(min=1, max=100_000, help="Data sets for each scenario. Default: the file's.")
    ] = None,
    scenario: Annotated[
        list[str] | None, typer.Option(help="Run only this scenario. May be repeated.")
    ] = None,
    data: Annotated[
        Path | None, typer.Option(help="A folder of annual tables for the operating model.")
    ] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="Default: the file's.")] = None,
    backend: BackendOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    max_time: MaxTimeOption = None,
) -> None:
    """Fit estimation models to simulated data. The same command resumes, or adds replicates."""
    result = shoalfit.study(
        study_file,
        out=out,
        replicates=replicates,
        scenario=scenario,
        data=data,
        seed=seed,
        backend=backend,
        workers=workers,
        scheduler=scheduler,
        max_time=max_time,
    )
    print(result, flush=True)
