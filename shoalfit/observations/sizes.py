"""Ranges of size, and sums over the model's size bins."""

from collections.abc import Iterable
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, NonNegativeFloat, model_validator

import spectrum
from calibrate.names import Names, listed
from calibrate.posterior.process import Floats
from calibrate.schema import Section, invalid
from shoalfit.observations.kind import Reading, Stored
from shoalfit.sea.outputs import GRAMS_PER_TONNE
from spectrum.model import parts_of

# One size for all species, one for each species named, or the name of a column of the species table.
Limit = NonNegativeFloat | dict[str, NonNegativeFloat] | str | None
_LIMITS = ("min_w", "max_w", "min_l", "max_l")


class SizeRange(Section):
    """The keys that confine an observation to some sizes, in grams or centimetres, and to a time of year."""

    min_w: Limit = None
    max_w: Limit = None
    min_l: Limit = None
    max_l: Limit = None
    time: float | None = Field(default=None, ge=0, lt=1)  # as a share of the year

    @model_validator(mode="after")
    def _check_one_measure(self) -> Self:
        if {"min_w", "max_w"} & self.model_fields_set and {"min_l", "max_l"} & self.model_fields_set:
            raise invalid(
                "the range has both weights and lengths", "Give min_w and max_w, or min_l and max_l"
            )
        return self

    def limits(self, reading: Reading) -> dict[str, dict[str, float]]:
        """By key, then by species. A species that is left out has no such limit."""
        limits = {
            key: _by_species(reading, key, limit)
            for key in _LIMITS
            if (limit := getattr(self, key)) is not None
        }
        for low, high in (("min_w", "max_w"), ("min_l", "max_l")):
            for species, smallest in limits.get(low, {}).items():
                if smallest >= limits.get(high, {}).get(species, np.inf):
                    raise reading.error(
                        low, f"the range of {species} is empty", f"Make {low} less than {high}"
                    )
        return limits


def _by_species(reading: Reading, key: str, limit: float | dict[str, float] | str) -> dict[str, float]:
    table = reading.size_spectrum(key).species_table
    if isinstance(limit, str):
        numeric = table.select_dtypes("number")
        if limit not in numeric:
            fix = f"Give a number, or one of {listed(numeric.columns, 40)}"
            raise reading.error(key, f"the species table has no column '{limit}'", fix)
        return {
            str(name): float(size)
            for name, size in zip(table.species, table[limit], strict=True)
            if size >= 0
        }
    if isinstance(limit, dict):
        names = Names(reading.species)
        for written in limit:
            if names.find(written) is None:
                raise reading.error(
                    key, f"'{written}' is not a species", f"Use one of {listed(reading.species)}"
                )
        return {str(names.find(written)): size for written, size in limit.items()}
    return dict.fromkeys(reading.species, limit)


def output_by_size(gear: str | None, time: float | None) -> str:
    """The name of the output that holds the tonnes in each bin: of a gear's catch, or else of the stock."""
    name = "biomass_by_size" if gear is None else f"catch_by_size:{gear}"
    return name if time is None else f"{name}@{time:g}"


def weight_at_length(sea: spectrum.Model, species: str, length_cm: Floats | float) -> Floats:
    """In grams, as a length^b."""
    row = sea.species_table.set_index("species").loc[species]
    return np.asarray(row["a"] * np.asarray(length_cm, float) ** row["b"])


def check_lengths_are_known(reading: Reading, species: list[str], key: str | None) -> None:
    """A default relation of weight to length would put fish in the wrong classes without any sign."""
    sea = reading.size_spectrum(key or "quantity")
    assumed = sea.defaulted.reindex(columns=["a", "b"], fill_value=False).any(axis=1).to_numpy()
    missing = sea.species_table.reindex(columns=["a", "b"]).isna().any(axis=1).to_numpy()
    if unknown := [
        name for name, bad in zip(sea.species, assumed | missing, strict=True) if bad and name in species
    ]:
        fix = "Give the columns a and b of the species table (grams = a cm^b)"
        raise reading.error(key, f"it needs the weight at length of {listed(unknown)}", fix)


def share_below(sea: spectrum.Model, grams: Floats | float) -> Floats:
    """For each bin, the share of it that lies below that weight. The weights' axes come first."""
    with np.errstate(divide="ignore"):
        reach = np.log(np.asarray(grams, float)[..., None] / sea.w)
    return np.clip(reach / np.log1p(sea.dw / sea.w), 0, 1)


def shares_in_range(sea: spectrum.Model, stored: Stored) -> Floats:
    """Species by bin: how much of each bin a stored source counts.

    A range of weight takes whole bins, from the first at or above min_w, as mizer's biomass_cutoff does.
    A range of length cuts bins where it ends, since a bin can be wider than a class of length.
    """
    shares = np.ones((len(sea.species), sea.w.size))
    for row, species in zip(shares, sea.species, strict=True):
        limit = {key: stored[key][species] for key in _LIMITS if species in stored.get(key, {})}
        row *= (sea.w >= limit.get("min_w", 0)) & (sea.w < limit.get("max_w", np.inf))
        if "max_l" in limit:
            row *= share_below(sea, weight_at_length(sea, species, limit["max_l"]))
        if "min_l" in limit:
            row -= share_below(sea, weight_at_length(sea, species, limit["min_l"]))
    return shares


def observable_bins(reading: Reading, gear: str | None) -> NDArray[np.bool_]:
    """Species by bin: where the model can have fish, and the gear, if there is one, can catch them.

    An observation of the other bins alone would be predicted as zero, whatever the parameters.
    """
    parts = parts_of(reading.size_spectrum("quantity"))
    body, gears = parts.physiology, parts.gears
    observable = body.alive.copy()
    if not body.diffuses and "w_inf" not in reading.estimated:
        has_stopped_growing = np.logical_or.accumulate(body.alive & (body.psi >= 1), axis=1)
        observable[:, 1:] &= ~has_stopped_growing[:, :-1]
    if gear is not None:
        own = gears.gear == gears.names.index(gear)
        selection = np.zeros(observable.shape)
        np.add.at(selection, gears.species[own], gears.selection[own])
        # A gear that takes none of a species at any size is refused later, with that reason.
        observable &= (selection > 0) | ~selection.any(axis=1, keepdims=True)
    return observable


def check_range(reading: Reading, stored: Stored, gear: str | None, species: Iterable[str]) -> None:
    """Refuse a range of size in which the model could never find those species."""
    species = list(dict.fromkeys(species))
    for key in sorted({"min_l", "max_l"} & stored.keys()):
        check_lengths_are_known(reading, [name for name in species if name in stored[key]], key)
    counted = shares_in_range(reading.size_spectrum("quantity"), stored) * observable_bins(reading, gear)
    if missing := [name for name in species if not counted[reading.species.index(name)].any()]:
        problem = f"the model has no {listed(missing)} of those sizes" + f" that {gear} catches" * bool(gear)
        raise reading.error(None, problem, "Widen the range, or check w_inf and the gear's selectivity")


def fish_per_tonne(sea: spectrum.Model) -> Floats:
    """By bin."""
    return GRAMS_PER_TONNE / sea.w


def sum_over_sizes(by_size: Floats, weights: Floats) -> Floats:
    """(year, species, size) and (species, size, class) give (year, class, species)."""
    return np.matmul(by_size.transpose(1, 0, 2), weights).transpose(1, 2, 0)


def spread_over_sizes(by_class: Floats, weights: Floats) -> Floats:
    """The reverse pass of `sum_over_sizes`."""
    by_size = np.empty((len(by_class), *weights.shape[:2]))
    np.matmul(by_class.transpose(2, 0, 1).copy(), weights.transpose(0, 2, 1), out=by_size.transpose(1, 0, 2))
    return by_size
