"""`shoalfit simulate`: run a size-spectrum model under known effort."""

import sys
from pathlib import Path
from typing import Annotated

import typer


def command(
    model_file: Annotated[
        Path,
        typer.Argument(
            metavar="MODEL",
            help="A TOML file with the model and its effort, a saved mizer model, or a tuned model's folder.",
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    report: Annotated[bool, typer.Option(help="Draw report.html, which takes longer than the run.")] = True,
    years: Annotated[int | None, typer.Option(help="Run this many years at the saved effort.")] = None,
    object: Annotated[str | None, typer.Option(help="Which model, if the R file holds several.")] = None,
    per: Annotated[str | None, typer.Option(help="m2, m3 or km2, if the model is per that unit.")] = None,
) -> None:
    """Run a size-spectrum model under known effort; write biomass.csv, catch.csv and report.html."""
    from shoalfit.simulation.running import simulate

    def warn(warning: str) -> None:
        print(f"Warning: {warning}", file=sys.stderr)

    simulation = simulate(model_file, out=out, report=False, years=years, object=object, per=per, warn=warn)
    print(f"Wrote {out / 'biomass.csv'} and {out / 'catch.csv'}", flush=True)
    if simulation.unit != "t":
        print(f"The model is not of a whole sea. The last columns are in {simulation.unit}.")
    if report:
        print(f"Wrote {simulation.report(out)}")
