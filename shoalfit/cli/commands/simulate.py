"""`shoalfit simulate`: run a size-spectrum model under known effort."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from calibrate.errors import InputError


def command(
    model_file: Annotated[Path, typer.Argument(metavar="MODEL.toml", help="The model and its effort.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    report: Annotated[bool, typer.Option(help="Draw report.html, which takes longer than the run.")] = True,
) -> None:
    """Run a size-spectrum model under known effort; write biomass.csv, catch.csv and report.html."""
    from calibrate.store.result_files import make_folder, write_csv
    from shoalfit.simulation.model_file import read_simulation
    from shoalfit.simulation.outcome import run_simulation

    simulation = read_simulation(model_file)
    for warning in simulation.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    make_folder(out)
    if out.samefile(model_file.absolute().parent):
        for name in ("biomass.csv", "catch.csv"):
            if (out / name).exists():
                problem = "it is beside the model's tables and may be your data, so it is not replaced"
                raise InputError(out / name, None, problem, "Give --out a folder of its own")
    outcome = run_simulation(simulation)
    for warning in outcome.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    write_csv(outcome.biomass, out / "biomass.csv")
    write_csv(outcome.catch, out / "catch.csv")
    print(f"Wrote {out / 'biomass.csv'} and {out / 'catch.csv'}", flush=True)
    if report:
        from shoalfit.simulation.simulation_page import write_page

        print(f"Wrote {write_page(simulation, outcome, out)}")
