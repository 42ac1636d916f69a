"""`shoalfit report`."""

from pathlib import Path
from typing import Annotated

import typer

import shoalfit


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A calibration's --out.")],
    out: Annotated[Path | None, typer.Option(help="The folder for the report. Default: DIR.")] = None,
) -> None:
    """Write report.html for a calibration, finished or not, with its figures and tables as files."""
    fit = shoalfit.open(folder)
    page = fit.report(out or folder)
    print(*fit.verdicts, f"The results are in {page}, with figures/ and tables/ beside it.", sep="\n")
