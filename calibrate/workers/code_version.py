"""Names the installed code, so that a cluster's processes can tell whether they all have the same."""

import contextlib
import hashlib
from importlib import metadata
from pathlib import Path


def _code_version() -> str:
    """Installations from a repository can share a version number, so a digest of the source follows it."""
    number = "unnumbered"
    with contextlib.suppress(metadata.PackageNotFoundError):
        number = metadata.version("shoalfit")
    digest = hashlib.sha256()
    root = Path(__file__).parents[2]
    for package in ("assess", "calibrate", "shoalfit", "spectrum"):
        for source in sorted((root / package).rglob("*.py")):
            if "bundled_runs" not in source.relative_to(root).parts:  # a clone keeps those elsewhere
                digest.update(source.read_bytes())
    return f"{number} (code {digest.hexdigest()[:8]})"


CODE_VERSION = _code_version()
