"""How well a calibration fits each series of observations, and the verdict that follows.

A series is one source's observations of one species.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from calibrate.names import listed
from calibrate.posterior.process import Floats
from calibrate.results.diagnostics import Diagnosis
from calibrate.results.inputs import Inputs, observed_table
from calibrate.results.sample import Sample, choose_sample
from calibrate.results.stored_run import StoredRun
from shoalfit.observations.kinds import kind_of
from shoalfit.pages.page import Level
from shoalfit.report import bands, checks

MOST_DRAWS = 2000
_FLAWS = {
    "bias": "Consistently above or below the model",
    "spread": "More scattered than their variance allows",
    "trend": "Drifting away from the model over the years",
    "autocorrelation": "With errors that persist from year to year",
}


class Verdict(NamedTuple):
    """The arguments of `Page.verdict`."""

    level: Level
    headline: str
    points: list[str]


def fit_verdict(run: StoredRun, diagnosis: Diagnosis) -> Verdict:
    """The report's verdict on the fit, for any page that rests on that calibration. It runs no model."""
    return FitChecks(run.inputs, run.layout, choose_sample(diagnosis, MOST_DRAWS)).verdict()


class FitChecks:
    """The errors of every observation in a sample of draws, and the checks of each series.

    `errors` and `standardised` are draw by observation. `year`, `source`, `species` and `row` give each
    observation's place. `count`, `rmse` and each of the `p_values` are source by species.
    """

    def __init__(self, inputs: Inputs, layout: dict[str, Any], sample: Sample) -> None:
        self.inputs = inputs
        self._is_provisional = bool(sample.problems)
        self._stored = list(inputs["observations"].values())
        self.errors, self.year, self.source, self.species, self.row = _errors_of(inputs, layout, sample)
        self.standardised = self.errors / np.sqrt(sample.values["variance"][:, self.source, self.species])
        self.position = ndtr(self.standardised).mean(axis=0)  # of each in its predictive distribution
        self.count = self._by_series(np.ones(self.year.size)).astype(int)
        self.rmse = np.sqrt(self._by_series(np.median(self.errors, axis=0) ** 2) / np.maximum(self.count, 1))

        # A series with at most one level in each year can be laid out by year, and checked for a trend.
        per_year = np.zeros((len(inputs["years"]), *self.count.shape), int)
        np.add.at(per_year, (self.year, self.source, self.species), 1)
        is_yearly = np.array([kind_of(stored).is_yearly for stored in self._stored])
        self.is_yearly = (per_year.max(axis=0) == 1) & is_yearly[:, None]
        self.p_values = checks.predictive_p_values(self.by_year(self.standardised), np.random.default_rng(0))
        for source, species in np.argwhere((self.count > 0) & ~self.is_yearly):
            self._check_without_years(source, species)

    def _by_series(self, values: Floats) -> Floats:
        sums = np.zeros((len(self._stored), len(self.inputs["species"])))
        np.add.at(sums, (self.source, self.species), values)
        return sums

    def by_year(self, values: Floats) -> Floats:
        """The last axis, of observations, becomes year by source by species. Only yearly series are kept."""
        table = np.full((*values.shape[:-1], len(self.inputs["years"]), *self.count.shape), np.nan)
        kept = self.is_yearly[self.source, self.species]
        table[..., self.year[kept], self.source[kept], self.species[kept]] = values[..., kept]
        return table

    def errors_of(self, source: int) -> Floats:
        """Draw by row of that source's own `Comparison`."""
        own = np.flatnonzero(self.source == source)
        return self.errors[:, own[np.argsort(self.row[own])]]

    def _check_without_years(self, source: int, species: int) -> None:
        own = (self.source == source) & (self.species == species)
        stored, errors = self._stored[source], self.standardised[:, own]
        patterns = kind_of(stored).lasting_errors(stored)[self.row[own]]
        self.p_values["bias"][source, species] = checks.pattern_p_value(errors, patterns)
        self.p_values["spread"][source, species] = checks.pattern_p_value(errors, np.eye(own.sum()))

    def verdict(self) -> Verdict:
        """Red if more than half of the series fit poorly, and amber if any does."""
        flaws = {_FLAWS[name]: p < checks.SURPRISING for name, p in self.p_values.items()}
        for source, stored in enumerate(self._stored):
            factor, words = kind_of(stored).largest_miss
            where = flaws.setdefault(
                f"Typically missed by more than {words}", np.zeros_like(self.count, bool)
            )
            where[source] = self.rmse[source] > np.log(factor)
        names = np.array(
            [[f"{each} ({name})" for each in self.inputs["species"]] for name in self.inputs["observations"]]
        )
        points = [f"{flaw}: {listed(names[where], 40)}." for flaw, where in flaws.items() if where.any()]
        inside = np.mean((self.position >= 0.1) & (self.position <= 0.9))
        points.append(
            f"{inside:.0%} of the {self.position.size} observations lie in their 10-90% predictive band. "
            "Expect 80% or more, since the model was fitted to them."
        )
        flawed = int(np.any(list(flaws.values()), axis=0).sum())
        total = int((self.count > 0).sum())
        opening = "So far, the" if self._is_provisional else "The"
        if not flawed:
            return Verdict(
                "good", f"{opening} model passes the checks of fit for all {total} series.", points
            )
        level: Level = "bad" if 2 * flawed > total else "warning"
        return Verdict(level, f"{opening} model fits {flawed} of the {total} series poorly.", points)

    def table(self) -> pd.DataFrame:
        """A row for each series."""
        table = bands.cells(source=list(self.inputs["observations"]), species=self.inputs["species"]).assign(
            observations=self.count.ravel(),
            rmse_of_log=self.rmse.ravel(),
            **{f"p_{name}": p.ravel() for name, p in self.p_values.items()},
        )
        return table[table["observations"] > 0]


def _errors_of(inputs: Inputs, layout: dict[str, Any], sample: Sample) -> tuple[np.ndarray, ...]:
    """The errors, then each one's year, source, species and row."""
    if "residual" in sample.values:
        places = (np.array(layout["observations"][key]) for key in ("year", "gear", "species", "row"))
        return sample.values["residual"].astype(float), *places
    # A version 1 run stored no errors. It has only plain series, which need no rows.
    observed = observed_table(inputs)
    year, source, species = np.nonzero(~np.isnan(observed))
    fitted = sample.values["fitted"][:, year, source, species].astype(float)
    return np.log(observed[year, source, species] / fitted), year, source, species, np.zeros_like(year)
