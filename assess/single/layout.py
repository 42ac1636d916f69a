"""Where each state and each fixed effect of a model lies in the engine's vectors."""

from dataclasses import dataclass

import numpy as np

from assess.single.configuration import UNUSED, Configuration, Recruitment
from assess.single.stock import Integers, Stock

# SAM's names, in the order in which it prints them.
FAMILIES = (
    "logFpar",
    "logQpow",
    "logSdLogFsta",
    "logSdLogN",
    "logSdLogObs",
    "transfIRARdist",
    "rec_pars",
    "itrans_rho",
    "logScale",
    "logSdLogScale",
)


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


def observed_cells(stock: Stock, configuration: Configuration) -> np.ndarray:
    """Which values enter the likelihood, fleet by year by age."""
    observed = np.array([fleet.values > 0 for fleet in stock.fleets])
    observed[0] &= configuration.f_state != UNUSED
    return observed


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


def arrange_states(stock: Stock, configuration: Configuration) -> States:
    years, ages = stock.catch.values.shape
    f_rank, f_ages = _ranks(configuration.f_state)
    walk_keys, rows = np.full(ages, UNUSED), np.zeros(0, np.int64)
    if configuration.scale_walk is not None:
        rows = scaled_rows(stock, configuration)[1]
        # A walk has a flat prior, so one that no catch bears on would have no mode.
        seen = configuration.scale_walk[observed_cells(stock, configuration)[0, rows].any(axis=0)]
        walk_keys = np.where(np.isin(configuration.scale_walk, seen), configuration.scale_walk, UNUSED)
    walk_rank, walk_ages = _ranks(walk_keys)

    counts = np.full(years, len(f_ages) + ages)
    counts[rows] += len(walk_ages)
    ends = counts.cumsum()[:, None]
    starts = ends - counts[:, None]
    scale_at_age = np.full((years, ages), UNUSED)
    scale_at_age[rows] = np.where(walk_rank == UNUSED, UNUSED, starts[rows] + len(f_ages) + walk_rank)
    return States(
        size=int(counts.sum()),
        f=starts + np.arange(len(f_ages)),
        n=ends - ages + np.arange(ages),
        f_at_age=np.where(f_rank == UNUSED, UNUSED, starts + f_rank),
        walks=starts[rows] + len(f_ages) + np.arange(len(walk_ages)),
        scale_at_age=scale_at_age,
        f_ages=f_ages,
        walk_ages=walk_ages,
    )


def _ranks(keys: Integers) -> tuple[Integers, Integers]:
    """Keys renumbered from 0 without gaps, and the first place of each."""
    distinct, first = np.unique(keys, return_index=True)
    used = distinct != UNUSED
    return np.where(keys == UNUSED, UNUSED, np.searchsorted(distinct[used], keys)), first[used]


class Effects:
    """The fixed effects that something in the likelihood depends on. A key without data gets none."""

    def __init__(self, stock: Stock, configuration: Configuration, states: States) -> None:
        observed = observed_cells(stock, configuration)
        seen = observed.sum(axis=1) > 0
        # A gap between ages counts when one year has values on both sides of it.
        below = observed.cumsum(axis=2)
        spanned = ((below > 0) & (below < below[..., -1:]))[..., :-1].any(axis=1)
        walking = configuration.scale_variance is not None and len(states.walks) > 1
        keys = {
            "logFpar": configuration.catchability[1:][seen[1:]],
            "logQpow": configuration.power[1:][seen[1:]],
            "logSdLogFsta": configuration.f_variance[states.f_ages],
            "logSdLogN": configuration.n_variance,
            "logSdLogObs": configuration.observation_variance[seen],
            "transfIRARdist": configuration.age_distance[
                spanned & np.c_[list(configuration.correlated_ages)]
            ],
            "rec_pars": [] if configuration.recruitment == Recruitment.RANDOM_WALK else [0, 1],
            "itrans_rho": [0] if configuration.f_correlation and len(states.f_ages) > 1 else [],
            "logScale": scale_keys(stock, configuration)[observed[0]],
            "logSdLogScale": np.asarray(configuration.scale_variance)[states.walk_ages] if walking else [],
        }
        self.keys = {family: np.setdiff1d(np.array(keys[family], np.int64), [UNUSED]) for family in FAMILIES}
        self.members = [(family, int(key)) for family in FAMILIES for key in self.keys[family]]
        self.names = tuple(effect_name(family, key) for family, key in self.members)
        self._first = dict(zip(FAMILIES, np.cumsum([0, *map(len, self.keys.values())]), strict=False))

    def index(self, family: str, keys: Integers | int) -> Integers:
        """The places in θ of keys of one family; UNUSED for a key that has no parameter."""
        known = self.keys[family]
        place = np.searchsorted(known, keys)
        return np.where(np.append(known, -2)[place] == keys, self._first[family] + place, UNUSED)


def effect_name(family: str, key: int) -> str:
    return f"{family}[{key}]"
