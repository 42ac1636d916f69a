"""Maximum marginal likelihood by the Laplace approximation, for models whose states form a time series."""

from assess.engine.estimate import Fit, fit
from assess.engine.laplace import NoMode, marginal
from assess.engine.problem import Array, Expansion, Joint, Parameters, Settings
from assess.engine.verdict import Verdict

__all__ = [
    "Array",
    "Expansion",
    "Fit",
    "Joint",
    "NoMode",
    "Parameters",
    "Settings",
    "Verdict",
    "fit",
    "marginal",
]
