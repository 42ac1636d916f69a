"""`shoalfit msy`."""

from pathlib import Path
from typing import Annotated

import typer

import shoalfit
from shoalfit.cli.options import (
    AdviceSource,
    BackendOption,
    MaxTimeOption,
    ObjectOption,
    PerOption,
    SchedulerOption,
    WorkersOption,
)


def command(
    folder: AdviceSource,
    out: Annotated[Path | None, typer.Option(help="Default: DIR/msy.")] = None,
    draws: Annotated[int, typer.Option(min=1, max=6000)] = 100,
    highest_rate: Annotated[float, typer.Option(help="The end of the search, per year.")] = 2.0,
    status_quo_years: Annotated[int, typer.Option(min=1, help="The last years, to average.")] = 3,
    object: ObjectOption = None,
    per: PerOption = None,
    backend: BackendOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    max_time: MaxTimeOption = None,
) -> None:
    """Equilibrium yield curves, F_MSY and the Nash equilibrium. The same command resumes."""
    result = shoalfit.msy(
        folder,
        out=out,
        draws=draws,
        highest_rate=highest_rate,
        status_quo_years=status_quo_years,
        object=object,
        per=per,
        backend=backend,
        workers=workers,
        scheduler=scheduler,
        max_time=max_time,
    )
    print(result, flush=True)
