"""The command-line options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from calibrate.workers.options import Backend

AdviceSource = Annotated[
    Path,
    typer.Argument(metavar="DIR", help="A calibration's --out, a tuned model's, or a saved mizer model."),
]
ObjectOption = Annotated[str | None, typer.Option(help="Which model, if the R file holds several.")]
PerOption = Annotated[str | None, typer.Option(help="m2, m3 or km2, if a saved model is per that unit.")]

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
