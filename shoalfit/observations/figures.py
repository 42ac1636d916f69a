"""The figure that kinds of observation share: observed points beside the model's intervals, by species."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from calibrate.posterior.process import Floats
from shoalfit.pages.figures import BLUE, add_legend, panel_grid

_SHARES = {"p10": 0.1, "median": 0.5, "p90": 0.9}


def modelled_columns(column: str, draws: Floats) -> dict[str, Floats]:
    """The median and the 10-90% range of draw by row, as columns to set beside the observed one."""
    return {f"modelled_{column}_{name}": np.quantile(draws, share, axis=0) for name, share in _SHARES.items()}


def point_panels(rows: pd.DataFrame, x: str, y: str, xlabel: str, ylabel: str) -> Figure:
    """A panel for each species. `rows` has the `modelled_columns` of `y`."""
    by_species = dict(list(rows.groupby("species", sort=False)))
    figure, panels = panel_grid(list(map(str, by_species)), xlabel, ylabel)
    for axes, own in zip(panels, by_species.values(), strict=True):
        low, median, high = (own[f"modelled_{y}_{name}"] for name in _SHARES)
        reach = [median - low, high - median]
        axes.errorbar(
            own[x], median, reach, fmt="s", markersize=3, color=BLUE, label="Model: median and 10-90%"
        )
        axes.plot(own[x], own[y], "ko", markersize=3, label="Observed")
        axes.set_ylim(0, 1.1 * max(high.max(), own[y].max()))
    add_legend(figure)
    return figure
