"""Importing JAX, with its compiled code kept between runs."""

import os
from functools import cache

from assess.single.configuration import Configuration
from assess.single.parts import needs_jax
from assess.single.stock import Stock
from calibrate.caches import cache_folder
from calibrate.errors import import_extra


def prepare_for(stock: Stock, configuration: Configuration) -> None:
    """Call before fitting a single stock. Most of its models need no JAX, and then this does nothing."""
    if needs_jax(stock, configuration):
        prepare_jax()


@cache
def prepare_jax() -> None:
    """Call before anything imports JAX. With nowhere to write, it compiles afresh in each run."""
    os.environ.setdefault("JAX_PLATFORMS", "cpu")
    jax = import_extra("jax", "assess")
    jax.config.update("jax_enable_x64", True)
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (folder := cache_folder("jax")):
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
