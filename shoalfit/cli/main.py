"""The `shoalfit` command: gathers the commands, and turns errors into messages and exit statuses."""

import contextlib
import importlib
import logging
import os
import pkgutil
import sys
from typing import Annotated

import typer

import shoalfit
from calibrate.caches import give_matplotlib_a_folder
from calibrate.errors import InputError, ShoalfitError, Stopped
from calibrate.workers.stopping import own_the_process
from shoalfit.api.calls import named_by_flag
from shoalfit.cli import commands


def _print_version(is_wanted: bool) -> None:
    if is_wanted:
        print(f"shoalfit {shoalfit.__version__}")
        raise typer.Exit


def _common_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass  # each option acts through its callback


def build_app() -> typer.Typer:
    """The command, with a subcommand for each module of `commands`."""
    app = typer.Typer(
        help="Simulate, calibrate and assess fish communities.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_common_options)
    for module in pkgutil.iter_modules(commands.__path__):
        app.command(module.name)(importlib.import_module(f"{commands.__name__}.{module.name}").command)
    return app


class _StderrHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        # sys.stderr is looked up each time, as a progress bar redirects it. A full disk is no error here.
        with contextlib.suppress(OSError):
            print(prefix + record.getMessage(), file=sys.stderr, flush=True)


def _log_to_stderr() -> None:
    log = logging.getLogger("shoalfit")
    log.addHandler(_StderrHandler())
    log.setLevel(logging.INFO)
    log.propagate = False


def main() -> None:
    """Run the command line, and exit with its status."""
    # Workers fill the cores, and a threaded BLAS would make results depend on how many there are.
    # This must precede the first import of NumPy, and child processes inherit it.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[variable] = "1"
    own_the_process()
    give_matplotlib_a_folder()
    _log_to_stderr()
    try:
        build_app()(prog_name="shoalfit")
    except ShoalfitError as error:
        told = named_by_flag(error) if isinstance(error, InputError) else error
        print(told if isinstance(error, Stopped) else f"Error: {told}", file=sys.stderr, flush=True)
        sys.exit(error.exit_status)
