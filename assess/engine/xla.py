"""Compiling JAX functions with the XLA settings that suit many small arrays."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax

# With jaxlib 0.10 these halve the time to compile, and run the derivatives three times as fast.
_WANTED: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_parallel_codegen_split_count": 1,
}


def use_double_precision() -> None:
    """JAX computes in single precision unless told otherwise. Call this before making any array with it."""
    jax.config.update("jax_enable_x64", True)


@cache
def _options() -> dict[str, Any]:
    """The wanted settings that this version of XLA knows."""
    trivial, known = jax.jit(lambda x: x).lower(0.0), {}
    for name, value in _WANTED.items():
        try:
            trivial.compile({name: value})
        except (RuntimeError, ValueError):
            continue
        known[name] = value
    return known


def jit(function: Callable[..., Any], static: int | None = None) -> Callable[..., Any]:
    """`jax.jit`, for calls from Python only. The argument at `static` is hashed, not traced."""

    @cache
    def compiled() -> Callable[..., Any]:
        use_double_precision()
        return jax.jit(function, static_argnums=static, compiler_options=_options())

    return lambda *arguments: compiled()(*arguments)
