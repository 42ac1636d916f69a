"""What every kind of observation provides, from its section of the run file to its figure in the report."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

import spectrum
from calibrate.errors import InputError
from calibrate.names import listed
from calibrate.posterior.process import Floats
from calibrate.posterior.sources import Source
from calibrate.schema import Section
from shoalfit.observations.prior_sections import PriorSection, VarianceSection
from shoalfit.tables.toml_files import key_error

if TYPE_CHECKING:
    from shoalfit.pages.page import Page

# A source as plain values. It is stored with the run, and is all that the source and its figure have.
Stored = dict[str, Any]


@dataclass(frozen=True)
class Reading:
    """What a kind may know while it reads one section of a run file."""

    path: Path  # of the run file
    name: str  # of the section
    species: list[str]
    sea: spectrum.Model | None  # None with a custom model
    estimated: frozenset[str] = frozenset()  # the parameters that have priors
    other_names: tuple[str, ...] = ()  # of sections that read the same file
    warnings: list[str] = field(default_factory=list)
    per: str | None = None  # the area or volume that the model is of, if it is not of a whole sea

    def error(self, key: str | None, problem: str, fix: str) -> InputError:
        """An error about one key of this section, or about all of it."""
        return key_error(self.path, ".".join(filter(None, ("observations", self.name, key))), problem, fix)

    def size_spectrum(self, key: str) -> spectrum.Model:
        """The sea, for a key that makes no sense without one."""
        if self.sea is None:
            raise self.error(
                key, "it needs the size spectrum", "Give your model an output for it, and name that"
            )
        return self.sea

    def gear(self, given: str | None) -> str:
        """The gear that took these fish: the one given, or else the one that the section is named after."""
        gears, gear = self.size_spectrum("gear").gears, given or self.name
        if gear not in gears:
            fix = f'Name it after one of {listed(gears)}, or set gear, or set quantity = "biomass" or "ssb"'
            raise self.error("gear" if given else None, f"the model has no gear '{gear}'", fix)
        return gear


@dataclass(frozen=True)
class Setting:
    """What a source is built for."""

    species: tuple[str, ...]
    years: tuple[int, ...]
    sea: spectrum.Model | None


@dataclass(frozen=True)
class SourceFit:
    """How one source fared in a calibration."""

    name: str
    stored: Stored
    setting: Setting
    errors: Floats  # draw by row of the source's `Comparison`
    variance: Floats  # draw by species


class Kind(Section):
    """An [observations.NAME] section. A subclass adds its own keys."""

    quantities: ClassVar[tuple[str, ...]]  # the values of `quantity` that choose this kind
    # Its name in a stored run. A plain series by year and species has none: the report draws those itself.
    stored_as: ClassVar[str | None] = None
    is_yearly: ClassVar[bool] = True  # whether its errors can be read as a series through the years
    # The report calls a fit poor if its typical error is more than this factor. It is also given in words.
    largest_miss: ClassVar[tuple[float, str]] = (2.0, "a factor of two")

    quantity: str
    variance: VarianceSection
    catchability: PriorSection | None = None

    def read(self, reading: Reading) -> pd.DataFrame:
        """The rows of its table, indexed by line, with a column `species`.

        A column `year` counts towards the years of the run. Rows outside the run's years are then left out.
        """
        raise NotImplementedError

    def describe(self, rows: pd.DataFrame, reading: Reading, years: list[int]) -> Stored:
        """Those rows and its own keys as plain values. `output` names the output that predicts it."""
        raise NotImplementedError

    @classmethod
    def source(cls, name: str, stored: Stored, setting: Setting) -> Source:
        """Its prediction, and the comparison of that with its data."""
        raise NotImplementedError

    @classmethod
    def lasting_errors(cls, stored: Stored) -> Floats:
        """Error by pattern: how a lasting flaw of the model would show, for a kind that is not a plain
        series. By default it moves all errors alike."""
        return np.ones((len(stored["rows"]), 1))

    @classmethod
    def add_figure(cls, page: "Page", fit: SourceFit) -> None:
        """Its data against the model, for a kind that is not a plain series."""
        raise NotImplementedError
