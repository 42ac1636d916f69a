"""The numba settings of every compiled loop in `assess`."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

# NaN and infinity keep their meaning: the line searches rely on them.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}}


class _ForgivingCache(FunctionCache):
    """numba's cache, except that a file which cannot be read or written costs only a compilation."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise nearly anything
            with contextlib.suppress(OSError):
                self.flush()  # an empty index, so that the new code can be saved
            return None

    def save_overload(self, signature: Any, code: Any) -> None:
        with contextlib.suppress(Exception):  # saving reads the index too
            super().save_overload(signature, code)


def compiled(function: Function) -> Function:
    """Compile on first use, and keep the machine code between runs if there is anywhere to keep it."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # numba found no folder
        dispatcher._cache = _ForgivingCache(function)
    return dispatcher
