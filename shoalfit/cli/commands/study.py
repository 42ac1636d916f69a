"""`shoalfit study`: a resumable simulation study."""

from pathlib import Path
from typing import Annotated

import typer

from calibrate.workers.options import WorkerOptions
from shoalfit.cli.options import BackendOption, MaxTimeOption, SchedulerOption, WorkersOption


def command(
    study_file: Annotated[Path, typer.Argument(metavar="STUDY.toml")],
    out: Annotated[Path, typer.Option(help="The folder for checkpoints and results.")],
    replicates: Annotated[
        int | None, typer.Option(min=1, max=100_000, help="Data sets for each scenario. Default: the file's.")
    ] = None,
    scenario: Annotated[
        list[str] | None, typer.Option(help="Run only this scenario. May be repeated.")
    ] = None,
    data: Annotated[
        Path | None, typer.Option(help="A folder of annual tables for the operating model.")
    ] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="Default: the file's.")] = None,
    backend: BackendOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    max_time: MaxTimeOption = None,
) -> None:
    """Fit estimation models to simulated data. The same command resumes, or adds replicates."""
    from calibrate.workers import open_workers

    with open_workers(WorkerOptions(backend, workers, scheduler, max_time)) as pool:
        from calibrate.store.lock import locked
        from shoalfit.api.study_kinds import load_study
        from shoalfit.studies.checkpoints import Checkpoints
        from shoalfit.studies.report import write_report
        from shoalfit.studies.runner import plan, run_study

        study = load_study(study_file, data)
        seed = study.seed if seed is None else seed
        keys = plan(study, replicates or study.replicates, scenario or ())
        with locked(out):
            results = run_study(study, seed, keys, pool, Checkpoints(out, study.inputs, seed))
            page, headline = write_report(study, seed, results, out)
        print(f"{headline} Wrote {page}")
