# Part of shoalfit, which knows by these words that no other package of this name has replaced it.
"""The multispecies size-spectrum model of Hartvig et al. (2011) and Scott et al. (2014)."""

from spectrum.errors import TableError
from spectrum.model import Model, State, Trajectory
from spectrum.rates import Rates
from spectrum.settings import Settings

__all__ = ["Model", "Rates", "Settings", "State", "TableError", "Trajectory"]
