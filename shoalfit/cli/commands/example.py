"""`shoalfit example`: copy out a bundled case."""

import shlex
import shutil
from pathlib import Path
from typing import Annotated

import typer

import shoalfit
from calibrate.errors import InputError


def bundled_cases() -> dict[str, Path]:
    """The folder of each example, by its name."""
    package = Path(shoalfit.__file__).parent
    # A checkout's own runs/ is newer than any copy made when it was installed.
    in_checkout = (package.parent / "pyproject.toml").is_file() and (package.parent / "runs").is_dir()
    runs = package.parent / "runs" if in_checkout else package / "bundled_runs"
    return {case.name: case for case in sorted(runs.iterdir()) if case.is_dir() and case.name[0] not in "._"}


def command(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The case, such as celtic_sea.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put its files.")],
) -> None:
    """Copy a bundled case into a folder. No file is overwritten."""
    from calibrate.names import Names

    cases = bundled_cases()
    found = Names(cases).find(name)
    if found is None:
        raise InputError(
            f"example '{name}'", None, "there is none of that name", f"Use one of {', '.join(cases)}"
        )
    case = cases[found]
    files = [path.relative_to(case) for path in sorted(case.rglob("*")) if path.is_file()]
    files = [file for file in files if "__pycache__" not in file.parts]
    try:
        for file in files:
            if (folder / file).exists() or (folder / file).is_symlink():
                problem = "it already exists, so nothing was copied"
                raise InputError(folder / file, None, problem, "Choose a new or empty folder")
        for file in files:
            (folder / file).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(case / file, folder / file)
            if (case / file).stat().st_mode & 0o100:  # job scripts stay executable
                (folder / file).chmod((folder / file).stat().st_mode | 0o100)
    except OSError as error:
        problem = f"the files cannot be written there ({error.strerror})"
        raise InputError(folder, None, problem, "Choose a folder that you can write to") from None
    print(f"Copied {len(files)} files of {found} to {folder}")
    print(*_next_steps(folder, files), sep="\n")


def _next_steps(folder: Path, files: list[Path]) -> list[str]:
    from shoalfit.api.file_kinds import command_line, toml_files_by_command

    runnable = {
        Path(file.name): command
        for file, command in toml_files_by_command(folder).items()
        if Path(file.name) in files
    }
    # What is quick comes first, and a forecast after the calibration that it needs.
    order = ["simulate", "assess", "calibrate", "forecast", "study"]
    steps = sorted(runnable, key=lambda file: (order.index(runnable[file]), file.stem != "quick"))
    calibration = next((file for file in steps if runnable[file] == "calibrate"), None)
    lines = ["To run it:", f"  cd {shlex.quote(str(folder))}"] if steps else []
    for file in steps:
        owner = calibration if runnable[file] == "forecast" and calibration else file
        lines.append(f"  {command_line(runnable[file], file, out=f'out/{owner.stem}')}")
    lines += [f"{folder / file} does the same from Python." for file in files if file.suffix == ".ipynb"]
    if Path("README.md") in files:
        lines.append(f"{folder / 'README.md'} says more.")
    return lines
