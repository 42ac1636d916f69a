"""The [effort] section: which gears have known effort, and which follow the estimated fishing rates."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from calibrate.errors import InputError
from calibrate.names import listed
from shoalfit.sea.series import read_effort
from shoalfit.tables.toml_files import key_error


def describe_effort(
    path: Path, given: Mapping[str, str | float | Path], gears: list[str], years: list[int]
) -> dict[str, Any]:
    """For each gear, "estimated" or its effort by year. A year or spin-up that a table leaves out has
    none."""
    for gear in given.keys() - set(gears):
        raise key_error(path, f"effort.{gear}", "the model has no such gear", f"Use one of {listed(gears)}")
    effort: dict[str, Any] = {}
    for gear in gears:
        value = given.get(gear)
        if value is None:
            fix = f'Add {gear} = "estimated", or a number, or the name of a table of its effort by year'
            raise key_error(path, "effort", f"the gear {gear} has no effort", fix)
        if isinstance(value, Path):
            schedule = read_effort(value, gears)
            if gear not in schedule.by_year:
                raise InputError(value, None, f"it has no effort for {gear}", "Add it, or name another table")
            series = pd.concat(
                [pd.Series({"spin_up": schedule.spin_up[gear]}), schedule.by_year[gear].reindex(years)]
            )
            effort[gear] = {str(year): float(amount) for year, amount in series.fillna(0.0).items()}
        elif isinstance(value, str):
            effort[gear] = value
        elif value < 0:
            raise key_error(path, f"effort.{gear}", "it is negative", "Give zero or more")
        else:
            effort[gear] = dict.fromkeys(["spin_up", *map(str, years)], value)
    return effort
