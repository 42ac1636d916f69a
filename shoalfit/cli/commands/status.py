"""`shoalfit status`."""

from pathlib import Path
from typing import Annotated

import typer

import shoalfit


def command(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A calibration's --out.")]) -> None:
    """Progress and diagnostics of a live or stopped calibration, as of its last checkpoint."""
    print(shoalfit.open(folder))
