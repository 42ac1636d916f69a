"""The tables of a fitted stock."""

from operator import attrgetter

import numpy as np
import pandas as pd

from assess.engine import Array
from assess.single.assessment import Assessment, Estimate
from assess.single.families import FAMILIES
from assess.single.residuals import Residuals
from assess.single.retrospective import adjustment

QUANTITIES = {"ssb": "SSB", "fbar": "Fbar", "recruitment": "Recruitment", "catch": "Catch"}


def _with_bounds(name: str, estimate: Estimate) -> dict[str, Array]:
    low, high = estimate.bounds()
    return {name: estimate.value.ravel(), f"{name}_low": low.ravel(), f"{name}_high": high.ravel()}


def summary_table(species: str, assessment: Assessment) -> pd.DataFrame:
    """The series by year, with their bounds."""
    columns: dict[str, object] = {"year": assessment.stock.years, "species": species}
    for name in QUANTITIES:
        columns |= _with_bounds(name, getattr(assessment, name))
    biology = assessment.biology
    for name, share, weight in (
        ("landings", biology.landed_fraction, biology.landing_weight),
        ("discards", 1 - biology.landed_fraction, biology.discard_weight),
    ):
        numbers = np.where(assessment.catch_numbers == 0, 0.0, assessment.catch_numbers * share)
        columns[name] = np.where(numbers == 0, 0.0, numbers * weight).sum(axis=1)
    return pd.DataFrame(columns)


def at_age_table(species: str, assessment: Assessment, name: str, estimate: Estimate) -> pd.DataFrame:
    """A row for each year and age."""
    years, ages = np.meshgrid(assessment.stock.years, assessment.stock.ages, indexing="ij")
    return pd.DataFrame(
        {"year": years.ravel(), "species": species, "age": ages.ravel(), **_with_bounds(name, estimate)}
    )


def observation_table(assessment: Assessment, residuals: Residuals | None) -> pd.DataFrame:
    """Each value that the model was fitted to."""
    stock, parts = assessment.stock, []
    for index, fleet in enumerate(stock.fleets):
        fitted = assessment.fitted[index]
        year, age = np.nonzero(np.isfinite(fitted))
        columns = {
            "fleet": fleet.name,
            "year": stock.years[year],
            "age": np.full(len(age), -1) if fleet.kind == "biomass" else stock.ages[age],
            "observed": fleet.values[year, age],
            "fitted": fitted[year, age],
        }
        if residuals is not None:
            columns["residual"] = residuals.at_age[index, year, age]
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def mohn_table(assessment: Assessment, peels: list[Assessment]) -> pd.DataFrame:
    """Mohn's ρ, and whether the final year needs adjusting for it."""
    rows = []
    for name in assessment.summary:
        test = adjustment(assessment, peels, attrgetter(name))
        rows.append((name, test.rho, test.estimate, test.low, test.high, test.adjusted, test.needed))
    columns = ["quantity", "rho", "final_year", "low_90", "high_90", "adjusted", "needs_adjustment"]
    return pd.DataFrame(rows, columns=columns)


def refit_table(heading: str, fits: dict[str, Assessment]) -> pd.DataFrame:
    """The series of several fits, with their names in a column called `heading`."""
    return pd.concat(
        pd.DataFrame(
            {heading: name, "converged": refit.fit.converged, "year": refit.stock.years}
            | {quantity: estimate.value for quantity, estimate in refit.summary.items()}
        )
        for name, refit in fits.items()
    )


def biology_table(species: str, assessment: Assessment) -> pd.DataFrame:
    """A row for each year and age of each table that is a process, its projected years included."""
    stock, parts = assessment.stock, []
    for quantity, estimates in assessment.fields.items():
        row, age = np.nonzero(np.isfinite(estimates))
        observed = np.full(estimates.shape, np.nan)
        observed[: len(stock.years)] = getattr(stock.biology, quantity)
        labels = {
            "year": stock.years[0] + row,
            "species": species,
            "age": stock.ages[age],
            "quantity": quantity,
        }
        parts.append(pd.DataFrame(labels | {"observed": observed[row, age], "estimate": estimates[row, age]}))
    return pd.concat(parts, ignore_index=True)


def tag_table(assessment: Assessment, residuals: Residuals | None) -> pd.DataFrame:
    """Each row of the tags, with its expected recaptures."""
    tags = assessment.stock.tags
    assert tags is not None
    table = pd.DataFrame(vars(tags)).drop(columns="kind")
    table = table.assign(type=tags.kind + 1, fitted=assessment.expected_recaptures)
    return table if residuals is None else table.assign(residual=residuals.tags)


def parameter_table(assessment: Assessment) -> pd.DataFrame:
    """The fixed effects. One that is held, or could not be estimated, has no standard error."""
    fit = assessment.fit
    families = [FAMILIES[family] for family, _ in assessment.model.effects.members]
    columns = {
        "parameter": fit.names,
        "meaning": [family.meaning for family in families],
        "estimate": fit.theta,
        "se": fit.standard_errors,
        "exp_estimate": np.exp(np.where([family.is_log for family in families], fit.theta, np.nan)),
        "fixed": [name in assessment.configuration.fixed for name in fit.names],
    }
    return pd.DataFrame(columns)
