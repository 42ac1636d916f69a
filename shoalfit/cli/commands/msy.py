"""`shoalfit msy`."""

from pathlib import Path
from typing import Annotated

import typer

from calibrate.errors import InputError
from calibrate.workers.options import WorkerOptions
from shoalfit.cli.options import BackendOption, MaxTimeOption, SchedulerOption, WorkersOption


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A calibration's --out.")],
    out: Annotated[Path | None, typer.Option(help="Default: DIR/msy.")] = None,
    draws: Annotated[int, typer.Option(min=1, max=6000)] = 100,
    highest_rate: Annotated[float, typer.Option(help="The end of the search, per year.")] = 2.0,
    status_quo_years: Annotated[int, typer.Option(min=1, help="The last years, to average.")] = 3,
    backend: BackendOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    max_time: MaxTimeOption = None,
) -> None:
    """Equilibrium yield curves, F_MSY and the Nash equilibrium. The same command resumes."""
    from calibrate.workers import open_workers

    options = WorkerOptions(backend, workers, scheduler, max_time)
    with open_workers(options, preload=["shoalfit.sea.sea_model"]) as pool:
        from shoalfit.management.equilibrium import Search, reference_points
        from shoalfit.management.equilibrium_page import write_equilibria
        from shoalfit.management.over_draws import fitted_sea, over_draws

        if not 0.05 <= highest_rate <= 20:
            raise InputError("--highest-rate", None, f"it is {highest_rate:g}", "Give a rate from 0.05 to 20")
        run, sea = fitted_sea(folder)
        search, out = Search(highest_rate, min(status_quo_years, len(sea.years))), out or folder / "msy"
        with over_draws(run, sea, reference_points, search, draws, out, pool) as outcome:
            print(*write_equilibria(outcome, search, out).summary(), sep="\n", flush=True)
