"""The plain values that define a run. They are stored with it, and compared when it resumes."""

from typing import Any

import numpy as np

from calibrate.posterior.model import Floats

Inputs = dict[str, Any]


def observed_table(inputs: Inputs) -> Floats:
    """Year by source by species, with NaN where there is no observation."""
    sources = [source["values"] for source in inputs["observations"].values()]
    return np.array(
        [
            [
                [values.get(name, {}).get(str(year), np.nan) for name in inputs["species"]]
                for values in sources
            ]
            for year in inputs["years"]
        ]
    )
