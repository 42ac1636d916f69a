"""Growth: length or weight at age, from a table or from each species' von Bertalanffy curve.

The model's age at a weight is Σ dw/g over the bins below it, with g the growth rate in that year. So the
error is in the log of the age at the observed size, and needs no further run.
"""

from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from pydantic import Field

import spectrum
from calibrate.errors import InputError
from calibrate.names import Names, listed
from calibrate.posterior.process import Floats, Values
from calibrate.posterior.sources import Comparison, PredictionPullback, Source
from shoalfit.observations import sizes, spans
from shoalfit.observations.counts import read_centimetres
from shoalfit.observations.kind import Kind, Reading, Setting, SourceFit, Stored
from shoalfit.tables.table import Column, open_table, refuse_duplicates
from shoalfit.tables.toml_files import InputPath
from shoalfit.tables.units import CENTIMETRES, GRAMS, find_with_unit, rescale, with_units
from spectrum.model import parts_of

if TYPE_CHECKING:
    from shoalfit.pages.page import Page

OUTPUT = "growth_by_size"
CURVE_POINTS = (0.4, 0.6, 0.8)  # the shares of its greatest length at which a von Bertalanffy curve is read
_AGE = ("age", "age_at_sampling")
_LENGTH = ("length", "mean_length", "mean")
_WEIGHT = ("weight", "mean_weight")
_SLOWEST = 1e-30  # g a year; a bin that does not grow takes practically for ever


class SizeAtAge(Kind):
    """Log-normal observations of the age at which a species reaches a size."""

    quantities = ("size_at_age",)
    stored_as = "size_at_age"
    is_yearly = False
    largest_miss = (1.25, "25% in age")

    file: InputPath | None = None  # without one, the von Bertalanffy curves stand in
    quantity: Literal["size_at_age"]
    species: list[str] | None = Field(default=None, min_length=1)  # by default all that it has
    ages: tuple[float, float] | None = None  # the range of the table's ages to use
    age_offset: float = 0.0  # added to the table's ages, to count them from the egg

    def read(self, reading: Reading) -> pd.DataFrame:
        sea = reading.size_spectrum("quantity")
        rows = self._read_table(reading, sea) if self.file else _from_curves(sea)
        if self.species is not None:
            names = Names(reading.species)
            chosen = {written: names.find(written) for written in self.species}
            if lacking := [written for written, name in chosen.items() if name not in set(rows["species"])]:
                where = "no row in the table" if self.file else "no k_vb in the species table"
                raise reading.error("species", f"there is {where} for {listed(lacking)}", "Check the names")
            rows = rows[rows["species"].isin(list(chosen.values()))]
        if rows.empty:
            raise reading.error(None, "it has no sizes at age", "Give a file, wider ages, or the column k_vb")
        self._check_sizes(rows, reading, sea)
        return rows.sort_values(["species", "first_year", "last_year", "age"])

    def _read_table(self, reading: Reading, sea: spectrum.Model) -> pd.DataFrame:
        assert self.file is not None
        size_headers = *with_units(_LENGTH, CENTIMETRES), *with_units(_WEIGHT, GRAMS)
        table = open_table(self.file, ("species", *_AGE, *size_headers, *spans.HEADERS))
        rows = table.select(
            Column("species", "text", names=Names(reading.species)), Column("age", aliases=_AGE[1:])
        )
        rows = rows.join(spans.read_spans(table))
        refuse_duplicates(rows.fillna(-1), ["species", "age", "first_year", "last_year"], self.file)
        header, unit = find_with_unit(table, _WEIGHT, GRAMS) or (None, None)
        if header and unit:
            rows["weight_g"] = rescale(table.read(header, Column(header, blanks=True)), GRAMS[unit])
        elif (lengths := read_centimetres(table, _LENGTH, blanks=True)) is not None:
            used = Names(self.species or reading.species).find
            sizes.check_lengths_are_known(reading, [name for name in rows["species"] if used(name)], "file")
            pairs = zip(rows["species"], lengths.clip(lower=0), strict=True)
            rows["weight_g"] = [float(sizes.weight_at_length(sea, *pair)) for pair in pairs]
        elif header:
            fix = f"Write '{header}_g' or '{header}_kg'"
            raise table.error(table.header_line, "the unit is not stated", fix, header)
        else:
            raise table.error(table.header_line, "it has no column of sizes", "Add length_cm or weight_g")
        rows = rows.dropna(subset="weight_g")
        if self.ages:
            rows = rows[rows["age"].between(*self.ages)]
        rows = rows.assign(age=rows["age"] + self.age_offset)
        for line in rows.index[rows["age"] <= 0]:
            fix = "Count ages in years from the egg, with age_offset, or leave it out with `ages`"
            raise table.error(line, "the age is not above zero", fix)
        return rows

    def _check_sizes(self, rows: pd.DataFrame, reading: Reading, sea: spectrum.Model) -> None:
        """Growth stops at w_inf, so the model has no age for a larger fish."""
        column = "w_max" if "w_inf" in reading.estimated else "w_inf"
        limits = sea.species_table.set_index("species")
        for line, species, weight in rows[["species", "weight_g"]].itertuples():
            egg, largest = limits.loc[species, ["w_min", column]].to_numpy(float)
            if not egg < weight < largest:
                problem = (
                    f"{species!s} weighs {weight:.4g} g there, which is not between its egg and its {column} "
                    f"of {largest:.4g} g"
                )
                fix = f"Raise {column} in the species table, or leave the oldest fish out with `ages`"
                raise InputError(
                    self.file or reading.path, f"line {line}" if self.file else None, problem, fix
                )

    def describe(self, rows: pd.DataFrame, reading: Reading, years: list[int]) -> Stored:
        return {"output": OUTPUT, "rows": spans.within_years(rows, reading, years)}

    @classmethod
    def source(cls, name: str, stored: Stored, setting: Setting) -> Source:
        sea, rows = setting.sea, stored["rows"]
        assert sea is not None
        classes = pd.DataFrame(rows).groupby("species").cumcount().tolist()  # each row has its own weight
        alive = parts_of(sea).physiology.alive
        grams = np.zeros((*alive.shape, max(classes) + 1))
        for row, its_class in zip(rows, classes, strict=True):
            species = setting.species.index(row["species"])
            grams[species, :, its_class] = alive[species] * np.clip(row["weight_g"] - sea.w, 0, sea.dw)
        return _AgeAtWeight(name, spans.compare_over_spans(rows, "age", classes, setting), grams)

    @classmethod
    def add_figure(cls, page: "Page", fit: SourceFit) -> None:
        from shoalfit.observations.figures import modelled_columns, point_panels

        rows = pd.DataFrame(fit.stored["rows"])
        rows = rows.assign(**modelled_columns("age", rows["age"].to_numpy() * np.exp(-fit.errors)))
        figure = point_panels(
            rows, fit.setting.species, "weight_g", "age", "Weight (g)", "Age (years)", sideways=True
        )
        caption = f"Growth: the age at which fish reach each weight of {fit.name}, observed and modelled."
        page.figure(f"fit_{fit.name}", figure, caption)
        page.table(f"fit_{fit.name}", rows, "The values in this figure.", 0)


def _from_curves(sea: spectrum.Model) -> pd.DataFrame:
    """L = L∞ (1 - exp(-k_vb (age - t0))), with weight in proportion to L^b."""
    curves = sea.species_table.reindex(columns=["species", "w_inf", "k_vb", "t0", "b"]).dropna(subset="k_vb")
    rows = curves.fillna({"t0": 0.0, "b": 3.0}).merge(pd.DataFrame({"share": CURVE_POINTS}), how="cross")
    rows["age"] = rows["t0"] - np.log1p(-rows["share"]) / rows["k_vb"]
    rows["weight_g"] = rows["w_inf"] * rows["share"] ** rows["b"]
    return rows.loc[rows["age"] > 0, ["species", "age", "weight_g"]].assign(
        first_year=np.nan, last_year=np.nan
    )


class _AgeAtWeight(Source):
    def __init__(self, name: str, comparison: Comparison, grams: Floats) -> None:
        """`grams` is species by bin by class: how far a fish grows in that bin on its way to the weight."""
        super().__init__(name, comparison)
        self._grams = grams

    def predict(self, outputs: Values) -> tuple[Floats, PredictionPullback]:
        years_per_gram = 1 / np.maximum(outputs[OUTPUT], _SLOWEST)

        def pullback(by_age: Floats) -> Values:
            by_growth = sizes.spread_over_sizes(-by_age, self._grams)
            by_growth *= years_per_gram
            by_growth *= years_per_gram
            return {OUTPUT: by_growth}

        return sizes.sum_over_sizes(years_per_gram, self._grams), pullback
