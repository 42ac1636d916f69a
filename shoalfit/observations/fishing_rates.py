"""Fishing mortality that is known with error, or for some years only, as from a single-species assessment."""

from typing import Literal

import pandas as pd

from calibrate.errors import InputError
from calibrate.posterior.sources import Source
from shoalfit.observations.kind import Kind, Reading, Setting, Stored
from shoalfit.observations.series import Series, values_by_species
from shoalfit.sea.series import read_rates
from shoalfit.tables.toml_files import InputPath


class FishingRates(Kind):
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
        return rows

    def describe(self, rows: pd.DataFrame, reading: Reading, years: list[int]) -> Stored:
        return {"output": "fishing_mortality", "values": values_by_species(rows)}

    @classmethod
    def source(cls, name: str, stored: Stored, setting: Setting) -> Source:
        return Series.source(name, stored, setting)
