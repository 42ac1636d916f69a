"""What a run file says of the size spectrum: its tables, its effort, and which of its parameters are free."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import spectrum
from calibrate.errors import InputError
from calibrate.names import listed
from calibrate.results.inputs import Inputs
from shoalfit.calibration.building import rate_multipliers
from shoalfit.calibration.reading_effort import describe_effort
from shoalfit.calibration.reading_priors import missing_prior, refuse_unknown
from shoalfit.calibration.run_file import RunFile
from shoalfit.sea.parameters import PARAMETERS
from shoalfit.sea.sea_tables import SeaTables
from shoalfit.tables.toml_files import key_error
from spectrum.adjustments import ADJUSTMENTS
from spectrum.model import parts_of

# The parameters that a species may be left out of, and the value that it then keeps.
NEUTRAL_VALUES = {name: each.neutral for name, each in ADJUSTMENTS.items() if each.neutral is not None}


def describe_sea(path: Path, run: RunFile, tables: SeaTables, years: list[int]) -> Inputs:
    """The keys of a run's inputs that a custom model does not have."""
    saved_effort = parts_of(tables.model()).gears.saved_effort
    saved = {} if saved_effort is None else dict(zip(tables.gear_names, saved_effort.tolist(), strict=True))
    effort = describe_effort(path, saved | run.effort, tables.gear_names, years)
    _check_names(path, run, tables, has_rates="estimated" in effort.values())
    abundance = "ln_recruitment" if "ln_recruitment" in run.priors else "ln_r_max"
    inputs: Inputs = {"model": tables.to_dict(), "effort": effort, "abundance": abundance}
    if run.recruitment_season:
        inputs["recruitment_season"] = list(run.recruitment_season)
    if (deviations := run.priors.get("recruitment_deviation")) and deviations.years_before:
        inputs["years_before"] = deviations.years_before
    return inputs


def _check_names(path: Path, run: RunFile, tables: SeaTables, has_rates: bool) -> None:
    """A saved model has values of its own for everything but the yearly rates. Tables need priors."""
    earlier_years = {each.earlier for each in ADJUSTMENTS.values()}
    refuse_unknown(path, run.priors, [name for name in PARAMETERS if name not in earlier_years])
    for name in () if has_rates else {"spin_up_rate", "fishing_rate"} & run.priors.keys():
        fix = 'Mark a gear "estimated" under [effort], or remove this prior'
        raise key_error(path, f"priors.{name}", "no gear follows the fishing rates", fix)
    if run.model and run.model.mizer_params:
        return
    has_abundance = bool({"ln_recruitment", "r_max"} & run.priors.keys())
    for name in ["ln_kappa", *["ln_r_max"] * (not has_abundance), *["spin_up_rate"] * has_rates]:
        if name not in run.priors:
            raise missing_prior(path, name)


def catchability_warnings(sea: spectrum.Model, effort: dict[str, Any]) -> list[str]:
    """Where the gears' catchability makes the estimated rate something other than the fishing mortality."""
    rescaled = rate_multipliers(sea, effort)
    if rescaled.empty:
        return []
    factors = listed(f"{species} {factor:.3g}" for species, factor in rescaled.items())
    return [
        f"fishing_rate is not the fishing mortality, because catchability multiplies it ({factors}). "
        "Its priors and known rates are on the scale of effort; the true F is stored as fishing_mortality. "
        "For a rate that is F itself, set the catchability to 1."
    ]


@contextlib.contextmanager
def blaming_priors(path: Path) -> Iterator[None]:
    """The size spectrum refuses some mixes of parameters, and does not know the run file."""
    try:
        yield
    except (spectrum.TableError, InputError) as error:
        if error.source != "priors":
            raise
        name = (error.place or "").removeprefix("key ").strip("'")
        raise key_error(path, f"priors.{name}".rstrip("."), error.problem, error.fix) from None
