"""The command-line options shared by every command that runs on workers."""

from typing import Annotated

import typer

from calibrate.workers.options import Backend

BackendOption = Annotated[
    Backend | None, typer.Option(help="Where the model runs. Default: mpi under a launcher, else processes.")
]
WorkersOption = Annotated[
    int | None, typer.Option(min=1, help="Processes or local Dask workers. Default: the cores, up to 16.")
]
SchedulerOption = Annotated[str | None, typer.Option(help="A Dask scheduler's address or scheduler file.")]
MaxTimeOption = Annotated[
    str | None,
    typer.Option(help="Checkpoint and exit with status 75 after 90, 90s, 30m, 12h, 2d or [D-]HH:MM:SS."),
]
