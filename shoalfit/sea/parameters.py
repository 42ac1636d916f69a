"""The parameters that a sea can have, and which of them go together."""

from collections.abc import Collection
from typing import Literal

from calibrate.errors import InputError
from calibrate.posterior.process import SPECIES, YEAR, Parameter, Variable
from spectrum.adjustments import ADJUSTMENTS
from spectrum.model import Parts

SpinUp = int | Literal["steady", "saved"]

_ADJUSTED = [
    Parameter(each.name, each.axes, each.label, each.unit, each.lowest, each.highest, each.earlier)
    for each in ADJUSTMENTS.values()
]
_IN_ORDER = (
    Parameter("ln_kappa", (), "ln kappa, the resource's capacity"),
    Parameter("ln_r_max", (SPECIES,), "ln R_max", "ln recruits a year"),
    Parameter("ln_recruitment", (SPECIES,), "ln recruitment in the steady state", "ln recruits a year"),
    Parameter("spin_up_rate", (SPECIES,), "Fishing rate before the first year", "per year", lowest=0.0),
    *(each for each in _ADJUSTED if not each.is_yearly),
    Parameter(
        "fishing_rate", (YEAR, SPECIES), "Fishing rate", "per year", lowest=0.0, earlier="spin_up_rate"
    ),
    *(each for each in _ADJUSTED if each.is_yearly),
)
PARAMETERS = {each.name: each for each in _IN_ORDER}  # all that can have a prior, as they are sampled

LN_R_MAX = Variable("ln_r_max", (SPECIES,), "ln R_max", "ln recruits a year")
EREPRO = Variable("erepro", (SPECIES,), "Reproductive efficiency")


def _refuse(name: str, problem: str, fix: str) -> None:
    raise InputError("priors", f"key '{name}'", problem, fix)


def require_compatible(names: Collection[str], parts: Parts, spin_up: SpinUp, early_years: int) -> None:
    """Raise an `InputError` unless priors on these parameters make sense together, for that model."""
    for name in sorted(set(names) - set(PARAMETERS)):
        _refuse(name, "the size spectrum has no such parameter", f"Use some of {', '.join(PARAMETERS)}")
    abundances = [name for name in ("ln_r_max", "ln_recruitment", "r_max") if name in names]
    if len(abundances) > 1:
        _refuse(abundances[1], f"{abundances[0]} already sets each species' abundance", "Keep one of the two")
    if "reproduction_level" in names and "ln_recruitment" not in names:
        fix = "Give a prior on ln_recruitment in place of R_max"
        _refuse("reproduction_level", "it needs the steady state's recruitment", fix)
    if "ln_recruitment" in names and spin_up != "steady":
        fix = 'Set spin_up = "steady", or give a prior on ln_r_max instead'
        _refuse("ln_recruitment", "it is the recruitment of a steady state", fix)
    if "ln_recruitment" in names and parts.physiology.recruitment != "beverton_holt":
        problem = f"it needs Beverton-Holt recruitment, and this model's is {parts.physiology.recruitment}"
        _refuse("ln_recruitment", problem, "Give a prior on r_max, a multiplier on the model's own scale")
    if "early_recruitment_deviation" in names and early_years < 1:
        _refuse("early_recruitment_deviation", "there are no early years", "Give their number, or remove it")
