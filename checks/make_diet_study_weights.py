"""Make runs/diet_data/biology.csv: python checks/make_diet_study_weights.py BIOLOGY_ANNUAL.csv

The annual table of Trijoulet et al. (2019) is not ours to distribute, so the bundled one summarises it:
a smooth trend in each weight at age, and the average maturity.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

TABLE = Path(__file__).parent.parent / "runs" / "diet_data" / "biology.csv"
# A straight trend keeps only a third of the bias that the annual weights cause in OM5. This keeps two thirds.
DEGREE = 4


def trend(weights: pd.Series) -> np.ndarray:
    """The exponential of a polynomial in the year, fitted by Poisson quasi-likelihood.

    That keeps the mean, where least squares on the logs would be dragged down by the few weights near zero.
    """
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(weights)), DEGREE)
    curve = np.full(len(weights), weights.mean())
    for _ in range(30):
        step = np.linalg.solve(basis.T @ (curve[:, None] * basis), basis.T @ (weights.to_numpy() - curve))
        curve = curve * np.exp(basis @ step)
    return curve


if __name__ == "__main__":
    table = pd.read_csv(sys.argv[1]).sort_values(["year", "species", "age"])
    by_age = table.groupby(["species", "age"])
    smooth = table.assign(
        weight_kg=by_age["weight_kg"].transform(trend),
        spawning_weight_kg=by_age["spawning_weight_kg"].transform(trend),
        maturity=by_age["maturity"].transform("mean"),
    )
    smooth.to_csv(TABLE, index=False, float_format="%.6g")
