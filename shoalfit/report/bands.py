"""Medians and 10-90% bands over draws, as tables and in figures."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from calibrate.posterior.model import Floats
from shoalfit.pages.figures import BLUE, Axes

SHARES = {"q10": 0.1, "median": 0.5, "q90": 0.9}
BAND = "median and 10-90% band"


def quantiles(draws: Floats) -> Floats:
    """The three quantiles replace the first axis. NaN draws are left out."""
    with warnings.catch_warnings(action="ignore"):  # for cells that are NaN in every draw
        quantile = np.nanquantile if np.isnan(draws).any() else np.quantile
        return quantile(draws.astype(float), list(SHARES.values()), axis=0)


def cells(**axes: Sequence[Any]) -> pd.DataFrame:
    """A row for each element of an array with those axes, in the order of `ravel`."""
    return pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)


def columns(name: str, band: Floats) -> dict[str, Floats]:
    return {f"{name}_{suffix}": values.ravel() for suffix, values in zip(SHARES, band, strict=True)}


def draw_band(
    axes: Axes, x: Sequence[float] | Floats, band: Floats, label: str | None = None, colour: str = BLUE
) -> None:
    axes.fill_between(x, band[0], band[2], color=colour, alpha=0.25, linewidth=0)
    axes.plot(x, band[1], color=colour, label=label, marker="_" if len(x) == 1 else None)
