"""The mean weight of a fish in a gear's catch, by year or over a span of years."""

from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from calibrate.names import Names
from calibrate.posterior.process import Floats, Values
from calibrate.posterior.sources import Comparison, PredictionPullback, Source
from shoalfit.observations import sizes, spans
from shoalfit.observations.counts import rows_of_gear
from shoalfit.observations.kind import Kind, Reading, Setting, SourceFit, Stored
from shoalfit.tables.table import Column, open_table, refuse_duplicates
from shoalfit.tables.toml_files import InputPath
from shoalfit.tables.units import GRAMS, find_with_unit, rescale, with_units

if TYPE_CHECKING:
    from shoalfit.pages.page import Page

_WEIGHT = ("mean_weight", "weight")


class MeanWeights(Kind, sizes.SizeRange):
    """Log-normal observations of the weight of a catch over its number of fish."""

    quantities = ("mean_weight",)
    stored_as = "mean_weight"
    largest_miss = (1.5, "50%")

    file: InputPath
    quantity: Literal["mean_weight"]
    gear: str | None = None  # by default the section's name

    def read(self, reading: Reading) -> pd.DataFrame:
        table = open_table(self.file, ("species", "gear", *spans.HEADERS, *with_units(_WEIGHT, GRAMS)))
        header, unit = find_with_unit(table, _WEIGHT, GRAMS) or (None, None)
        if header is None or unit is None:
            raise table.missing("mean_weight_g", table.headers)
        rows = table.select(Column("species", "text", names=Names(reading.species))).join(
            spans.read_spans(table)
        )
        rows["weight_g"] = rescale(table.read(header, Column(header, blanks=True)), GRAMS[unit])
        rows = rows_of_gear(table, rows, reading.gear(self.gear)).dropna(subset="weight_g")
        if rows.empty:
            raise table.error(None, "it has no mean weights", "Add them")
        largest = reading.size_spectrum("quantity").species_table.set_index("species")["w_max"]
        for line, species, weight in rows[["species", "weight_g"]].itertuples():
            if not 0 < weight <= largest[species]:
                problem = f"{weight:g} g is not between 0 and the w_max of {species}, {largest[species]:g} g"
                raise table.error(line, problem, "Check its unit, or raise w_max", header)
        refuse_duplicates(rows.fillna(-1), ["species", "first_year", "last_year"], self.file)
        return rows.sort_values(["species", "first_year", "last_year"])

    def describe(self, rows: pd.DataFrame, reading: Reading, years: list[int]) -> Stored:
        gear, limits = reading.gear(self.gear), self.limits(reading)
        sizes.check_range(reading, limits, gear, rows["species"])
        stored = {"output": sizes.output_by_size(gear, self.time), "whole": gear, **limits}
        return stored | {"rows": spans.within_years(rows, reading, years)}

    @classmethod
    def source(cls, name: str, stored: Stored, setting: Setting) -> Source:
        assert setting.sea is not None
        comparison = spans.compare_over_spans(stored["rows"], "weight_g", [0] * len(stored["rows"]), setting)
        shares = sizes.shares_in_range(setting.sea, stored)
        return _MeanWeight(
            name, comparison, stored["output"], np.stack([shares, shares / setting.sea.w], axis=-1)
        )

    @classmethod
    def add_figure(cls, page: "Page", fit: SourceFit) -> None:
        from shoalfit.observations.figures import modelled_columns, point_panels

        rows = pd.DataFrame(fit.stored["rows"])
        rows = rows.assign(**modelled_columns("weight_g", rows["weight_g"].to_numpy() * np.exp(-fit.errors)))
        middle = rows.assign(year=(rows["first_year"] + rows["last_year"]) / 2)
        figure = point_panels(middle, fit.setting.species, "year", "weight_g", "Year", "Mean weight (g)")
        page.figure(
            f"fit_{fit.name}",
            figure,
            f"Observed and modelled mean weights for {fit.name}. A span of years is drawn at its middle.",
        )
        page.table(f"fit_{fit.name}", rows, "The values in this figure.", 0)


class _MeanWeight(Source):
    def __init__(self, name: str, comparison: Comparison, output: str, weights: Floats) -> None:
        """`weights` is species by bin by two sums: of biomass, and of biomass over weight."""
        super().__init__(name, comparison)
        self._output = output
        self._weights = weights

    def predict(self, outputs: Values) -> tuple[Floats, PredictionPullback]:
        biomass, numbers = np.split(sizes.sum_over_sizes(outputs[self._output], self._weights), 2, axis=1)
        per_fish = np.divide(1, numbers, out=np.zeros_like(numbers), where=numbers > 0)
        mean_weight = biomass * per_fish

        def pullback(by_mean: Floats) -> Values:
            by_biomass = by_mean * per_fish
            by_sums = np.concatenate([by_biomass, -by_biomass * mean_weight], axis=1)
            return {self._output: sizes.spread_over_sizes(by_sums, self._weights)}

        return mean_weight, pullback
