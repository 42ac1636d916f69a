"""A multispecies fit as tidy tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from assess.multispecies import diet, projection
from assess.multispecies.data import Biology
from assess.multispecies.estimate import Assessment
from assess.multispecies.model import Model
from assess.multispecies.parameters import Values, layout_of
from shoalfit.assessments.multispecies.diet_table import OTHER


def _names(model: Model) -> list[str]:
    return [species.name for species in model.species]


def _table(axes: dict[str, Sequence], **arrays: np.ndarray) -> pd.DataFrame:
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    return pd.DataFrame({name: np.ravel(array) for name, array in arrays.items()}, index=index).reset_index()


def summary_table(assessment: Assessment, years: range) -> pd.DataFrame:
    series = assessment.series()
    series["ssb"] = np.where(assessment.biology.maturity.any(axis=(0, 2)), series["ssb"], np.nan)
    columns = {
        f"{name}{part}": values.T
        for name, bounds in series.items()
        for part, values in zip(("", "_low", "_high"), bounds, strict=True)
    }
    table = _table({"species": _names(assessment.model), "year": years}, **columns)
    return table[["year", "species", *columns]]


def at_age_table(assessment: Assessment, years: range) -> pd.DataFrame:
    model, history = assessment.model, assessment.history
    table = _table(
        {"year": years, "species": _names(model), "age": range(1, model.max_age + 1)},
        numbers=history.numbers,
        fishing_mortality=history.fishing,
        predation_mortality=history.predation,
        residual_mortality=history.residual,
    )
    return table[np.tile(model.alive.ravel(), model.years)]


def parameter_table(assessment: Assessment, years: range) -> pd.DataFrame:
    """Estimates on their natural scales, with delta-method standard errors."""
    parameters = layout_of(assessment.model).parameters
    estimates, errors = assessment.natural_estimates()
    rows = [(p.name, p.owner, p.age, None if p.year is None else years[p.year], p.prey) for p in parameters]
    table = pd.DataFrame(rows, columns=["parameter", "of", "age", "year", "prey"])
    return table.astype({"age": "Int64", "year": "Int64"}).assign(estimate=estimates, se=errors)


def _with_fleets(table: pd.DataFrame, model: Model) -> pd.DataFrame:
    fleets = [model.fleets[g] for g in table["fleet"]]
    table.insert(1, "species", [model.species[fleet.species].name for fleet in fleets])
    return table.assign(fleet=[fleet.name for fleet in fleets])


def totals_table(assessment: Assessment, years: range) -> pd.DataFrame:
    model, observed = assessment.model, assessment.observed
    kinds = [
        "catch" if not f.is_survey else "index_t" if f.in_biomass else "index_numbers" for f in model.fleets
    ]
    table = _table(
        {"year": years, "fleet": range(len(model.fleets))},
        kind=np.tile(kinds, model.years),
        observed=observed.totals,
        log_sd=observed.log_sd,
        fitted=assessment.history.totals,
    )
    return _with_fleets(table, model)


def composition_table(assessment: Assessment, years: range) -> pd.DataFrame:
    model, observed, fitted = assessment.model, assessment.observed, assessment.history.composition
    size = np.broadcast_to(observed.sample_size[..., None], fitted.shape)
    kept = (size > 0) & model.alive[model.fleet_species]
    axes: dict[str, Sequence] = {
        "year": years,
        "fleet": range(len(model.fleets)),
        "age": range(1, model.max_age + 1),
    }
    table = _table(axes, sample_size=size, observed=observed.composition, fitted=fitted)[kept.ravel()]
    variance = np.maximum(table["fitted"] * (1 - table["fitted"]), 1e-15) / table["sample_size"]
    return _with_fleets(
        table.assign(pearson_residual=(table["observed"] - table["fitted"]) / np.sqrt(variance)), model
    )


def diet_table(assessment: Assessment, years: range) -> pd.DataFrame:
    """Shares by prey species, for each predator age and each year or pooled period with stomachs."""
    model, raw = assessment.model, assessment.observed.diet
    samples, predicted = diet.period_means(model, raw), assessment.history.diet
    if model.diet.pooled:
        predicted = np.einsum("ptr,trc->prc", diet.pooling_weights(model, raw), predicted)

    def by_species(shares: np.ndarray) -> np.ndarray:
        return np.column_stack(
            [shares[:, :-1].reshape(len(shares), len(model.species), -1).sum(axis=-1), shares[:, -1]]
        )

    period, year = diet.period_of_year(model), np.array(years)
    prey = [*_names(model), OTHER]
    keys = {
        "first_year": year[np.searchsorted(period, samples.year)],
        "last_year": year[np.searchsorted(period, samples.year, side="right") - 1],
        "predator": np.array([predator.name for predator in model.predators])[
            model.row_predator[samples.row]
        ],
        "predator_age": model.row_age[samples.row],
    }
    return pd.DataFrame({name: np.repeat(values, len(prey)) for name, values in keys.items()}).assign(
        prey=np.tile(prey, len(samples.row)),
        observed=by_species(samples.shares).ravel(),
        fitted=by_species(predicted[samples.year, samples.row]).ravel(),
    )


def literature_diet_table(assessment: Assessment) -> pd.DataFrame:
    model, fitted = assessment.model, assessment.mean_diet()
    rows = [
        (predator.name, model.species[s].name, share, fitted[j, s])
        for j, predator in enumerate(model.predators)
        if predator.literature_diet
        for s, share in zip(predator.prey, predator.literature_diet, strict=True)
    ]
    return pd.DataFrame(rows, columns=["predator", "prey", "literature", "fitted"])


def unfished_table(assessment: Assessment, horizon: projection.Horizon) -> pd.DataFrame:
    model, history = assessment.model, assessment.history
    b0 = projection.unfished_biomass(model, assessment.values, assessment.biology, history.numbers, horizon)
    b0 = np.where(b0 > 0, b0, np.nan)
    return pd.DataFrame({"species": _names(model), "b0_t": b0, "last_ssb_over_b0": history.ssb[-1] / b0})


def fishing_grid(
    model: Model,
    values: Values,
    biology: Biology,
    numbers: np.ndarray,
    varied: Sequence[str],
    horizon: projection.Horizon,
) -> pd.DataFrame:
    """Long-run SSB over multipliers of the mean f of the `varied` species."""
    names = _names(model)
    multipliers = projection.grid_multipliers(model, [names.index(name) for name in varied])
    ssb = projection.long_run_ssb(model, values, biology, numbers, multipliers, horizon)
    b0 = projection.unfished_biomass(model, values, biology, numbers, horizon)
    columns = {
        f"f_multiplier_{name}": np.repeat(multipliers[:, names.index(name)], len(names)) for name in varied
    }
    return pd.DataFrame(columns).assign(
        species=np.tile(names, len(ssb)),
        ssb_t=ssb.ravel(),
        ssb_over_b0=(ssb / np.where(b0 > 0, b0, np.nan)).ravel(),
    )
