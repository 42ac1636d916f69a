"""`shoalfit export`: write a model for mizer."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="DIR", help="The folder of a calibration or of a tuned model, or a model's file."
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE.rds", help="The file to write.")],
    draws: Annotated[
        int | None,
        typer.Option(help="Write a list of this many draws. Default: the most central draw alone."),
    ] = None,
    object: Annotated[str | None, typer.Option(help="Which model, if an R file holds several.")] = None,
) -> None:
    """Write a calibrated or tuned size spectrum as a MizerParams object, in its final-year state."""
    from shoalfit.api.mizer import export

    file = export(source, out=out, draws=draws, object=object)
    print(f"Wrote {file}. In R, read it with {'readRDS' if draws else 'mizer::readParams'}().")
