"""The figure that kinds of observation share: observed points beside the model's intervals, by species."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from calibrate.posterior.process import Floats
from shoalfit.pages.figures import BLUE, add_legend, panel_grid

_SHARES = {"q10": 0.1, "median": 0.5, "q90": 0.9}


def modelled_columns(column: str, draws: Floats) -> dict[str, Floats]:
    """The median and the 10-90% range of draw by row, as columns to set beside the observed one."""
    return {f"modelled_{column}_{name}": np.quantile(draws, share, axis=0) for name, share in _SHARES.items()}


def point_panels(
    rows: pd.DataFrame,
    species: Sequence[str],
    given: str,
    fitted: str,
    given_label: str,
    fitted_label: str,
    sideways: bool = False,
) -> Figure:
    """A panel for each of those species that has rows.

    `rows` has the `modelled_columns` of the column `fitted`. That column goes up, or across if `sideways`.
    """
    by_species = {name: own for name in species if len(own := rows[rows["species"] == name])}
    order = slice(None, None, -1 if sideways else 1)
    figure, panels = panel_grid(list(by_species), *(given_label, fitted_label)[order])
    for axes, own in zip(panels, by_species.values(), strict=True):
        low, median, high = (own[f"modelled_{fitted}_{name}"] for name in _SHARES)
        (axes.hlines if sideways else axes.vlines)(own[given], low, high, color=BLUE)
        axes.plot(
            *(own[given], median)[order], "s", markersize=4, color=BLUE, label="Model: median and 10-90%"
        )
        axes.plot(*(own[given], own[fitted])[order], "ko", markersize=3, label="Observed")
        axes.update_datalim([(0, 0)], updatex=sideways)
        axes.autoscale_view()
        if own[given].nunique() == 1 and not sideways:
            axes.set_xticks(own[given][:1])
    add_legend(figure)
    return figure
