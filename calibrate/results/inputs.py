"""The plain values that define a run. They are stored with it, and compared when it resumes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from calibrate.posterior.process import Floats

Inputs = dict[str, Any]


def observed_table(inputs: Inputs) -> Floats:
    """Year by source by species. NaN marks no observation, and every source that is not a plain series."""
    tables = [
        series_table(each["values"], inputs["years"], inputs["species"])
        for each in inputs["observations"].values()
    ]
    return np.stack(tables, axis=1)


def series_table(values: dict[str, dict[str, float]], years: Sequence[int], species: Sequence[str]) -> Floats:
    """Year by species, from values that are stored by species and then by year."""
    return np.array([[values.get(name, {}).get(str(year), np.nan) for name in species] for year in years])
