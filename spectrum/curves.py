"""The rate arrays that are curves of a few numbers: investment in reproduction, and selection by gears.

Each curve reads multipliers by species from the adjusted arrays, and passes the derivative by its own array
back to their logarithms.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from spectrum.errors import TableError
from spectrum.model import Parts
from spectrum.physiology import Floats, Physiology

Arrays = dict[str, Floats]
CurvePullback = Callable[[Floats], Arrays]


class Investment:
    """psi = maturity x (w / w_inf)^(m - n) up to w_inf, and 1 above it."""

    reads = ("w_inf",)
    writes = "psi"

    def __init__(self, parts: Parts, is_estimated: NDArray[np.bool_]) -> None:
        body, table = parts.physiology, parts.species_table
        self._w = body.grid.w
        self._maturity = body.maturity
        columns = table.reindex(columns=["m", "n", "w_inf", "w_repro_max", "w_max"])
        self._exponent = (columns["m"].fillna(1) - columns["n"].fillna(body.settings.n)).to_numpy(float)[
            :, None
        ]
        for column in ("w_inf", "w_repro_max", "w_max"):  # versions of mizer differ in which they use
            self._w_inf = columns[column].to_numpy(float)[:, None]
            if np.allclose(self._psi(self._w_inf), body.psi, rtol=1e-6, atol=1e-7):
                return
        problem = "this model's investment in reproduction, psi, does not follow from its w_inf"
        raise TableError("priors", "key 'w_inf'", problem, "Remove that prior")

    def _psi(self, w_inf: Floats) -> Floats:
        share = np.minimum(1, (self._w / w_inf) ** self._exponent)
        return np.where(self._w > w_inf, 1.0, self._maturity * share)

    def evaluate(self, arrays: Arrays) -> tuple[Floats, CurvePullback]:
        """psi, and its pullback."""
        psi = self._psi(self._w_inf * arrays["w_inf"][:, None])
        by_log = -self._exponent * np.where(psi < self._maturity, psi, 0.0)
        return psi, lambda bar: {"w_inf": (bar * by_log).sum(axis=1)}

    @staticmethod
    def with_room(body: Physiology) -> Physiology:
        """The same sea, in which fish that stop growing at w_inf can follow it up to the end of the grid."""
        stops = (body.psi[np.arange(body.end.size), body.end - 1] == 1) & (not body.diffuses)
        return replace(body, end=np.where(stops, body.grid.no_w, body.end))


class Selection:
    """Catchability x selectivity, with another l50 and slope in the fisheries whose effort is estimated.

    A sigmoid's rising side is expit(slope x (size - half size)), in length or in ln weight. Any other curve,
    such as a knife edge, has no slope, and `l50` shifts all of it along the grid, by interpolation.
    """

    reads = ("l50", "selectivity_slope")
    writes = "selection"

    def __init__(self, parts: Parts, is_estimated: NDArray[np.bool_]) -> None:
        gears, grid = parts.gears, parts.physiology.grid
        self._own = gears.selection
        self._species = parts.physiology.first.size
        columns = ["sel_func", "l50", "l25", "sigmoidal_weight", "sigmoidal_sigma"]
        table = gears.table.reindex(columns=columns)
        biology = parts.species_table.reindex(columns=["a", "b"]).fillna({"a": 0.01, "b": 3.0})
        a, b = (biology[name].to_numpy(float)[gears.species, None] for name in ("a", "b"))
        l50, l25, weight, sigma = (table[name].to_numpy(float)[:, None] for name in columns[1:])
        by_weight = (table["sel_func"] == "sigmoid_weight").to_numpy()[:, None]
        by_length = table["sel_func"].isin(["sigmoid_length", "double_sigmoid_length"]).to_numpy()[:, None]
        with np.errstate(all="ignore"):
            size = np.where(by_weight, np.log(grid.w), (grid.w / a) ** (1 / b))
            half = np.where(by_weight, np.log(weight), l50)
            slope = np.where(by_weight, sigma, np.log(3) / (l50 - l25))
            rise = expit(slope * (size - half))
            # What multiplies the rise: the catchability, and any falling side. Where the rise is too small to
            # divide by, it is the catchability alone.
            rest = np.where(rise > 1e-100, self._own / rise, np.nan)
            peak = np.fmax.reduce(rest, axis=1, keepdims=True)
        # A saved model's table can be stale, and its curve is then shifted like any other.
        never_rises = (np.nan_to_num(np.diff(rest)) <= 1e-9 * peak).all(axis=1)
        is_sigmoid = (by_weight | by_length)[:, 0] & never_rises & (peak[:, 0] <= 1e3 * self._own.max(axis=1))
        self._sigmoids = rows = np.flatnonzero(is_estimated & is_sigmoid)
        self._size, self._half, self._slope = size[rows], half[rows], slope[rows]
        self._rest = np.where(np.isnan(rest), peak, rest)[rows]
        self._weight_exponent = np.where(by_weight, b, 0.0)[rows]  # 0 marks a sigmoid in length
        self._others = np.flatnonzero(is_estimated & ~is_sigmoid)
        self._bins_per_log_length = b[self._others] / np.log(grid.ratio)
        self._target = gears.species

    @property
    def has_slopes(self) -> bool:
        """Whether any of the estimated fisheries has a sigmoid."""
        return bool(self._sigmoids.size)

    def evaluate(self, arrays: Arrays) -> tuple[Floats, CurvePullback]:
        """The selection by fishery and size, and its pullback."""
        selection = self._own.copy()
        by_l50, by_slope = np.zeros((2, *selection.shape))  # by their logarithms
        l50, slope = (arrays[name][self._target, None] for name in self.reads)
        if (rows := self._sigmoids).size:
            selection[rows], by_l50[rows], by_slope[rows] = self._sigmoid(l50[rows], slope[rows])
        if (rows := self._others).size:
            selection[rows], by_l50[rows] = self._shifted(l50[rows])

        def pullback(bar: Floats) -> Arrays:
            return {
                name: np.bincount(self._target, (bar * slopes).sum(axis=1), self._species)  # type: ignore[misc]
                for name, slopes in zip(self.reads, (by_l50, by_slope), strict=True)
            }

        return selection, pullback

    def _sigmoid(self, l50: Floats, slope: Floats) -> tuple[Floats, Floats, Floats]:
        in_length = self._weight_exponent == 0
        half = np.where(in_length, self._half * l50, self._half + self._weight_exponent * np.log(l50))
        logit = self._slope * slope * (self._size - half)
        rise = expit(logit)
        by_logit = self._rest * rise * (1 - rise)
        half_by_l50 = np.where(in_length, half, self._weight_exponent)
        return self._rest * rise, -by_logit * self._slope * slope * half_by_l50, by_logit * logit

    def _shifted(self, l50: Floats) -> tuple[Floats, Floats]:
        own, rows = self._own, self._others[:, None]
        shift = np.nan_to_num(self._bins_per_log_length * np.log(l50), posinf=1e6, neginf=-1e6)
        place = np.arange(own.shape[1]) - shift
        lower = np.floor(place).astype(np.int64)
        below, above = (own[rows, np.clip(bins, 0, own.shape[1] - 1)] for bins in (lower, lower + 1))
        return below + (place - lower) * (above - below), (below - above) * self._bins_per_log_length
