"""Starting JAX for the multispecies model."""

import os
from functools import cache

import jax

from shoalfit.assessments.jax_setup import prepare_jax

_THREADS = "PJRT_NPROC"


@cache
def start_jax() -> None:
    """Call before computing anything. A study's workers call it too, as no command sets them up."""
    prepare_jax()
    if not jax.config.values["jax_platforms"]:
        jax.config.update("jax_platforms", "cpu")
    if _THREADS in os.environ:
        return
    # The arrays are small, so more threads only add overhead, and a study has one worker for each core.
    # JAX takes the number from the environment alone, as it starts.
    os.environ[_THREADS] = "1"
    try:
        jax.devices()
    finally:
        del os.environ[_THREADS]
