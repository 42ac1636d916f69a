"""How the kernels are compiled, and where the machine code is kept between runs."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numba

from spectrum.kernels.simd import LANES

Function = TypeVar("Function", bound=Callable[..., object])


def _cache_folder() -> str | None:
    """The first writable place, which in a read-only container with no home is the temporary folder.

    numba does not notice an edit to a callee in another file, so the name holds a digest of all the kernels.
    """
    digest = hashlib.sha256(f"{LANES} {numba.__version__}".encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    places = [
        lambda: Path(os.environ["NUMBA_CACHE_DIR"], "shoalfit"),
        lambda: Path(user_cache, "shoalfit"),
        lambda: Path(tempfile.gettempdir(), f"shoalfit-{os.getuid()}"),
    ]
    for place in places:
        try:
            base = place()
            if str(base).startswith("~"):
                continue
            base.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Cached code is executed, so never take it from a folder that another user made.
            if base.stat().st_uid == os.getuid() and os.access(base, os.W_OK):
                return str(base / f"kernels-{digest.hexdigest()[:16]}")
        except (KeyError, OSError):
            continue
    return None


_CACHE_FOLDER = _cache_folder()

# Without numba's runtime (_nrt) a kernel that allocates does not compile, and slices cost no reference
# counts. No fast-math: results must not depend on which caller a kernel was inlined into.
_OPTIONS = {"_nrt": False, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Compile a kernel too short to be worth a call."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls, and cache it with all that it calls."""
    users_setting = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _CACHE_FOLDER or users_setting
    try:
        return numba.njit(cache=_CACHE_FOLDER is not None, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = users_setting
