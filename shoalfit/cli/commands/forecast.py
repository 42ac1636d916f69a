"""`shoalfit forecast`."""

from pathlib import Path
from typing import Annotated

import typer

from calibrate.workers.options import WorkerOptions
from shoalfit.cli.options import BackendOption, MaxTimeOption, SchedulerOption, WorkersOption


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A calibration's --out.")],
    scenario_file: Annotated[Path, typer.Argument(metavar="SCENARIO.toml")],
    out: Annotated[Path | None, typer.Option(help="Default: DIR/forecast/SCENARIO.")] = None,
    backend: BackendOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    max_time: MaxTimeOption = None,
) -> None:
    """Project posterior draws under fishing scenarios. The same command resumes."""
    from calibrate.workers import open_workers

    options = WorkerOptions(backend, workers, scheduler, max_time)
    with open_workers(options, preload=["shoalfit.sea.sea_model"]) as pool:
        from calibrate.store.result_files import file_stem
        from shoalfit.management.forecast_page import write_forecast
        from shoalfit.management.over_draws import fitted_sea, over_draws
        from shoalfit.management.projection import forecast
        from shoalfit.management.scenarios import read_plan

        run, sea = fitted_sea(folder)
        plan, draws = read_plan(scenario_file, sea.base, sea.years)
        out = out or folder / "forecast" / file_stem(scenario_file.stem)
        with over_draws(run, sea, forecast, plan, draws, out, pool) as outcome:
            print(*write_forecast(outcome, plan, scenario_file.stem, out).summary(), sep="\n", flush=True)
