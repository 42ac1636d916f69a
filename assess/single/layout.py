"""Where each state of a model lies in the engine's vector."""

from dataclasses import dataclass

import numpy as np

from assess.single.cells import Cells
from assess.single.configuration import UNUSED, Configuration
from assess.single.stock import Integers, Stock

# A field of biology runs this many years beyond its table. Its precision depends on the size of its grid,
# so the number is part of SAM's model.
YEARS_AHEAD = 10


@dataclass(frozen=True)
class States:
    """Indices in the state vector, which runs year by year so that the Hessian is a band."""

    size: int
    f: Integers  # year by F state
    n: Integers  # year by age
    f_at_age: Integers  # year by age; UNUSED where F is 0
    walks: Integers  # scaled year by walk
    scale_at_age: Integers  # year by age; UNUSED where no walk applies
    f_ages: Integers  # the youngest age of each F state, as a column
    walk_ages: Integers  # likewise, of each walk
    missing: Integers  # fleet by year by age; UNUSED but for the missing observations that are states
    fields: dict[str, Integers]  # year by age from the model's first year; UNUSED outside the field's years
    year_ends: Integers  # one past each year's last state, the fields' further years included


def scaled_rows(stock: Stock, configuration: Configuration) -> tuple[Integers, Integers]:
    """The scaled years that have not been peeled away: their places in that list, and among the years."""
    listed = np.array(configuration.scaled_years, np.int64)
    kept = np.flatnonzero((listed >= stock.catch.years[0]) & (listed <= stock.catch.years[1]))
    kept = kept[np.argsort(listed[kept])]
    return kept, listed[kept] - stock.years[0]


def scale_keys(stock: Stock, configuration: Configuration) -> Integers:
    """The key of the fixed misreporting factor of each year and age."""
    keys = np.full(stock.catch.values.shape, UNUSED)
    if configuration.scale is not None:
        listed, rows = scaled_rows(stock, configuration)
        keys[rows] = configuration.scale[listed]
    return keys


def table_rows(stock: Stock, table: str) -> range:
    """The rows of the model's years that a table of biology covers."""
    if table != "catch_weight":
        return range(len(stock.years))
    given = np.flatnonzero(np.isfinite(stock.biology.catch_weight).any(axis=1))
    rows = np.append(given, np.array(stock.catch.years) - stock.years[0])
    return range(rows.min(), rows.max() + 1)


def arrange_states(stock: Stock, configuration: Configuration, cells: Cells) -> States:
    """Within a year the order is F, misreporting, missing observations, fields of biology, and N."""
    years, ages = stock.catch.values.shape
    f_rank, f_ages = _ranks(configuration.f_state)
    walk_keys = np.full(ages, UNUSED)
    scaled = np.zeros(0, np.int64)
    if configuration.scale_walk is not None:
        scaled = scaled_rows(stock, configuration)[1]
        # A walk has a flat prior, so one that no catch bears on would have no mode.
        seen = configuration.scale_walk[cells.observed[0, scaled].any(axis=0)]
        walk_keys = np.where(np.isin(configuration.scale_walk, seen), configuration.scale_walk, UNUSED)
    walk_rank, walk_ages = _ranks(walk_keys)

    all_years = years + (YEARS_AHEAD if configuration.processes else 0)

    def in_years(rows: Integers | range, pattern: np.ndarray) -> np.ndarray:
        table = np.zeros((all_years, pattern.shape[-1]), bool)
        table[rows] = pattern
        return table

    # Which states exist, as one table of year by place for each kind. They are then numbered row by row.
    exists = {
        "f": in_years(range(years), np.ones(len(f_ages), bool)),
        "walks": in_years(scaled, np.ones(len(walk_ages), bool)),
        "missing": in_years(range(years), cells.imputed.swapaxes(0, 1).reshape(years, -1)),
    }
    for table in configuration.processes:
        rows = table_rows(stock, table)
        exists[table] = in_years(range(rows.start, rows.stop + YEARS_AHEAD), np.ones(ages, bool))
    exists["n"] = in_years(range(years), np.ones(ages, bool))
    joined = np.hstack(list(exists.values()))
    numbered = np.where(joined, joined.cumsum().reshape(joined.shape) - 1, UNUSED)
    edges = np.cumsum([table.shape[1] for table in exists.values()])
    index = dict(zip(exists, np.hsplit(numbered, edges[:-1]), strict=True))

    def by_age(kind: str, rank: Integers) -> Integers:
        return np.c_[index[kind], np.full(all_years, UNUSED)][:years, rank]

    return States(
        size=int(joined.sum()),
        f=index["f"][:years],
        n=index["n"][:years],
        f_at_age=by_age("f", f_rank),
        walks=index["walks"][scaled],
        scale_at_age=by_age("walks", walk_rank),
        f_ages=f_ages,
        walk_ages=walk_ages,
        missing=index["missing"][:years].reshape(years, -1, ages).swapaxes(0, 1),
        fields={table: index[table] for table in configuration.processes},
        year_ends=joined.sum(axis=1).cumsum(),
    )


def _ranks(keys: Integers) -> tuple[Integers, Integers]:
    """Keys renumbered from 0 without gaps, and the first place of each."""
    distinct, first = np.unique(keys, return_index=True)
    used = distinct != UNUSED
    return np.where(keys == UNUSED, UNUSED, np.searchsorted(distinct[used], keys)), first[used]
