"""`shoalfit mortality`."""

from pathlib import Path
from typing import Annotated

import typer

from calibrate.errors import InputError
from calibrate.workers.options import WorkerOptions
from shoalfit.cli.options import BackendOption, MaxTimeOption, SchedulerOption, WorkersOption


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A calibration's --out.")],
    out: Annotated[Path | None, typer.Option(help="Default: DIR/mortality.")] = None,
    draws: Annotated[int, typer.Option(min=1, max=6000)] = 100,
    ages: Annotated[tuple[int, int], typer.Option(metavar="FIRST LAST")] = (1, 10),
    backend: BackendOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    max_time: MaxTimeOption = None,
) -> None:
    """Natural mortality by species, age and year, as CSV and Lowestoft nm.dat. The same command resumes."""
    from calibrate.workers import open_workers

    options = WorkerOptions(backend, workers, scheduler, max_time)
    with open_workers(options, preload=["shoalfit.sea.sea_model"]) as pool:
        from shoalfit.management.mortality import Ages, natural_mortality
        from shoalfit.management.mortality_page import write_mortality
        from shoalfit.management.over_draws import fitted_sea, over_draws
        from shoalfit.tables.limits import RESULTS, check_limit

        if not 0 <= ages[0] <= ages[1] <= 200:
            problem = f"{ages[0]} to {ages[1]} is not a range of ages"
            raise InputError("--ages", None, problem, "Give the first and the last, from 0 to 200")
        run, sea = fitted_sea(folder)
        settings, out = Ages(list(range(ages[0], ages[1] + 1))), out or folder / "mortality"
        size = draws * len(settings.ages) * len(sea.years) * len(sea.species)
        check_limit("the request", size, RESULTS, "results (draws x ages x years x species)")
        with over_draws(run, sea, natural_mortality, settings, draws, out, pool) as outcome:
            print(*write_mortality(outcome, settings.ages, out).summary(), sep="\n", flush=True)
