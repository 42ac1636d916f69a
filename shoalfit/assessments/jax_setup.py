"""Importing JAX, with its compiled code kept between runs."""

import os
import tempfile
from functools import cache
from pathlib import Path

from calibrate.errors import import_extra


@cache
def prepare_jax() -> None:
    """Call before anything imports JAX. With nowhere to write, it compiles afresh in each run."""
    os.environ.setdefault("JAX_PLATFORMS", "cpu")
    jax = import_extra("jax", "assess")
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (folder := _cache_folder()):
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def _cache_folder() -> Path | None:
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    for folder in (Path(user_cache, "shoalfit"), Path(tempfile.gettempdir(), f"shoalfit-{os.getuid()}")):
        try:
            if not folder.is_absolute():
                continue
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds machine code, so it must not be a folder that someone else has prepared.
            if folder.stat().st_uid == os.getuid() and os.access(folder, os.W_OK):
                return folder / "jax"
        except OSError:
            continue
    return None
