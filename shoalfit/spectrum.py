"""The size-spectrum model itself, for running it a year at a time. docs/model.md describes it."""

import spectrum as _library
from spectrum import *  # noqa: F403

__all__ = list(_library.__all__)
