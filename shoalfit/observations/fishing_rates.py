"""Fishing mortality that is known with error, or for some years only, as from a single-species assessment."""

from typing import Literal

import pandas as pd

from calibrate.errors import InputError
from calibrate.posterior.sources import OutputSeries, Source
from calibrate.results.inputs import series_table
from shoalfit.observations.kind import Kind, Reading, Setting, Stored
from shoalfit.observations.series import values_by_species
from shoalfit.sea.series import read_rates
from shoalfit.tables.toml_files import InputPath


class FishingRates(Kind):
    """Log-normal observations of the fishing mortality of fully selected fish, summed over the gears."""

    quantities = ("fishing_rate",)

    file: InputPath
    quantity: Literal["fishing_rate"]

    def read(self, reading: Reading) -> pd.DataFrame:
        reading.size_spectrum("quantity")
        by_year = read_rates(self.file, reading.species).by_year.rename_axis(index="year", columns=None)
        rows = by_year.reset_index().melt("year", var_name="species").dropna()
        for year, species in rows.loc[rows["value"] == 0, ["year", "species"]].itertuples(index=False):
            problem = f"the rate of {species} in {year} is zero, so has no logarithm"
            raise InputError(
                self.file, None, problem, "Leave it blank, or give it in priors.fishing_rate.known"
            )
        if rows.empty:
            raise InputError(self.file, None, "it has no rate for any year", "Add them")
        return rows.set_axis([None] * len(rows))  # a table with a column for each species has shared lines

    def describe(self, rows: pd.DataFrame, reading: Reading, years: list[int]) -> Stored:
        return {"output": "fishing_mortality", "observed_in": "1/year", "values": values_by_species(rows)}

    @classmethod
    def source(cls, name: str, stored: Stored, setting: Setting) -> Source:
        observed = series_table(stored["values"], setting.years, setting.species)
        return _Rates(name, stored["output"], observed)


class _Rates(OutputSeries):
    def follows(self, driven: tuple[str, ...]) -> bool:
        return bool(driven)
