"""What a run file says of the size spectrum: its tables, its effort, and which of its parameters are free."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import spectrum
from calibrate.names import listed
from calibrate.results.inputs import Inputs
from shoalfit.calibration.reading_effort import describe_effort
from shoalfit.calibration.run_file import RunFile
from shoalfit.sea.sea_tables import SeaTables
from shoalfit.tables.toml_files import key_error

# The parameters that a species may be left out of, and the value that it then keeps.
NEUTRAL_VALUES: dict[str, float] = {}


def describe_sea(path: Path, run: RunFile, tables: SeaTables, years: list[int]) -> Inputs:
    """The keys of a run's inputs that a custom model does not have."""
    abundance = "ln_recruitment" if "ln_recruitment" in run.priors else "ln_r_max"
    if abundance == "ln_recruitment" and tables.spin_up != "steady":
        fix = 'Set spin_up = "steady", or put the prior on ln_r_max'
        raise key_error(path, "priors.ln_recruitment", "it is the recruitment of a steady state", fix)
    effort = describe_effort(path, run.effort, tables.gear_names, years)
    return {"model": tables.to_dict(), "effort": effort, "abundance": abundance}


def catchability_warnings(sea: spectrum.Model, effort: dict[str, Any]) -> list[str]:
    """Where the gears' catchability makes the estimated rate something other than the fishing mortality."""
    estimated = sea.gear_table[sea.gear_table["gear"].map(effort).eq("estimated")]
    total = estimated.groupby("species", sort=False)["catchability"].sum()
    rescaled = total[(total > 0) & ~np.isclose(total, 1, rtol=0.01)]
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
    except spectrum.TableError as error:
        name = str(error.place).removeprefix("key ").strip("'")
        raise key_error(path, f"priors.{name}", error.problem, error.fix) from None
