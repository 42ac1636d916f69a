"""Make runs/diet_data/biology.csv: python checks/make_diet_study_weights.py BIOLOGY_ANNUAL.csv

The annual table of Trijoulet et al. (2019) is not ours to distribute, so the bundled one holds a summary of it:
an exponential trend in each weight at age, and the average maturity.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq

TABLE = Path(__file__).parent.parent / "runs" / "diet_data" / "biology.csv"


def trend(weights: pd.Series) -> np.ndarray:
    """The exponential curve with the same mean, and the same centre of mass in time, as the weights.

    A straight line through their logs would be dragged down by the few weights near zero.
    """
    time = np.linspace(-1, 1, len(weights))
    centre = np.average(time, weights=weights)
    slope = brentq(lambda b: np.average(time, weights=np.exp(b * time)) - centre, -5, 5)
    curve = np.exp(slope * time)
    return curve * weights.mean() / curve.mean()


if __name__ == "__main__":
    table = pd.read_csv(sys.argv[1]).sort_values(["year", "species", "age"])
    by_age = table.groupby(["species", "age"])
    smooth = table.assign(
        weight_kg=by_age["weight_kg"].transform(trend),
        spawning_weight_kg=by_age["spawning_weight_kg"].transform(trend),
        maturity=by_age["maturity"].transform("mean"),
    )
    smooth.to_csv(TABLE, index=False, float_format="%.6g")
