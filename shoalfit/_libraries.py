"""Checks that the three libraries beneath shoalfit are its own.

Unrelated projects are also called spectrum, assess and calibrate. Installing one overwrites some of
shoalfit's files, and a user's own calibrate.py hides them. Either would otherwise fail obscurely, much later.
"""

from importlib.util import find_spec
from pathlib import Path

LIBRARIES = ("spectrum", "assess", "calibrate")
# Each library's __init__.py holds these words. It is read as text, so that no foreign code runs.
MARK = b"Part of shoalfit"


def require_own_libraries() -> None:
    """Raise ImportError, with the remedy, unless each library's name leads to shoalfit's own package."""
    for name in LIBRARIES:
        spec = find_spec(name)
        if spec is None or spec.origin is None:
            raise ImportError(
                f"shoalfit's own package '{name}' is missing, as happens when another project of that name "
                "is uninstalled. Install shoalfit again, with pip's --force-reinstall.",
                name=name,
            )
        origin = Path(spec.origin)
        # Inside an archive or a frozen program there is no source to read.
        if origin.suffix == ".py" and origin.is_file() and MARK not in origin.read_bytes():
            raise ImportError(
                f"shoalfit needs its own package '{name}', but that name leads to {origin}, which is not "
                "part of shoalfit. If the file is yours, rename it. If you installed another project called "
                f"{name}, give each of the two a virtual environment of its own.",
                name=name,
                path=str(origin),
            )
