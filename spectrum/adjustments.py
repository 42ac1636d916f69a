"""Every parameter of the biology that can be estimated, and what it does to the rate arrays.

A parameter multiplies some named arrays by a factor. The engine gives derivatives by their logarithms, so
the pullback follows from the declaration. Besides the rate arrays of `Physiology`, a parameter can act on
an array of ones, which a curve in `curves` or the caller reads, such as "l50" or "recruits". To add a
parameter, add a line to `ADJUSTMENTS`.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from spectrum.curves import Arrays, Investment, Selection
from spectrum.errors import TableError
from spectrum.model import Parts
from spectrum.physiology import Floats

FLAT_BELOW = 0.5  # grams: `growth_slope` treats lighter fish as if they had this weight

_BY_SIZE = ("search", "max_intake", "metabolism", "external_encounter", "background_mortality")
_ENERGY = ("search", "max_intake", "metabolism", "external_encounter")


@dataclass(frozen=True)
class Adjustment:
    """A parameter that multiplies the arrays in `scales` by its value.

    With a `log_base`, the factor is base^value instead. The base may differ by species and size.
    """

    name: str
    label: str
    scales: tuple[str, ...]
    log_base: Callable[[Parts], Floats | float] | None = None
    axes: tuple[str, ...] = ("species",)
    unit: str = ""
    neutral: float | None = 1.0  # the value that changes nothing, if there is one
    lowest: float = 0.0
    highest: float = np.inf
    columns: tuple[str, ...] = ()  # of the species table, which the same factor keeps true
    earlier: str | None = None  # of a yearly parameter: the one that holds its values before the first year


def _log_weight_over_maturity(parts: Parts) -> Floats:
    w_mat = parts.species_table["w_mat"].to_numpy(float)[:, None]
    return np.log(np.maximum(parts.physiology.grid.w, FLAT_BELOW) / w_mat)


def _natural(parts: Parts) -> float:
    return 1.0


_DECLARED = (
    Adjustment("growth", "Growth multiplier", _ENERGY, columns=("gamma", "h", "ks", "k", "E_ext")),
    Adjustment(
        "growth_slope",
        "Exponent of the growth multiplier's change with weight",
        _ENERGY,
        _log_weight_over_maturity,
        neutral=0.0,
        lowest=-np.inf,
    ),
    Adjustment("search", "Search multiplier", ("search",), columns=("gamma",)),
    Adjustment(
        "background_mortality",
        "Background mortality multiplier",
        ("background_mortality",),
        columns=("z0", "z_ext"),
    ),
    Adjustment("w_inf", "Asymptotic weight multiplier", ("w_inf",), columns=("w_inf", "w_repro_max")),
    Adjustment("l50", "Multiplier on the length at half selection", ("l50",)),
    Adjustment("selectivity_slope", "Multiplier on the slope of selection", ("selectivity_slope",)),
    Adjustment("r_max", "R_max multiplier", ("r_max",)),
    Adjustment(
        "reproduction_level",
        "Steady recruitment as a share of R_max",
        ("reproduction_level",),
        neutral=None,
        highest=1.0,
    ),
    Adjustment(
        "early_recruitment_deviation",
        "Log recruitment deviation before the first year",
        ("early_recruits",),
        _natural,
        axes=("early_year", "species"),
        neutral=0.0,
        lowest=-np.inf,
    ),
    Adjustment(
        "recruitment_deviation",
        "Log recruitment deviation",
        ("recruits",),
        _natural,
        axes=("year", "species"),
        neutral=0.0,
        lowest=-np.inf,
        earlier="early_recruitment_deviation",
    ),
)
ADJUSTMENTS = {adjustment.name: adjustment for adjustment in _DECLARED}

# From the derivatives by the adjusted arrays, as `Engine.by_rates` gives them, to those by the parameters.
AdjustmentPullback = Callable[[Arrays], Arrays]


class Adjuster:
    """Applies some of the `ADJUSTMENTS` to one model.

    `is_estimated` says for each fishery whether its effort is estimated; only those change their selection.
    """

    def __init__(self, parts: Parts, names: Collection[str], is_estimated: NDArray[np.bool_]) -> None:
        self.adjustments = tuple(each for each in _DECLARED if each.name in names)
        self._log_bases = {each.name: each.log_base(parts) for each in self.adjustments if each.log_base}
        changed = {array for each in self.adjustments for array in each.scales}
        body = parts.physiology
        if "w_inf" in changed:
            body = Investment.with_room(body)
        self.parts = parts._replace(physiology=body)  # what the adjusted arrays belong to
        curves = [kind for kind in (Investment, Selection) if changed.intersection(kind.reads)]
        self._curves = [kind(parts, is_estimated) for kind in curves]
        self._refuse_idle(changed, is_estimated)
        self._absent = {name for name in _BY_SIZE if getattr(body, name) is None}
        self._own: Arrays = {
            name: getattr(body, name) for name in changed.intersection(_BY_SIZE) - self._absent
        }
        # The rate arrays that change, for which the pullback needs derivatives.
        self.rates = frozenset([*self._own, *(curve.writes for curve in self._curves)])
        self._own |= {name: np.ones(body.first.size) for curve in self._curves for name in curve.reads}

    def _refuse_idle(self, changed: set[str], is_estimated: NDArray[np.bool_]) -> None:
        for name in changed.intersection(Selection.reads):
            if not is_estimated.any():
                problem = "it changes the gears whose effort is estimated, and there is none"
                raise TableError("priors", f"key '{name}'", problem, "Remove that prior")
        for curve in self._curves:
            if "selectivity_slope" in changed and isinstance(curve, Selection) and not curve.has_slopes:
                problem = "no gear whose effort is estimated has a sigmoid selectivity"
                fix = "Set their sel_func to sigmoid_length, or remove that prior"
                raise TableError("priors", "key 'selectivity_slope'", problem, fix)

    def apply(self, values: Mapping[str, Floats]) -> tuple[Arrays, AdjustmentPullback]:
        """The arrays that these values change, and their pullback. A parameter without a value is skipped."""
        if not self.adjustments:
            return {}, lambda bars: {}
        arrays = dict(self._own)
        present = [each for each in self.adjustments if each.name in values]
        for each in present:
            factor = values[each.name][:, None] if each.scales[0] in _BY_SIZE else values[each.name]
            if each.log_base:
                factor = np.exp(factor * self._log_bases[each.name])
            for name in each.scales:
                if name not in self._absent:
                    arrays[name] = arrays.get(name, 1.0) * factor
        curve_pullbacks = {}
        for curve in self._curves:
            arrays[curve.writes], curve_pullbacks[curve.writes] = curve.evaluate(arrays)
        divisors = {each.name: values[each.name].copy() for each in present if not each.log_base}

        def pullback(bars: Arrays) -> Arrays:
            bars, found = dict(bars), {}
            for name, through_curve in curve_pullbacks.items():
                bars |= through_curve(bars[name])
            for each in present:
                first, *others = (bars[name] for name in each.scales if name not in self._absent)
                bar = sum(others, first) * self._log_bases.get(each.name, 1.0)
                found[each.name] = bar.sum(axis=1) if each.scales[0] in _BY_SIZE else bar
            for name, value in divisors.items():
                found[name] = np.divide(found[name], value, out=np.zeros(value.shape), where=value != 0)
            return found

        return arrays, pullback

    def adjusted_parts(self, values: Mapping[str, Floats]) -> Parts:
        """The model with these values in its rate arrays, its gears' selection and its species table."""
        arrays, _ = self.apply(values)
        table = self.parts.species_table.copy()
        for each in self.adjustments:
            for column in table.columns.intersection(list(each.columns)):
                table[column] = table[column] * values[each.name]
        if "w_inf" in arrays:
            table["w_max"] = np.fmax(table["w_max"], table["w_max"] * arrays["w_inf"])
        body = replace(self.parts.physiology, **{name: arrays[name] for name in self.rates - {"selection"}})  # type: ignore[arg-type]
        gears = replace(self.parts.gears, selection=arrays.get("selection", self.parts.gears.selection))
        return self.parts._replace(physiology=body, gears=gears, species_table=table)
