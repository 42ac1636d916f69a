"""`shoalfit calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

import shoalfit
from shoalfit.cli.options import BackendOption, MaxTimeOption, SchedulerOption, WorkersOption


def command(
    run_file: Annotated[Path, typer.Argument(metavar="RUN.toml")],
    out: Annotated[Path, typer.Option(help="The folder for checkpoints and results.")],
    iterations: Annotated[int | None, typer.Option(min=1, help="For each chain, burn-in included.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, max=2**63 - 1)] = None,
    chains: Annotated[int | None, typer.Option(min=1, max=1000)] = None,
    backend: BackendOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    max_time: MaxTimeOption = None,
    mode_only: Annotated[
        bool, typer.Option("--mode-only", help="Find the best fit, with Laplace intervals.")
    ] = False,
    until_converged: Annotated[
        bool | None,
        typer.Option(help="Stop once the chains pass the checks. --iterations is then the limit."),
    ] = None,
) -> None:
    """History-match a model and sample its posterior. The same command resumes."""
    result = shoalfit.calibrate(
        run_file,
        out=out,
        iterations=iterations,
        seed=seed,
        chains=chains,
        mode_only=mode_only,
        until_converged=until_converged,
        backend=backend,
        workers=workers,
        scheduler=scheduler,
        max_time=max_time,
    )
    print(result, flush=True)
