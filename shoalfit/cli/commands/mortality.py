"""`shoalfit mortality`."""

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
    out: Annotated[Path | None, typer.Option(help="Default: DIR/mortality.")] = None,
    draws: Annotated[int, typer.Option(min=1, max=6000)] = 100,
    ages: Annotated[tuple[int, int], typer.Option(metavar="FIRST LAST")] = (1, 10),
    object: ObjectOption = None,
    per: PerOption = None,
    backend: BackendOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    max_time: MaxTimeOption = None,
) -> None:
    """Natural mortality by species, age and year, as CSV and Lowestoft nm.dat. The same command resumes."""
    result = shoalfit.mortality(
        folder,
        out=out,
        draws=draws,
        ages=ages,
        object=object,
        per=per,
        backend=backend,
        workers=workers,
        scheduler=scheduler,
        max_time=max_time,
    )
    print(result, flush=True)
