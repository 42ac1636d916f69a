"""`shoalfit check`."""

from pathlib import Path
from typing import Annotated

import typer

import shoalfit


def command(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="Any of shoalfit's TOML files, a stock's folder or a saved model."
        ),
    ],
    data: Annotated[Path | None, typer.Option(help="As for assess and study.")] = None,
) -> None:
    """Validate inputs without fitting them. Shows the defaults filled in, and warns of likely mistakes."""
    findings = shoalfit.check(file, data=data)
    count = len(findings.warnings)
    warnings = {0: "no warnings", 1: "1 warning"}.get(count, f"{count} warnings")
    print(findings)
    print(f"{file} is valid, with {warnings}.")
