"""`shoalfit assess`: an age-structured stock assessment."""

import importlib
from pathlib import Path
from typing import Annotated

import typer


def command(
    source: Annotated[
        Path, typer.Argument(metavar="FOLDER_OR_TOML", help="A folder of SAM's files, or a run file.")
    ],
    out: Annotated[Path, typer.Option(help="The folder for the results.")],
    data: Annotated[Path | None, typer.Option(help="Take the data files from this folder.")] = None,
) -> None:
    """Fit an age-structured assessment. `converged` in fit.json holds the verdict."""
    from shoalfit.tables.toml_files import read_toml_data

    is_run_file = source.is_file() and source.suffix.lower() not in (".dat", ".cfg")
    package = "multispecies" if is_run_file and "multispecies" in read_toml_data(source) else "single"
    importlib.import_module(f"shoalfit.assessments.{package}.command").run(source, out, data)
