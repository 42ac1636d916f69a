# Part of shoalfit, which knows by these words that no other package of this name has replaced it.
"""Resumable parallel MCMC for any model. Its one public name is the base class of users' models."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from calibrate.posterior.model import Model

__all__ = ["Model"]


def __getattr__(name: str) -> type:
    # On demand, because the command line must limit BLAS's threads before NumPy is first imported.
    if name == "Model":
        from calibrate.posterior.model import Model

        return Model
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
