"""Stores small runs as a release writes them, for the tests of every later release to open and resume.

    python tests/stored/make_stored.py FOLDER

Run it with that release's code on the path, and name FOLDER after the release. Never edit what it wrote, or
the files in cases/. The folder 0.1.0 is from commit 0dd5cae.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

CASES = Path(__file__).parent.resolve() / "cases"
SEA = CASES / "sea"
KEPT = ("*.h5", "posterior.nc", "mode.json", "mode.csv")

# The command, stopped as by a scheduler once its progress bar has reached the count in the first argument.
COMMAND = """
import signal, sys
from importlib.metadata import entry_points

try:
    from calibrate.sampling.progress import Progress
except ImportError:
    from calibrate.progress import Progress

stop_at = float(sys.argv.pop(1))
Progress.update = lambda bar, done: done >= stop_at and signal.raise_signal(signal.SIGTERM)
try:
    from calibrate.cli import main
except ImportError:
    main = entry_points(group="console_scripts")["shoalfit"].load()
main()
"""


def shoalfit(*arguments, lanes=8, stop_at=None):
    """`lanes` is the width of the kernels' vectors: 4 with AVX2 and 8 with AVX-512."""
    command = [sys.executable, "-c", COMMAND, str(stop_at or "inf"), *map(str, arguments)]
    environment = os.environ | {"SHOALFIT_TEST_LANES": str(lanes)}
    status = subprocess.run([*command, "--backend", "serial"], env=environment).returncode
    assert status == (75 if stop_at else 0), status


def store_runs(folder):
    for lanes in (8, 4):
        out = folder / f"recruitment_{lanes}_lanes"
        shoalfit("calibrate", SEA / "recruitment.toml", "--out", out, lanes=lanes)
    out = folder / "recruitment_8_lanes"
    shoalfit("forecast", out, SEA / "scenarios.toml", stop_at=3)
    shoalfit("msy", out, "--draws", 4, stop_at=2)
    shoalfit("mortality", out, "--draws", 4, "--ages", 1, 3, stop_at=2)
    shoalfit("calibrate", SEA / "recruitment.toml", "--out", folder / "burn_in_8_lanes", "--iterations", 12)
    shoalfit("calibrate", SEA / "published.toml", "--out", folder / "matching", stop_at=25)
    shoalfit("calibrate", SEA / "published.toml", "--out", folder / "mode_8_lanes", "--mode-only")
    shoalfit("hindcast", SEA / "published.toml", "--out", folder / "hindcast_4_lanes", "--years", 1, lanes=4)
    shoalfit("calibrate", CASES / "production" / "run.toml", "--out", folder / "custom_model")


def keep_only_stored_formats(folder):
    for run in folder.iterdir():
        for older in sorted(run.glob("checkpoints/*.h5"))[:-1]:
            older.unlink()
    for path in sorted(folder.rglob("*"), reverse=True):
        if path.is_file() and not any(map(path.match, KEPT)):
            path.unlink()
        elif path.is_dir() and not any(path.iterdir()):
            path.rmdir()


if __name__ == "__main__":
    release = Path(sys.argv[1]).resolve()
    shutil.rmtree(release, ignore_errors=True)
    store_runs(release)
    keep_only_stored_formats(release)
