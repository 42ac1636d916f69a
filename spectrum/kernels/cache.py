"""Keeps the kernels' machine code between runs.

numba's own cache does not notice an edit to a callee in another file, ends the run if a file was cut short,
and has an index that the nodes of a cluster race to rewrite. Here each compiled function is one file with a
checksum, named after everything that its code depends on. A file that cannot be used is compiled again.
"""

import contextlib
import hashlib
import inspect
import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize

from spectrum.kernels.simd import LANES

_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache(caching.NullCache):
    """The cache of one function, with the two methods that numba calls before and after compiling it."""

    def __init__(self, function: Callable[..., object]) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled function, or None if no folder has a whole copy."""
        context.refresh()
        name = self._file_name(signature, context.codegen())
        for folder in _folders():
            with contextlib.suppress(OSError):
                content = (folder / name).read_bytes()
                checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if checksum == hashlib.sha256(code).digest():
                    return compiler.CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Write it to the first folder that takes it. With none, each process compiles for itself."""
        if compiled.library.has_dynamic_globals:  # addresses that mean nothing in another process
            return
        name = self._file_name(signature, compiled.codegen)
        code = serialize.dumps(compiled._reduce())
        for folder in _folders():
            partial = folder / f"{uuid.uuid4().hex}.partial"
            try:
                folder.mkdir(exist_ok=True)
                partial.write_bytes(hashlib.sha256(code).digest() + code)
                partial.replace(folder / name)
                return
            except OSError:
                with contextlib.suppress(OSError):
                    partial.unlink()

    def _file_name(self, signature: Any, codegen: Any) -> str:
        """The magic tuple names the CPU and its features."""
        source = Path(inspect.getfile(self._function)).read_bytes()
        identity = repr((self._function.__qualname__, str(signature), codegen.magic_tuple())).encode()
        return f"{self._function.__name__}-{hashlib.sha256(source + identity).hexdigest()[:16]}.code"


def _folders() -> Iterator[Path]:
    """Where to look, best first. In a read-only container with no home, only the last one exists."""
    user = os.getuid() if hasattr(os, "getuid") else 0  # Windows has no user ids, and reports 0 as the owner
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    places = [
        lambda: Path(os.environ["NUMBA_CACHE_DIR"], "shoalfit"),
        lambda: Path(user_cache, "shoalfit"),
        lambda: Path(tempfile.gettempdir(), f"shoalfit-{user}"),
    ]
    for place in places:
        try:
            base = place()
            if str(base).startswith("~"):  # the user has no home
                continue
            base.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Cached code is executed, so never take it from a folder that another user made.
            is_ours = base.stat().st_uid == user
        except (KeyError, OSError):
            continue
        if is_ours:
            yield base / f"kernels-{_KERNELS_DIGEST}"


def _digest_of_kernels() -> str:
    digest = hashlib.sha256(f"{LANES} {numba.__version__} {sys.version} {numba.config.BOUNDSCHECK}".encode())
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


# Taken on import, so that it describes the code that is loaded even if the files change afterwards.
_KERNELS_DIGEST = _digest_of_kernels()
