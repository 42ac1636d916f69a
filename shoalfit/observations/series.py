"""Catches, biomass, SSB and indices by year: in weight or numbers, of any sizes, at any time of year."""

from typing import Literal

import numpy as np
import pandas as pd

import spectrum
from calibrate.errors import InputError
from calibrate.posterior.process import Floats, Values
from calibrate.posterior.sources import Comparison, OutputSeries, PredictionPullback, Source
from calibrate.results.inputs import series_table
from shoalfit.observations import sizes
from shoalfit.observations.counts import read_counts
from shoalfit.observations.kind import Kind, Reading, Setting, Stored
from shoalfit.sea.likely_mistakes import catch_warnings
from shoalfit.sea.series import read_observations
from shoalfit.tables.toml_files import InputPath
from spectrum.model import parts_of


class Series(Kind, sizes.SizeRange):
    """Log-normal observations, one for each year and species."""

    quantities = ("catch", "biomass", "ssb")

    file: InputPath
    quantity: Literal["catch", "biomass", "ssb"] = "catch"
    gear: str | None = None  # of a catch; by default the section's name
    measure: Literal["weight", "numbers"] = "weight"
    output: str | None = None  # of a custom model; by default the section's name
    unit: str | None = None

    def read(self, reading: Reading) -> pd.DataFrame:
        gear = self._gear(reading)
        if self.measure == "numbers":
            return self._read_numbers(reading, gear or reading.name)
        given = {"quantity": self.quantity, "unit": self.unit, "per": reading.per}
        rows = read_observations(self.file, reading.species, gear=gear or reading.name, **given)  # type: ignore[arg-type]
        if gear:
            reading.warnings.extend(catch_warnings(rows))
        if self.quantity == "catch" and reading.other_names:
            # Read again with all the gears, so that a misspelt one is refused and not skipped.
            known = [*(reading.sea.gears if reading.sea else ()), reading.name, *reading.other_names]
            read_observations(self.file, reading.species, gears=known, **given)  # type: ignore[arg-type]
        return rows

    def _gear(self, reading: Reading) -> str | None:
        if reading.sea is None:
            for key in {"gear", "measure", "time"} & self.model_fields_set:
                reading.size_spectrum(key)
            return None
        if self.output:
            raise reading.error("output", "it is for a custom model", "Use quantity")
        if self.quantity == "catch":
            return reading.gear(self.gear)
        if self.gear:
            raise reading.error(
                "gear", f"no gear takes the {self.quantity}", 'Remove it, or set quantity = "catch"'
            )
        if reading.name in reading.sea.gears:
            raise reading.error(None, "a gear has that name", "Give the estimates another")
        return None

    def _read_numbers(self, reading: Reading, gear: str) -> pd.DataFrame:
        """A table by length is summed over the classes within the range."""
        if self.unit:
            raise reading.error("unit", "numbers have no unit", "Remove it, and give whole numbers of fish")
        rows = read_counts(self.file, reading.species, gear)
        if "from_cm" not in rows:
            for line in rows.index[rows["value"] == 0]:
                fix = "Leave the cell blank to treat it as not observed, or give a value above zero"
                raise InputError(self.file, f"line {line}", "the number is zero, so has no logarithm", fix)
            return rows
        limits = self.limits(reading)
        for key in {"min_w", "max_w"} & limits.keys():
            raise reading.error(key, "the table is by length", "Give min_l and max_l")
        # Where the limits are given species by species, the others have no such class.
        for limit in (self.min_l, self.max_l):
            if isinstance(limit, dict):
                rows = rows[rows["species"].isin({name for each in limits.values() for name in each})]
        low = rows["species"].map(limits.get("min_l", {})).astype(float).fillna(0.0)
        high = rows["species"].map(limits.get("max_l", {})).astype(float).fillna(np.inf)
        inside = (rows["to_cm"].clip(upper=high) - rows["from_cm"].clip(lower=low)).clip(lower=0)
        counted = rows.assign(value=rows["value"] * inside / (rows["to_cm"] - rows["from_cm"])).reset_index()
        sums = counted.groupby(["species", "year"], as_index=False).agg({"line": "min", "value": "sum"})
        if not sums["value"].any():
            raise reading.error(None, "its table has no fish in the range of length", "Check the limits")
        if empty := int((sums["value"] == 0).sum()):
            reading.warnings.append(
                f"{reading.name}: {empty} of {len(sums)} sums have no fish in the range of length, and are "
                "treated as not observed. Widen the range if that is common, or the index will be too high."
            )
        return sums[sums["value"] > 0].set_index("line")

    def describe(self, rows: pd.DataFrame, reading: Reading, years: list[int]) -> Stored:
        gear, limits = self._gear(reading), self.limits(reading)
        whole = self.output or gear or (self.quantity if reading.sea else reading.name)
        if not (limits or self.time is not None or self.measure == "numbers"):
            return {"output": whole, "values": values_by_species(rows)}
        sizes.check_range(reading, limits, gear, rows["species"])
        # The stock is counted at the start of the year, and a catch over all of it, unless a time is given.
        time = 0.0 if gear is None and self.time is None else self.time
        stored = {
            "output": sizes.output_by_size(gear, time),
            "whole": whole,
            "measure": self.measure,
            "observed_in": "numbers" if self.measure == "numbers" else "t",
            **limits,
        }
        return stored | {"values": values_by_species(rows)}

    @classmethod
    def source(cls, name: str, stored: Stored, setting: Setting) -> Source:
        observed = series_table(stored["values"], setting.years, setting.species)
        if "whole" not in stored:
            return OutputSeries(name, stored["output"], observed)
        assert setting.sea is not None
        return _SumOverSizes(name, stored, observed, _bin_weights(setting.sea, stored))


def values_by_species(rows: pd.DataFrame) -> dict[str, dict[str, float]]:
    """The stored form of a plain series: by species, then by year."""
    values: dict[str, dict[str, float]] = {}
    for year, species, value in rows[["year", "species", "value"]].itertuples(index=False):
        values.setdefault(species, {})[str(year)] = float(value)
    return values


def _bin_weights(sea: spectrum.Model, stored: Stored) -> Floats:
    """Species by bin: what a tonne there adds to the observation."""
    weights = sizes.shares_in_range(sea, stored)
    if stored["whole"] == "ssb":
        weights = weights * parts_of(sea).physiology.maturity
    return weights * sizes.fish_per_tonne(sea) if stored["measure"] == "numbers" else weights


class _SumOverSizes(Source):
    def __init__(self, name: str, stored: Stored, observed: Floats, weights: Floats) -> None:
        super().__init__(name, Comparison.cell_by_cell(observed))
        self._output = stored["output"]
        self._whole = stored["whole"]
        self._weights = weights

    def predict(self, outputs: Values) -> tuple[Floats, PredictionPullback]:
        sums = np.vecdot(outputs[self._output], self._weights)
        return sums, lambda by_sums: {self._output: by_sums[..., None] * self._weights}

    def follows(self, driven: tuple[str, ...]) -> bool:
        return self._whole in driven
