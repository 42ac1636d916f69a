"""Compute nodes and containers often have no writable home, where matplotlib and ArviZ keep caches."""

import atexit
import os
import shutil
import tempfile
import warnings
from pathlib import Path
from types import ModuleType


def _is_writable(folder: Path) -> bool:
    try:
        folder = folder.expanduser()
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            return True
    except (OSError, RuntimeError):  # RuntimeError: the user has no home at all
        return False


def _redirect(variable: str) -> None:
    os.environ[variable] = tempfile.mkdtemp(prefix="shoalfit-cache-")
    atexit.register(shutil.rmtree, os.environ[variable], ignore_errors=True)


def ensure_writable_caches() -> None:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache")
    configuration = Path(os.environ.get("XDG_CONFIG_HOME") or "~/.config")
    chosen = os.environ.get("MPLCONFIGDIR")
    needed = [Path(chosen)] if chosen else [cache / "matplotlib", configuration / "matplotlib"]
    if not all(map(_is_writable, needed)):
        _redirect("MPLCONFIGDIR")
    if not _is_writable(cache / "arviz"):
        _redirect("XDG_CACHE_HOME")


def import_arviz() -> ModuleType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # a daily notice about ArviZ 1.0
        import arviz

    return arviz
