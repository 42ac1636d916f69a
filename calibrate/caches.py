"""Finds folders for caches. Compute nodes and containers often have no writable home.

The kernels of `spectrum`, which may not import this package, look in the same places.
"""

import os
import sys
import tempfile
from pathlib import Path


def cache_folder(name: str) -> Path | None:
    """A writable folder of that name under ~/.cache or else the temporary folder, or None if there is none.

    A cache may hold machine code, so a folder that another user has prepared is never taken.
    """
    user = os.getuid() if hasattr(os, "getuid") else 0  # Windows has no user ids, and reports 0 as the owner
    places = [
        lambda: _user_folder("XDG_CACHE_HOME", "~/.cache") / "shoalfit",
        lambda: Path(tempfile.gettempdir(), f"shoalfit-{user}"),
    ]
    for place in places:
        try:
            base = place()
            base.mkdir(mode=0o700, parents=True, exist_ok=True)
            if base.stat().st_uid == user:
                return _tried(base / name)
        except (OSError, RuntimeError):  # RuntimeError: the user has no home at all
            continue
    return None


def give_matplotlib_a_folder() -> None:
    """Where its own is not writable, it would complain and list the fonts again in every run.

    This sets a variable of the environment, so it is for the command line, before matplotlib is imported.
    """
    try:
        if chosen := os.environ.get("MPLCONFIGDIR"):
            _tried(Path(chosen))
        elif sys.platform == "linux":  # its folders differ elsewhere, where homes are writable
            _tried(_user_folder("XDG_CACHE_HOME", "~/.cache") / "matplotlib")
            _tried(_user_folder("XDG_CONFIG_HOME", "~/.config") / "matplotlib")
    except (OSError, RuntimeError):
        if folder := cache_folder("matplotlib"):
            os.environ["MPLCONFIGDIR"] = str(folder)


def _user_folder(variable: str, default: str) -> Path:
    return Path(os.environ.get(variable) or default).expanduser()


def _tried(folder: Path) -> Path:
    """The folder, once it has been made and written to."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryFile(dir=folder):
        return folder
