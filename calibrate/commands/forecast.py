"""`shoalfit forecast`."""

from pathlib import Path
from typing import Annotated

import typer

from calibrate.options import BackendOption, MaxTimeOption, SchedulerOption, WorkerOptions, WorkersOption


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
    with open_workers(options, preload=["calibrate.sea_model"]) as pool:
        from calibrate.management.forecast_page import write_forecast
        from calibrate.management.over_draws import fitted_sea, over_draws
        from calibrate.management.projection import forecast
        from calibrate.management.scenarios import read_plan
        from calibrate.pages.files import file_stem

        run, sea = fitted_sea(folder)
        plan, draws = read_plan(scenario_file, sea.base, sea.years)
        out = out or folder / "forecast" / file_stem(scenario_file.stem)
        with over_draws(run, sea, forecast, plan, draws, out, pool) as outcome:
            print(*write_forecast(outcome, plan, scenario_file.stem, out).summary(), sep="\n", flush=True)
