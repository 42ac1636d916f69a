"""The data of one stock. Every table is model years by model ages."""

from dataclasses import dataclass, fields, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from assess.engine import Array

Integers = NDArray[np.int64]
FEWEST_YEARS = 5  # of catch


@dataclass(frozen=True)
class Fleet:
    """The catch, or a survey. NaN is a missing value. A biomass index is in the first column."""

    name: str
    kind: Literal["catch", "survey", "biomass"]
    years: tuple[int, int]  # first and last, as declared, whether observed or not
    ages: tuple[int, int]
    values: Array
    timing: float = 0.0  # the fraction of the year gone at the survey
    weights: Array | None = None  # of the observations; NaN where one has none

    @property
    def is_empty(self) -> bool:
        """Whether the fleet has been left out, or peeled away."""
        return self.years[0] > self.years[1]


@dataclass(frozen=True)
class Tags:
    """One entry for each year class, year of release, year of recapture and type of tag."""

    release_year: Integers
    recapture_year: Integers
    year_class: Integers
    scanned: Array
    released: Array
    recaptured: Array
    kind: Integers  # counted from 0

    @property
    def effort(self) -> Array:
        """Recaptures times N, if every tagged fish survived. N is in thousands, and tags are in ones."""
        return self.released * self.scanned / 1000

    def cells(self, stock: "Stock") -> tuple[Integers, Integers]:
        """The row and column, in the stock's tables, of the fish that each entry's tags were put on."""
        age = np.minimum(self.release_year - self.year_class, stock.ages[-1])
        return self.release_year - stock.years[0], age - stock.ages[0]

    def where(self, kept: NDArray[np.bool_]) -> "Tags | None":
        """The entries that are `kept`, or None if there are none."""
        if not kept.any():
            return None
        return Tags(**{column.name: getattr(self, column.name)[kept] for column in fields(self)})


@dataclass(frozen=True)
class Biology:
    """Tables of year by age. One that the model treats as a process may have NaN anywhere."""

    stock_weight: Array
    maturity: Array
    natural_mortality: Array
    f_before_spawning: Array
    m_before_spawning: Array
    # These may be NaN in years and ages without catch.
    catch_weight: Array
    landed_fraction: Array
    landing_weight: Array
    discard_weight: Array

    def rows(self, years: slice | int | Integers) -> "Biology":
        """The same rows of every table."""
        return Biology(**{table.name: getattr(self, table.name)[years] for table in fields(self)})


@dataclass(frozen=True)
class Stock:
    """Everything that is known of a stock before it is fitted."""

    years: Integers
    ages: Integers
    fleets: tuple[Fleet, ...]  # the catch, then the surveys
    biology: Biology
    tags: Tags | None = None
    later_biology: Biology | None = None  # the years after the last, for forecasts; NaN where unknown

    @property
    def catch(self) -> Fleet:
        return self.fleets[0]

    @property
    def most_peels(self) -> int:
        return max(self.catch.years[1] - self.catch.years[0] + 1 - FEWEST_YEARS, 0)

    def columns(self, fleet: Fleet) -> Integers:
        """The columns in which a fleet can have values."""
        if fleet.kind == "biomass":
            return np.zeros(1, np.int64)
        return np.arange(fleet.ages[0], fleet.ages[1] + 1) - self.ages[0]

    def peeled(self, years: int) -> "Stock":
        """The stock without each fleet's own last years, and without the last years of recaptures."""
        tags = self.tags
        if tags is not None:
            tags = tags.where(tags.recapture_year <= tags.recapture_year.max() - years)
        return replace(self, tags=tags)._until([fleet.years[1] - years for fleet in self.fleets])

    def without(self, index: int) -> "Stock":
        """The stock with one fleet emptied. The fleet stays, so that the configuration still fits."""
        return self._until([f.years[0] - 1 if i == index else f.years[1] for i, f in enumerate(self.fleets)])

    def _until(self, last_years: list[int]) -> "Stock":
        spans = [(fleet.years[0], last) for fleet, last in zip(self.fleets, last_years, strict=True)]
        left = np.array([span for span in spans if span[0] <= span[1]])
        kept = np.flatnonzero((self.years >= left.min()) & (self.years <= left.max()))
        fleets = tuple(
            replace(
                fleet,
                years=span,
                values=np.where(self.years[:, None] <= span[1], fleet.values, np.nan)[kept],
                weights=None if fleet.weights is None else fleet.weights[kept],
            )
            for fleet, span in zip(self.fleets, spans, strict=True)
        )
        tags = self.tags and self.tags.where(np.isin(self.tags.release_year, self.years[kept]))
        return Stock(self.years[kept], self.ages, fleets, self.biology.rows(kept), tags)
