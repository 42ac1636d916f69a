"""The biology and selectivity that advice assumes for the years ahead."""

from dataclasses import fields

import numpy as np

from assess.engine import Array
from assess.single.assessment import Assessment
from assess.single.stock import Biology, Integers

RECENT_YEARS = 5
_OF_CATCH = ("catch_weight", "landed_fraction", "landing_weight", "discard_weight")


def mean_biology(biology: Biology, rows: slice | Integers) -> Biology:
    """Means at age over some years, without the values that are missing."""
    return Biology(**{name: _mean_at_age(table, rows) for name, table in vars(biology).items()})


def recent_biology(biology: Biology) -> Biology:
    """Means at age over the last five years. Those of the catch leave out the last, which often has none."""
    means = {}
    for name, table in vars(biology).items():
        if name in _OF_CATCH:
            means[name] = _mean_at_age(table[:-1], slice(1 - RECENT_YEARS, None))
        else:
            means[name] = _mean_at_age(table, slice(-RECENT_YEARS, None))
    return Biology(**means)


def _mean_at_age(table: Array, rows: slice | Integers) -> Array:
    """For each age the mean of the known values in those rows, or else the latest known value, or else 0."""
    means = np.zeros(table.shape[1])
    for age, series in enumerate(table.T):
        for values in (series[rows], series[np.isfinite(series)][-1:]):
            if np.isfinite(values).any():
                means[age] = np.nanmean(values)
                break
    return means


def biology_of_year(assessment: Assessment, year: int, otherwise: Biology) -> Biology:
    """The biology at age in a year of the assessment or after it.

    A process gives its own estimate or projection. A table gives its value if it has one for that year.
    """
    stock = assessment.stock
    row = year - stock.years[0]
    values = {}
    for name in (table.name for table in fields(Biology)):
        table = assessment.fields.get(name, getattr(stock.biology, name))
        if name not in assessment.fields and stock.later_biology is not None:
            table = np.vstack([table, getattr(stock.later_biology, name)])
        known = table[row] if row < len(table) else np.nan
        values[name] = np.where(np.isfinite(known), known, getattr(otherwise, name))
    return Biology(**values)
