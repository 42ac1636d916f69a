"""A study's relative errors, summarised over replicates as tidy tables. All errors are in percent."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from shoalfit.assessments.multispecies.scenarios import StudyPlan
from shoalfit.assessments.multispecies.usable import is_usable
from shoalfit.studies.protocol import Results
from shoalfit.studies.statistics import median_interval, proportion_interval

CONVERGED, WITH_BOUNDARY = "converged", "with boundary fits"
BY_YEAR = ("ssb", "biomass", "recruitment", "F", "P", "held_out_index")
BY_AGE = ("M", "P_at_age", "first_year_numbers")
_SINGLE = ("mean_recruitment", "final_biomass", "q", "sigma_R", "sigma_N")
_UNFISHED = ("B0", "B0_deterministic", "depletion", "depletion_deterministic")
_OF_SURVEYS = ("q", "held_out_index")
_DATA_TERMS = ("catch", "index", "catch_composition", "survey_composition")
_KEYS = ["scenario", "model", "fits", "replicates"]


class Cell(NamedTuple):
    """The replicates of one scenario and model that are summarised together."""

    scenario: str
    model: str
    fits: str
    replicates: list[int]

    @property
    def keys(self) -> tuple[str, str, str, int]:
        return self.scenario, self.model, self.fits, len(self.replicates)


def _usable(results: Results, scenario: str, model: str) -> list[int]:
    return [r for r, outcome in results.outcomes(scenario, model).items() if is_usable(outcome)]


def cells(study: StudyPlan, results: Results) -> Iterator[Cell]:
    """The usable fits of each scenario and model that converged; then again, with any boundary fits."""
    for scenario, models in study.design.items():
        for model in models:
            outcomes, usable = results.outcomes(scenario, model), _usable(results, scenario, model)
            converged = [replicate for replicate in usable if outcomes[replicate].converged]
            if converged:
                yield Cell(scenario, model, CONVERGED, converged)
            if usable != converged:
                yield Cell(scenario, model, WITH_BOUNDARY, usable)


def usable_table(study: StudyPlan, results: Results) -> pd.DataFrame:
    """How many fits of each scenario and model converged, and how many are usable, with a 95% interval."""
    rows = []
    for scenario, models in study.design.items():
        for model in models:
            if outcomes := results.outcomes(scenario, model):
                converged = sum(outcome.converged for outcome in outcomes.values())
                usable = len(_usable(results, scenario, model))
                percents = [100 * share for share in proportion_interval(usable, len(outcomes))]
                rows.append((scenario, model, len(outcomes), converged, usable, *percents))
    columns = ["scenario", "model", "fits", "converged", "usable", "usable_percent", "low", "high"]
    return pd.DataFrame(rows, columns=columns)


def widest(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of a table of bias that rest on all the usable fits of their scenario and model."""
    return table[table["replicates"] == table.groupby(["scenario", "model"])["replicates"].transform("max")]


def _errors(
    study: StudyPlan, results: Results, names: tuple[str, ...]
) -> Iterator[tuple[Cell, str, str, np.ndarray]]:
    """Each cell, quantity and species or survey, with its errors [replicates, years or ages]."""
    for cell in cells(study, results):
        model = study.scenarios[cell.scenario].operating.model
        recorded = results.outcomes(cell.scenario, cell.model)[cell.replicates[0]].values
        for name in (name for name in names if name in recorded):
            surveys = [model.fleet_label(fleet) for fleet in model.fleets[model.fisheries :]]
            owners = surveys if name in _OF_SURVEYS else [species.name for species in model.species]
            errors = 100 * results.stack(cell.scenario, cell.model, name, cell.replicates)
            for index, owner in enumerate(owners):
                if not np.isnan(errors[..., index]).all():
                    yield cell, name, owner, errors[..., index].reshape(len(errors), -1)


def overall_table(study: StudyPlan, results: Results) -> pd.DataFrame:
    """Bias is the median over replicates of each one's median error over the years or ages."""
    rows = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # padded ages, and the CV of one replicate, are NaN
        for cell, name, owner, errors in _errors(study, results, (*BY_YEAR, *BY_AGE, *_SINGLE, *_UNFISHED)):
            each = np.nanmedian(errors, axis=0)
            cv = np.nanmedian(100 * np.std(errors, axis=0, ddof=1) / (100 + np.mean(errors, axis=0)))
            interval = map(float, median_interval(np.nanmedian(errors, axis=1)))
            rows.append((*cell.keys, name, owner, *interval, np.nanmin(each), np.nanmax(each), cv))
    return pd.DataFrame(
        rows, columns=[*_KEYS, "quantity", "of", "estimate", "low", "high", "least", "greatest", "cv"]
    )


def detailed_table(study: StudyPlan, results: Results, by: str) -> pd.DataFrame:
    """Bias in each year, or at each age."""
    rows = []
    for cell, name, owner, errors in _errors(study, results, BY_YEAR if by == "year" else BY_AGE):
        steps = study.years[-errors.shape[1] :] if by == "year" else range(1, errors.shape[1] + 1)
        rows += [(*cell.keys, name, owner, *row) for row in zip(steps, *median_interval(errors), strict=True)]
    return pd.DataFrame(rows, columns=[*_KEYS, "quantity", "of", by, "estimate", "low", "high"]).dropna(
        subset="estimate"
    )


def likelihood_table(study: StudyPlan, results: Results) -> pd.DataFrame:
    """Each data term of the negative log-likelihood, less that of the first model on the same data."""
    rows = []
    for scenario, (first, *others) in study.design.items():
        for model in others:
            both = sorted({*_usable(results, scenario, first)} & {*_usable(results, scenario, model)})
            for term in _DATA_TERMS if both else ():
                ours, theirs = (results.stack(scenario, name, f"nll_{term}", both) for name in (model, first))
                rows.append(
                    (scenario, model, first, len(both), term, *map(float, median_interval(ours - theirs)))
                )
    return pd.DataFrame(
        rows, columns=["scenario", "model", "less", "replicates", "quantity", "estimate", "low", "high"]
    )
