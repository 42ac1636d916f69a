"""The ways a command can end other than by finishing, each with its exit status."""

import importlib
from pathlib import Path
from types import ModuleType


class ShoalfitError(Exception):
    """A failure with a message fit to show a user, without a traceback."""

    exit_status = 1


class InputError(ShoalfitError):
    """Bad input. The message reads `source, place: problem. Fix.`"""

    exit_status = 2

    def __init__(self, source: str | Path, place: str | None, problem: str, fix: str) -> None:
        super().__init__(source, place, problem, fix)
        self.source, self.place, self.problem, self.fix = source, place, problem, fix

    def __str__(self) -> str:
        where = f"{self.source}, {self.place}" if self.place else str(self.source)
        return f"{where}: {self.problem.rstrip('.')}. {self.fix.rstrip('.')}."


class Stopped(ShoalfitError):
    """A signal or the time limit ended the work early; the same command resumes it."""

    exit_status = 75  # EX_TEMPFAIL


def import_extra(module: str, extra: str) -> ModuleType:
    """Import a module that an optional extra provides, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise InputError(
            f"the '{extra}' extra",
            None,
            f"it is not installed (no module named {error.name})",
            f'In a clone of shoalfit, run: pip install ".[{extra}]"',
        ) from error
