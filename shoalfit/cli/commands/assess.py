"""`shoalfit assess`: an age-structured stock assessment."""

from pathlib import Path
from typing import Annotated

import typer

import shoalfit


def command(
    source: Annotated[
        Path, typer.Argument(metavar="FOLDER_OR_TOML", help="A folder of SAM's files, or a run file.")
    ],
    out: Annotated[Path, typer.Option(help="The folder for the results.")],
    data: Annotated[Path | None, typer.Option(help="Take the data files from this folder.")] = None,
) -> None:
    """Fit an age-structured assessment. `converged` in fit.json holds the verdict."""
    result = shoalfit.assess(source, out=out, data=data)
    print(result, f"Wrote {out / 'report.html'}", sep="\n")
