"""A study's relative errors, summarised over replicates as tidy tables. All errors are in percent."""

import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from shoalfit.studies.protocol import Results
from shoalfit.studies.statistics import median_interval

if TYPE_CHECKING:
    from shoalfit.assessments.multispecies.study import MultispeciesStudy

CONVERGED, WITH_BOUNDARY = "converged", "with boundary fits"
BY_YEAR = ("ssb", "biomass", "recruitment", "F", "P", "held_out_index")
BY_AGE = ("M", "P_at_age", "first_year_numbers")
_SINGLE = ("mean_recruitment", "final_biomass", "q", "sigma_R", "sigma_N")
_UNFISHED = ("B0", "B0_deterministic", "depletion", "depletion_deterministic")
_OF_SURVEYS = ("q", "held_out_index")
_DATA_TERMS = ("catch", "index", "catch_composition", "survey_composition")
_KEYS = ["scenario", "model", "fits", "replicates"]


class Cell(NamedTuple):
    scenario: str
    model: str
    fits: str
    replicates: list[int]

    @property
    def keys(self) -> tuple[str, str, str, int]:
        return self.scenario, self.model, self.fits, len(self.replicates)


def _stationary(results: Results, scenario: str, model: str) -> list[int]:
    return [r for r, outcome in results.outcomes(scenario, model).items() if outcome.values.get("stationary")]


def cells(study: "MultispeciesStudy", results: Results) -> Iterator[Cell]:
    """The converged fits of each scenario and model; then again, with any that stopped at a boundary."""
    for scenario, models in study.design.items():
        for model in models:
            converged = [r for r, outcome in results.outcomes(scenario, model).items() if outcome.converged]
            if converged:
                yield Cell(scenario, model, CONVERGED, converged)
            if (stationary := _stationary(results, scenario, model)) != converged:
                yield Cell(scenario, model, WITH_BOUNDARY, stationary)


def _errors(
    study: "MultispeciesStudy", results: Results, names: tuple[str, ...]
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


def overall_table(study: "MultispeciesStudy", results: Results) -> pd.DataFrame:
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


def detailed_table(study: "MultispeciesStudy", results: Results, by: str) -> pd.DataFrame:
    """Bias in each year, or at each age."""
    rows = []
    for cell, name, owner, errors in _errors(study, results, BY_YEAR if by == "year" else BY_AGE):
        steps = study.years[-errors.shape[1] :] if by == "year" else range(1, errors.shape[1] + 1)
        rows += [(*cell.keys, name, owner, *row) for row in zip(steps, *median_interval(errors), strict=True)]
    return pd.DataFrame(rows, columns=[*_KEYS, "quantity", "of", by, "estimate", "low", "high"]).dropna(
        subset="estimate"
    )


def likelihood_table(study: "MultispeciesStudy", results: Results) -> pd.DataFrame:
    """Each data term of the negative log-likelihood, less that of the first model on the same data."""
    rows = []
    for scenario, (first, *others) in study.design.items():
        for model in others:
            both = sorted({*_stationary(results, scenario, first)} & {*_stationary(results, scenario, model)})
            for term in _DATA_TERMS if both else ():
                ours, theirs = (results.stack(scenario, name, f"nll_{term}", both) for name in (model, first))
                rows.append(
                    (scenario, model, first, len(both), term, *map(float, median_interval(ours - theirs)))
                )
    return pd.DataFrame(
        rows, columns=["scenario", "model", "less", "replicates", "quantity", "estimate", "low", "high"]
    )
