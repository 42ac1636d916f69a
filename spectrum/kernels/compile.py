"""How the kernels are compiled."""

from collections.abc import Callable
from typing import TypeVar

import numba

from spectrum.kernels.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., object])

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
    dispatcher = numba.njit(**_OPTIONS)(function)
    dispatcher._cache = KernelCache(function)
    return dispatcher
