"""The `shoalfit` command: gathers the commands, and turns errors into messages and exit statuses."""

import importlib
import pkgutil
import sys

import typer

from calibrate import commands
from calibrate.errors import ShoalfitError, Stopped


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="Simulate, calibrate and assess fish communities.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(lambda: None)
    for module in pkgutil.iter_modules(commands.__path__):
        app.command(module.name)(importlib.import_module(f"{commands.__name__}.{module.name}").command)
    return app


def main() -> None:
    try:
        build_app()(prog_name="shoalfit")
    except ShoalfitError as error:
        print(error if isinstance(error, Stopped) else f"Error: {error}", file=sys.stderr, flush=True)
        sys.exit(error.exit_status)
