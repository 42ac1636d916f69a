"""`shoalfit status`."""

from pathlib import Path
from typing import Annotated

import typer


def command(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A calibration's --out.")]) -> None:
    """Progress and diagnostics of a live or stopped calibration, as of its last checkpoint."""
    from calibrate.results.stored_run import StoredRun
    from calibrate.results.summary import status_lines

    print(*status_lines(StoredRun(folder)), sep="\n")
