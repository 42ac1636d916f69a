"""The fixed effects of a model, under SAM's names, and where each lies in the engine's vector."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from assess.single.cells import Cells, fleet_columns
from assess.single.configuration import UNUSED, Configuration, Correlation, Recruitment
from assess.single.layout import States, scale_keys
from assess.single.stock import Integers, Stock


class FieldFamilies(NamedTuple):
    """The names of the parameters of one field of biology."""

    smoothing: str
    sd: str
    mean: str
    noise: str


FIELD_FAMILIES = {
    "stock_weight": FieldFamilies("logPhiSW", "logSdProcLogSW", "meanLogSW", "logSdLogSW"),
    "catch_weight": FieldFamilies("logPhiCW", "logSdProcLogCW", "meanLogCW", "logSdLogCW"),
    "maturity": FieldFamilies("logPhiMO", "logSdProcLogitMO", "meanLogitMO", "logSdMO"),
    "natural_mortality": FieldFamilies("logPhiNM", "logSdProcLogNM", "meanLogNM", "logSdLogNM"),
}


def effect_name(family: str, key: int) -> str:
    return f"{family}[{key}]"


class Effects:
    """The fixed effects that something in the likelihood depends on. A key without data gets none."""

    def __init__(self, stock: Stock, configuration: Configuration, cells: Cells, states: States) -> None:
        used = _keys_in_use(stock, configuration, cells, states)
        self.keys = {
            family: np.setdiff1d(np.array(keys, np.int64), [UNUSED]) for family, keys in used.items()
        }
        self.members = [(family, int(key)) for family, keys in self.keys.items() for key in keys]
        self.names = tuple(effect_name(family, key) for family, key in self.members)
        self._first = dict(zip(self.keys, np.cumsum([0, *map(len, self.keys.values())]), strict=False))

    def index(self, family: str, keys: Integers | int) -> Integers:
        """The places in θ of keys of one family; UNUSED for a key that has no parameter."""
        known = self.keys[family]
        place = np.searchsorted(known, keys)
        return np.where(np.append(known, -2)[place] == keys, self._first[family] + place, UNUSED)

    def all_of(self, family: str) -> Integers:
        """The places in θ of a whole family."""
        return self.index(family, self.keys[family])


def recruitment_periods(configuration: Configuration, years: Integers) -> Integers:
    """Under constant recruitment, the key of each year's mean: the number of breaks before that year."""
    return np.searchsorted(np.sort(configuration.recruitment_breaks), years)


def unstructured_keys(stock: Stock, configuration: Configuration) -> dict[int, Integers]:
    """For each "US" fleet a matrix over its ages, with the keys of sigmaObsParUS below the diagonal."""
    keys = {}
    first = 0
    for fleet in sorted(configuration.unstructured):
        size = len(fleet_columns(stock, configuration, fleet))
        count = size * (size - 1) // 2
        keys[fleet] = np.full((size, size), UNUSED)
        keys[fleet][np.tril_indices(size, -1)] = first + np.arange(count)
        first += count
    return keys


def _keys_in_use(
    stock: Stock, configuration: Configuration, cells: Cells, states: States
) -> dict[str, ArrayLike]:
    observed = cells.observed
    seen = observed.any(axis=1)
    # A gap between ages counts when one year has values on both sides of it.
    below = observed.cumsum(axis=2)
    spanned = ((below > 0) & (below < below[..., -1:]))[..., :-1].any(axis=1)
    walking = configuration.scale_variance is not None and len(states.walks) > 1
    f_states = len(states.f_ages)
    separable = configuration.f_correlation == Correlation.SEPARABLE
    has_rho = configuration.f_correlation in (Correlation.EQUAL, Correlation.AUTOREGRESSIVE) and f_states > 1
    # Key 0 is that of the pattern by age, which a single F state lacks, and key 1 that of the level.
    separable_keys = ([0, 1] if f_states > 1 else [1]) if separable else []
    tag_kinds = stock.tags.kind if stock.tags else np.zeros(0, np.int64)
    keys: dict[str, ArrayLike] = {
        "logFpar": cells.catchability[seen],
        "logQpow": cells.power[seen],
        "logSdLogFsta": [] if separable else configuration.f_variance[states.f_ages],
        "logSdLogN": configuration.n_variance,
        "logSdLogObs": cells.variance[observed],
        "transfIRARdist": configuration.age_distance[spanned & np.c_[list(configuration.correlated_ages)]],
        "sigmaObsParUS": _observed_pairs(stock, configuration, cells),
        "rec_pars": _recruitment_keys(stock, configuration),
        "itrans_rho": [0] if has_rho else [],
        "logScale": scale_keys(stock, configuration)[observed[0]],
        "logSdLogScale": np.asarray(configuration.scale_variance)[states.walk_ages] if walking else [],
        "logitReleaseSurvival": tag_kinds,
        "logitRecapturePhi": tag_kinds,
        "sepFalpha": np.arange(f_states if separable else 0),
        "sepFlogitRho": separable_keys,
        "sepFlogSd": separable_keys,
        "predVarObs": cells.link[observed],
        "logXtraSd": cells.extra[observed],
    }
    for table, process in configuration.processes.items():
        families = FIELD_FAMILIES[table]
        keys[families.smoothing] = np.arange(3 if process.smooth_plus_group else 2)
        keys[families.sd] = [0]
        keys[families.mean] = process.mean
        keys[families.noise] = process.variance[(getattr(stock.biology, table) >= 0).any(axis=0)]
    return keys


def _recruitment_keys(stock: Stock, configuration: Configuration) -> Integers:
    if configuration.recruitment == Recruitment.CONSTANT:
        return recruitment_periods(configuration, stock.years[1:])
    counts = {Recruitment.RANDOM_WALK: 0, Recruitment.SMOOTH_HOCKEY_STICK: 3}
    return np.arange(counts.get(configuration.recruitment, 2))


def _observed_pairs(stock: Stock, configuration: Configuration, cells: Cells) -> list[int]:
    """The keys of sigmaObsParUS whose two ages have been observed in the same year."""
    used = []
    for fleet, keys in unstructured_keys(stock, configuration).items():
        observed = cells.observed[fleet][:, fleet_columns(stock, configuration, fleet)]
        used += keys[observed.T @ observed].tolist()
    return used
