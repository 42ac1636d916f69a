"""Year classes: recruitment and its deviations, against assessments and the smallest fish observed."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from calibrate.posterior.process import Floats
from calibrate.results.inputs import Inputs, series_table
from calibrate.results.sample import Sample
from calibrate.results.stored_run import StoredRun
from shoalfit.calibration.building import sea_of
from shoalfit.observations.sizes import weight_at_length
from shoalfit.pages.figures import GREY, ORANGE, add_legend, panel_grid
from shoalfit.pages.page import Page
from shoalfit.report import bands
from shoalfit.report.estimates import assessments_of
from shoalfit.report.priors import distribution, prior_without_data

MOST_LAG = 3  # years between recruitment and the smallest size class
FEWEST_YEARS = 3  # for a correlation
_DEVIATION, _EARLY_DEVIATION = "recruitment_deviation", "early_recruitment_deviation"


class _Index(NamedTuple):
    """Evidence on the strength of one species' year classes."""

    species: str
    name: str
    is_fitted: bool
    lag: int  # the years by which it was moved back
    logs: Floats  # by the run's years of birth; NaN where there is none


def add_year_classes(page: Page, run: StoredRun, sample: Sample) -> None:
    """For a size spectrum. A version 1 run did not store its recruitment, so has no such section."""
    if "recruitment" not in sample.values:
        return
    page.section(
        "Year classes",
        "The model's recruits are counted as eggs, so an assessment or a survey counts far fewer. Each is "
        "moved back to the year of birth, and scaled to the model's geometric mean over the same years.",
    )
    _add_recruitment(page, run, sample)
    if _DEVIATION in sample.values:
        _add_deviations(page, run, sample)


def _add_recruitment(page: Page, run: StoredRun, sample: Sample) -> None:
    years, species = run.inputs["years"], run.inputs["species"]
    band = bands.quantiles(sample.values["recruitment"])
    band[band <= 0] = np.nan
    median_logs = np.log(band[1])
    figure, panels = panel_grid(species, "Year", "Recruits in the year (numbers)", logy=True)
    for column, axes in enumerate(panels):
        bands.draw_band(axes, years, band[:, :, column], f"Model: {bands.BAND}")
    rows = []
    for index in [*_assessed(run), *_smallest_classes(run.inputs, sample, median_logs)]:
        column = species.index(index.species)
        differences = median_logs[:, column] - index.logs
        if not np.isfinite(differences).any():
            continue
        scaled = np.exp(index.logs + np.nanmean(differences))
        if index.is_fitted:
            panels[column].plot(years, scaled, "ko", markersize=3, label="Smallest size class, scaled")
        else:
            panels[column].plot(years, scaled, ".--", color=ORANGE, label="Assessment, scaled")
        rows.append(
            {
                "species": index.species,
                "compared_with": index.name,
                "is_fitted": index.is_fitted,
                "moved_back_years": index.lag,
                "years": int(np.isfinite(differences).sum()),
                "correlation_of_logs": _correlation(median_logs[:, column], index.logs),
            }
        )
    add_legend(figure)
    page.figure("recruitment", figure, "Recruitment by year, on a log scale.")
    if rows:
        caption = "How closely the median recruitment follows each. Only one that is not fitted is a test."
        page.table("year_classes", pd.DataFrame(rows), caption, 100)


def _add_deviations(page: Page, run: StoredRun, sample: Sample) -> None:
    inputs, years, draws = run.inputs, run.inputs["years"], sample.values[_DEVIATION]
    if _EARLY_DEVIATION in sample.values:
        years = [*run.layout["coords"]["early_year"], *years]
        draws = np.concatenate([sample.values[_EARLY_DEVIATION], draws], axis=1)
    band = bands.quantiles(draws)
    shown = [each for each in inputs["species"] if "fixed" not in inputs["priors"][_DEVIATION][each]]
    if shown:
        figure, panels = panel_grid(shown, "Year", "Log recruitment deviation")
        for axes, species in zip(panels, shown, strict=True):
            axes.axhline(0, color=GREY, linewidth=0.7)
            bands.draw_band(axes, years, band[:, :, inputs["species"].index(species)], f"Model: {bands.BAND}")
            if prior := distribution(prior_without_data(inputs, sample, _DEVIATION, species)):
                words = "Without data on that year: 10-90%"
                axes.hlines(prior.ppf([0.1, 0.9]), years[0], years[-1], ORANGE, "dotted", label=words)
            if _EARLY_DEVIATION in sample.values:
                axes.axvline(inputs["years"][0] - 0.5, color=GREY, linestyle="--", label="Start of the data")
        add_legend(figure)
        caption = "The log of the factor on each year's recruits. A band that fills the prior's is a guess."
        page.figure(_DEVIATION, figure, caption)
    table = bands.cells(year=years, species=inputs["species"]).assign(**bands.columns("deviation", band))
    page.table(_DEVIATION, table, "The deviations.", 0)


def _assessed(run: StoredRun) -> list[_Index]:
    table = assessments_of(run)
    table = table[table["recruitment"].astype(float) > 0]
    indices = []
    for (species, stock), rows in table.groupby(["species", "stock"], sort=False):
        ages = rows["recruitment_age"].astype(float).fillna(0).astype(int)
        by_birth = rows["recruitment"].astype(float).map(np.log).groupby(rows["year"] - ages).mean()
        logs = by_birth.reindex(run.inputs["years"]).to_numpy()
        indices.append(_Index(str(species), str(stock), False, int(ages.median()), logs))
    return indices


def _smallest_classes(inputs: Inputs, sample: Sample, log_recruits: Floats) -> list[_Index]:
    """Each is moved back by the lag at which the model's own class best follows its recruitment."""
    indices = []
    for species, name in _smallest_sources(inputs).items():
        stored, column = inputs["observations"][name], inputs["species"].index(species)
        by_year = inputs["effort"].get(stored["whole"], {})
        effort = np.array([by_year.get(str(year), 1.0) for year in inputs["years"]])
        fitted = sample.values["fitted"][:, :, list(inputs["observations"]).index(name), column]
        observed = series_table(stored["values"], inputs["years"], [species])[:, 0]
        with np.errstate(divide="ignore", invalid="ignore"):
            modelled, logs = np.log(np.array([np.median(fitted, axis=0), observed]) / effort)
        likeness = [
            _correlation(log_recruits[:, column], _moved_back(modelled, lag)) for lag in range(MOST_LAG + 1)
        ]
        lag = int(np.nan_to_num(likeness, nan=-1.0).argmax())
        indices.append(_Index(species, name, True, lag, _moved_back(logs, lag)))
    return indices


def _smallest_sources(inputs: Inputs) -> dict[str, str]:
    """By species: the series with the lowest upper limit of size, among those that fishing does not drive."""
    candidates = {
        name: stored
        for name, stored in inputs["observations"].items()
        if stored.keys() & {"max_l", "max_w"} and inputs["effort"].get(stored["whole"]) != "estimated"
    }
    sea = sea_of(inputs) if candidates else None
    largest: dict[str, dict[str, float]] = {}  # in grams, by species and source
    for name, stored in candidates.items():
        assert sea is not None
        for species in stored["values"]:
            if species in stored.get("max_l", {}):
                grams = float(weight_at_length(sea, species, stored["max_l"][species]))
                largest.setdefault(species, {})[name] = grams
            elif species in stored.get("max_w", {}):
                largest.setdefault(species, {})[name] = stored["max_w"][species]
    return {
        species: min(largest[species], key=largest[species].__getitem__)
        for species in inputs["species"]
        if species in largest
    }


def _moved_back(by_year: Floats, lag: int) -> Floats:
    return np.concatenate([by_year, np.full(lag, np.nan)])[lag:]


def _correlation(first: Floats, second: Floats) -> float:
    both = np.isfinite(first) & np.isfinite(second)
    if both.sum() < FEWEST_YEARS or not (np.ptp(first[both]) and np.ptp(second[both])):
        return np.nan
    return float(np.corrcoef(first[both], second[both])[0, 1])
