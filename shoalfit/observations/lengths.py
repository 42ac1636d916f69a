"""Length compositions of a gear's catch, with a logistic-normal likelihood (Francis 2014).

The logs of a year's shares, less their mean, are normal about the model's. Their variance is estimated, and
takes the place of an effective sample size. So the numbers may be raised to any total.
"""

from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeFloat
from scipy import sparse
from scipy.linalg import helmert
from scipy.special import softmax

from calibrate.errors import InputError
from calibrate.names import Names, listed
from calibrate.posterior.process import Floats, Values
from calibrate.posterior.sources import Comparison, PredictionPullback, Source
from shoalfit.observations import sizes
from shoalfit.observations.counts import read_counts
from shoalfit.observations.kind import Kind, Reading, Setting, SourceFit, Stored
from shoalfit.tables.toml_files import InputPath

if TYPE_CHECKING:
    from shoalfit.pages.page import Page


class LengthCompositions(Kind):
    """Numbers by year, species and class of length, of which only the shares within a year are used."""

    quantities = ("length_composition",)
    stored_as = "length_composition"
    is_yearly = False

    file: InputPath
    quantity: Literal["length_composition"]
    gear: str | None = None  # by default the section's name
    time: float | None = Field(default=None, ge=0, lt=1)  # as a share of the year; by default all of it
    # The table's classes are merged into at most this many, with about equal shares of the fish.
    classes: int = Field(default=6, ge=2, le=200)
    # Or, by species, the lengths in cm at which one class ends and the next begins.
    cuts: dict[str, Annotated[list[NonNegativeFloat], Field(min_length=1)]] = Field(default_factory=dict)

    def read(self, reading: Reading) -> pd.DataFrame:
        if self.catchability:
            raise reading.error("catchability", "it does not change the shares of a composition", "Remove it")
        rows = read_counts(self.file, reading.species, reading.gear(self.gear))
        if "from_cm" not in rows:
            raise InputError(self.file, None, "there is no column 'length_cm'", "Add each class's lower edge")
        sizes.check_lengths_are_known(reading, list(rows["species"]), "file")
        return rows[rows["value"] > 0]

    def describe(self, rows: pd.DataFrame, reading: Reading, years: list[int]) -> Stored:
        gear, names = reading.gear(self.gear), Names(reading.species)
        if unknown := [written for written in self.cuts if names.find(written) is None]:
            raise reading.error(
                "cuts", f"'{unknown[0]}' is not a species", f"Use one of {listed(names.names)}"
            )
        given = {names.find(written): sorted(set(cuts)) for written, cuts in self.cuts.items()}
        all_cuts, compositions = {}, []
        for species, own in rows.groupby("species"):
            wanted = given.get(str(species)) or _equal_cuts(own, self.classes)
            cuts = _usable_cuts(reading, gear, str(species), np.array(wanted))
            if len(cuts) < len(wanted):
                reading.warnings.append(
                    f"{reading.name}: the model's {gear} catches no {species} beyond the cut at "
                    f"{listed(f'{cut:g}' for cut in np.setdiff1d(wanted, cuts))} cm, so the classes on "
                    "either side are merged. If such fish are common, check w_inf and the selectivity."
                )
            all_cuts[species] = cuts.tolist()
            for year, sample in own.groupby("year"):
                numbers = _numbers_by_class(sample, cuts)
                if np.count_nonzero(numbers) > 1:
                    when = dict.fromkeys(("first_year", "last_year"), int(str(year)))
                    compositions.append({"species": species, **when, "numbers": numbers.tolist()})
        if not compositions:
            raise reading.error(None, "no year has fish in two classes", "Check the lengths and their unit")
        return {
            "output": sizes.output_by_size(gear, self.time),
            "whole": gear,
            "cuts": all_cuts,
            "rows": compositions,
        }

    @classmethod
    def source(cls, name: str, stored: Stored, setting: Setting) -> Source:
        sea = setting.sea
        assert sea is not None
        most = max(map(len, stored["cuts"].values())) + 1
        weights = np.zeros((len(setting.species), sea.w.size, most))
        for species, cuts in stored["cuts"].items():
            below = sizes.share_below(sea, sizes.weight_at_length(sea, species, np.array([0, *cuts, np.inf])))
            in_class = np.diff(below, axis=0) * sizes.fish_per_tonne(sea)
            weights[setting.species.index(species), :, : len(in_class)] = in_class.T

        shape = (len(setting.years), most, len(setting.species))
        cells = np.arange(np.prod(shape)).reshape(shape)
        every_cell = sparse.eye_array(cells.size, format="csr")
        blocks, observed = [], []
        for row in stored["rows"]:
            filled, contrasts = _contrasts(row["numbers"])
            used = cells[
                setting.years.index(row["first_year"]), filled, setting.species.index(row["species"])
            ]
            blocks.append(sparse.csr_array(contrasts) @ every_cell[used])
            observed.append(contrasts @ np.log(np.take(row["numbers"], filled)))
        comparison = Comparison(shape, sparse.vstack(blocks, format="csr"), np.concatenate(observed))
        return _NumbersByClass(name, comparison, stored["output"], weights)

    @classmethod
    def lasting_errors(cls, stored: Stored) -> Floats:
        """One pattern for each class: it is too common in every year."""
        each_class = np.eye(max(len(row["numbers"]) for row in stored["rows"]))
        by_row = (_contrasts(row["numbers"]) for row in stored["rows"])
        return np.vstack([contrasts @ each_class[filled] for filled, contrasts in by_row])

    @classmethod
    def add_figure(cls, page: "Page", fit: SourceFit) -> None:
        from shoalfit.observations.figures import modelled_columns, point_panels

        parts, first = [], 0
        for row in fit.stored["rows"]:
            filled, contrasts = _contrasts(row["numbers"])
            numbers = np.take(row["numbers"], filled)
            errors = fit.errors[:, first : first + len(contrasts)]
            first += len(contrasts)
            modelled = softmax(np.log(numbers) - errors @ contrasts, axis=1)
            columns = {"species": row["species"], "year": row["first_year"]}
            columns |= {"from_cm": np.take([0, *fit.stored["cuts"][row["species"]]], filled)}
            parts.append(
                pd.DataFrame(
                    columns | {"share": numbers / numbers.sum()} | modelled_columns("share", modelled)
                )
            )
        table = pd.concat(parts)
        means = table.drop(columns="year").groupby(["species", "from_cm"], as_index=False).mean()
        figure = point_panels(
            means,
            fit.setting.species,
            "from_cm",
            "share",
            "Lower edge of the class (cm)",
            "Share of the catch",
        )
        caption = (
            f"Size structure: each length class's share of the fish of {fit.name}, averaged over the years."
        )
        page.figure(f"fit_{fit.name}", figure, caption)
        page.table(f"fit_{fit.name}", table, "The shares in each year.", 0)


def _equal_cuts(rows: pd.DataFrame, classes: int) -> list[float]:
    """Edges of the table's classes that come nearest to parting the fish equally. Every year counts alike."""
    shares = rows["value"] / rows.groupby("year")["value"].transform("sum")
    below = shares.groupby(rows["to_cm"]).sum().cumsum() / shares.sum()
    inner = below.iloc[:-1]
    if inner.empty:
        return []
    return sorted({float((inner - part / classes).abs().idxmin()) for part in range(1, classes)})


def _usable_cuts(reading: Reading, gear: str, species: str, cuts: Floats) -> Floats:
    """Those with some of the model's catch on both sides. A class without any could never be predicted."""
    sea = reading.size_spectrum("quantity")
    caught = sizes.observable_bins(reading, gear)[reading.species.index(species)]
    below = sizes.share_below(sea, sizes.weight_at_length(sea, species, cuts))[:, caught]
    return cuts[(below > 0).any(axis=1) & (below < 1).any(axis=1)]


def _numbers_by_class(sample: pd.DataFrame, cuts: Floats) -> Floats:
    """A class of the table that straddles a cut is shared out by length."""
    low, high, numbers = sample[["from_cm", "to_cm", "value"]].to_numpy().T
    below = np.clip((np.array([0, *cuts, np.inf])[:, None] - low) / (high - low), 0, 1)
    return np.diff(below, axis=0) @ numbers


def _contrasts(numbers: list[float]) -> tuple[np.ndarray, Floats]:
    """The classes that hold fish, and orthonormal contrasts between them.

    An empty class has no logarithm, so that year is judged on the ratios between the others.
    """
    filled = np.flatnonzero(numbers)
    return filled, helmert(filled.size)


class _NumbersByClass(Source):
    has_level = False

    def __init__(self, name: str, comparison: Comparison, output: str, weights: Floats) -> None:
        """`weights` is species by bin by class: the fish of that class in a tonne of that bin."""
        super().__init__(name, comparison)
        self._output = output
        self._weights = weights

    def predict(self, outputs: Values) -> tuple[Floats, PredictionPullback]:
        numbers = sizes.sum_over_sizes(outputs[self._output], self._weights)
        return numbers, lambda by_numbers: {self._output: sizes.spread_over_sizes(by_numbers, self._weights)}
