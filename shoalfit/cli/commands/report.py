"""`shoalfit report`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A calibration's --out.")],
    out: Annotated[Path | None, typer.Option(help="The folder for the report. Default: DIR.")] = None,
) -> None:
    """Write report.html for a calibration, finished or not, with its figures and tables as files."""
    from calibrate.results.stored_run import StoredRun

    run = StoredRun(folder)
    from shoalfit.report.calibration_page import write_report

    print(*write_report(run, out or folder).summary(), sep="\n")
