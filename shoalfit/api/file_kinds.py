"""Tells which command a TOML file is meant for, so that a file given to another one is pointed there."""

import shlex
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from calibrate.errors import InputError
from shoalfit.tables.in_memory import held_keywords
from shoalfit.tables.toml_files import read_toml_data


class _Kind(NamedTuple):
    description: str
    keys: set[str]  # any of them, at the top of a file, marks it as this kind


# By command. The first that matches wins, since a study has `scenarios` as a forecast does.
_KINDS = {
    "study": _Kind("a simulation study", {"kind", "operating_model", "models"}),
    "assess": _Kind("an assessment", {"stock", "multispecies"}),
    "forecast": _Kind("the scenarios of a forecast", {"scenarios"}),
    "simulate": _Kind("a simulation", {"simulate"}),
    "calibrate": _Kind("a calibration", {"observations", "priors", "sampling", "custom_model"}),
}


def command_for(keys: Iterable[str]) -> str | None:
    """The command that runs a file with these keys at its top."""
    present = set(keys)
    return next((command for command, kind in _KINDS.items() if kind.keys & present), None)


def command_line(command: str, file: Path, out: str = "OUT") -> str:
    """What to type to run `file`. For a forecast, `out` is the calibration's folder."""
    if command == "forecast":
        return shlex.join(["shoalfit", command, out, str(file)])
    return shlex.join(["shoalfit", command, str(file), "--out", out])


def toml_files_by_command(folder: Path) -> dict[Path, str]:
    """Each TOML file in `folder` that some command runs, with that command."""
    found = {}
    for file in sorted(folder.glob("*.toml")):
        with suppress(InputError):  # its own command will say what is wrong with it
            if command := command_for(read_toml_data(file)):
                found[file] = command
    return found


def refuse_other_kind(path: Path, command: str) -> None:
    """Raise an error that names the right command, if `path` is plainly not meant for `command`."""
    keys = set(read_toml_data(path))
    other = command_for(keys)
    if other is None or _KINDS[command].keys & keys:
        return
    fix = f"Call shoalfit.{other}()" if held_keywords(path) else f"Run `{command_line(other, path)}`"
    raise InputError(path, None, f"it describes {_KINDS[other].description}", fix)


def refuse_folder_without_stock(folder: Path) -> None:
    """A folder stands for one stock's Lowestoft files. Say what to name instead, if it holds another case."""
    names = {entry.name.lower() for entry in (*folder.glob("*"), *folder.glob("data/*"))}
    if "cn.dat" in names:
        return
    runnable = toml_files_by_command(folder)
    assessments = {file: command for file, command in runnable.items() if command == "assess"}
    for file, command in (assessments or runnable).items():
        problem = "this folder holds a case that is run from a TOML file, not one stock's cn.dat"
        raise InputError(folder, None, problem, f"Name the file, as in `{command_line(command, file)}`")
    if {Path(name).stem for name in names} >= {"catch", "survey_index"}:
        fix = (
            f"Run `shoalfit assess MODEL.toml --data {shlex.quote(str(folder))} --out OUT`, with a "
            "[multispecies] section in MODEL.toml; `shoalfit example cod_herring DIR` gives one"
        )
        raise InputError(folder, None, "this folder holds the tables of a multispecies assessment", fix)
