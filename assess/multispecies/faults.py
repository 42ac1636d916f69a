"""Why a fit with a zero gradient has not converged, and whether a simulation study can still use it."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from assess.multispecies.estimate import Assessment
from assess.multispecies.parameters import Parameter, layout_of

# Below this, an M or a standard deviation that the data do not pin down is on its way to zero.
# So is a year class below this share of the usual numbers at its age.
NEAR_ZERO = 0.01

_FAULT_AT_ZERO = {
    "sigma_R": "zero_variances",
    "sigma_N": "zero_variances",
    "M": "zero_mortalities",
    "recruits": "zero_year_classes",
    "first_year_numbers": "zero_year_classes",
}


class Faults(NamedTuple):
    """How many parameters are on a limit or unidentified, by kind."""

    zero_variances: int = 0
    zero_mortalities: int = 0
    zero_year_classes: int = 0  # the estimate of a year class is zero when no sample contains it
    other_faults: int = 0  # among them the catchabilities and numbers of a stock whose scale is unidentified

    @property
    def usable(self) -> bool:
        """Whether nothing is wrong but that variances, M or one year class are at zero.

        The rest of such a fit is well determined, and Trijoulet et al. (2019, 2020) keep it.
        """
        return self.other_faults == 0 and self.zero_year_classes <= 1


def fault_name(parameter: str, at_zero: bool) -> str:
    """The field of `Faults` that counts a parameter of this name."""
    return _FAULT_AT_ZERO.get(parameter, "other_faults") if at_zero else "other_faults"


def _is_at_zero(assessment: Assessment, parameter: Parameter) -> bool:
    value = np.max(assessment.values[parameter.name][parameter.cells])
    if parameter.name in ("recruits", "first_year_numbers"):
        species = [species.name for species in assessment.model.species].index(parameter.owner)
        age = parameter.age or 1
        return bool(value < NEAR_ZERO * np.median(assessment.history.numbers[:, species, age - 1]))
    return bool(value < NEAR_ZERO)


def faults_of(assessment: Assessment) -> Faults:
    """Sort the parameters that the fit's verdict blames."""
    fit = assessment.fit
    parameters = dict(zip(fit.names, layout_of(assessment.model).parameters, strict=True))
    blamed = [parameters[name] for name in (*fit.verdict.on_bound, *fit.verdict.unidentified)]
    return Faults(**Counter(fault_name(p.name, _is_at_zero(assessment, p)) for p in blamed))


def scale_error(assessment: Assessment) -> float:
    """How badly the data fix the size of the least known stock, as a standard error of a logarithm.

    A stock's size multiplies its numbers at every age. So it is about as uncertain as the best known of its
    first-year numbers. This is infinite for a stock with none that could be estimated.
    """
    least = {species.name: np.inf for species in assessment.model.species}
    parameters = layout_of(assessment.model).parameters
    for parameter, error in zip(parameters, assessment.fit.standard_errors, strict=True):
        if parameter.name == "first_year_numbers":
            least[parameter.owner] = np.fmin(least[parameter.owner], error)
    return float(max(least.values()))
