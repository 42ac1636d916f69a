"""`shoalfit forecast`."""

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
    scenario_file: Annotated[Path, typer.Argument(metavar="SCENARIO.toml")],
    out: Annotated[Path | None, typer.Option(help="Default: DIR/forecast/SCENARIO.")] = None,
    object: ObjectOption = None,
    per: PerOption = None,
    backend: BackendOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    max_time: MaxTimeOption = None,
) -> None:
    """Project posterior draws under fishing scenarios. The same command resumes."""
    result = shoalfit.forecast(
        folder,
        scenario_file,
        out=out,
        object=object,
        per=per,
        backend=backend,
        workers=workers,
        scheduler=scheduler,
        max_time=max_time,
    )
    print(result, flush=True)
