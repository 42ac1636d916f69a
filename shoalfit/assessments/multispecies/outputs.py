"""A multispecies fit as tidy tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from assess.multispecies import diet, projection, uncertainty
from assess.multispecies.data import Biology
from assess.multispecies.estimate import Assessment
from assess.multispecies.model import Model
from assess.multispecies.parameters import Values, layout_of
from assess.multispecies.uncertainty import Interval, LogLinear
from shoalfit.assessments.multispecies.diet_table import OTHER


def species_names(model: Model) -> list[str]:
    """In the order of the species axis."""
    return [species.name for species in model.species]


def long_table(axes: dict[str, Sequence], **arrays: np.ndarray) -> pd.DataFrame:
    """A row for each cell of the `arrays`, whose axes have these labels."""
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    return pd.DataFrame({name: np.ravel(array) for name, array in arrays.items()}, index=index).reset_index()


def interval_columns(**intervals: Interval) -> dict[str, np.ndarray]:
    """NAME, NAME_low and NAME_high for each interval."""
    columns: dict[str, np.ndarray] = {}
    for name, interval in intervals.items():
        columns |= {name: interval.estimate, f"{name}_low": interval.low, f"{name}_high": interval.high}
    return columns


def without_ssb(table: pd.DataFrame, assessment: Assessment) -> pd.DataFrame:
    """Blank the SSB and B0 of any species that has no maturity."""
    immature = np.array(species_names(assessment.model))[~assessment.biology.maturity.any(axis=(0, 2))]
    columns = [column for column in table.columns if "ssb" in column or "b0" in column]
    table.loc[table["species"].isin(immature), columns] = np.nan
    return table


def summary_table(assessment: Assessment, quantities: dict[str, LogLinear], years: range) -> pd.DataFrame:
    """SSB, Fbar, recruitment and biomass with their 95% bounds, one species after another."""
    series = ("ssb", "fbar", "recruitment", "biomass")
    columns = interval_columns(**{name: quantities[name].interval(assessment.fit) for name in series})
    axes: dict[str, Sequence] = {"species": species_names(assessment.model), "year": years}
    table = long_table(axes, **{name: by_year.T for name, by_year in columns.items()})
    return without_ssb(table, assessment)[["year", "species", *columns]]


def at_age_table(assessment: Assessment, quantities: dict[str, LogLinear], years: range) -> pd.DataFrame:
    """Numbers and the three kinds of mortality, with 95% bounds for predation."""
    model, history = assessment.model, assessment.history
    predation = quantities["predation"].interval(assessment.fit)
    table = long_table(
        {"year": years, "species": species_names(model), "age": range(1, model.max_age + 1)},
        numbers=history.numbers,
        fishing_mortality=history.fishing,
        predation_mortality=history.predation,
        residual_mortality=history.residual,
        predation_mortality_low=predation.low,
        predation_mortality_high=predation.high,
    )
    return table[np.tile(model.alive.ravel(), model.years)].reset_index(drop=True)


def consumption_table(assessment: Assessment, quantities: dict[str, LogLinear], years: range) -> pd.DataFrame:
    """The tonnes of each food that each predator ate, and of each prey that it killed, with 95% bounds."""
    model, fit = assessment.model, assessment.fit
    axes: dict[str, Sequence] = {"year": years, "predator": [predator.name for predator in model.predators]}
    eaten = long_table(
        axes | {"prey": [*species_names(model), OTHER]},
        **interval_columns(eaten_t=quantities["eaten"].interval(fit)),
    )
    killed = long_table(
        axes | {"prey": species_names(model)}, **interval_columns(killed_t=quantities["killed"].interval(fit))
    )
    is_food = np.pad(model.eats, ((0, 0), (0, 1)), constant_values=True)
    return eaten[np.tile(is_food.ravel(), model.years)].merge(killed, how="left")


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
    """Observed and fitted catches and indices."""
    model, observed = assessment.model, assessment.observed
    kinds = [
        "catch" if not f.is_survey else "index_t" if f.in_biomass else "index_numbers" for f in model.fleets
    ]
    table = long_table(
        {"year": years, "fleet": range(len(model.fleets))},
        kind=np.tile(kinds, model.years),
        observed=observed.totals,
        log_sd=observed.log_sd,
        fitted=assessment.history.totals,
    )
    return _with_fleets(table, model)


def composition_table(assessment: Assessment, years: range) -> pd.DataFrame:
    """Observed and fitted proportions at age, for the years with a sample."""
    model, observed, fitted = assessment.model, assessment.observed, assessment.history.composition
    size = np.broadcast_to(observed.sample_size[..., None], fitted.shape)
    kept = (size > 0) & model.alive[model.fleet_species]
    axes: dict[str, Sequence] = {
        "year": years,
        "fleet": range(len(model.fleets)),
        "age": range(1, model.max_age + 1),
    }
    table = long_table(axes, sample_size=size, observed=observed.composition, fitted=fitted)[kept.ravel()]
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
    prey = [*species_names(model), OTHER]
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
    """The given and fitted mean diets of the predators without stomachs."""
    model, fitted = assessment.model, assessment.mean_diet()
    rows = [
        (predator.name, model.species[s].name, share, fitted[j, s])
        for j, predator in enumerate(model.predators)
        if predator.literature_diet
        for s, share in zip(predator.prey, predator.literature_diet, strict=True)
    ]
    return pd.DataFrame(rows, columns=["predator", "prey", "literature", "fitted"])


def unfished_table(
    assessment: Assessment, quantities: dict[str, LogLinear], horizon: projection.Horizon
) -> pd.DataFrame:
    """B0 and the last SSB/B0, and then their 95% bounds."""
    b0 = uncertainty.linearise_unfished_biomass(assessment, quantities, horizon)
    depletion = uncertainty.last_depletion(quantities["ssb"], b0)
    columns = interval_columns(
        b0_t=b0.interval(assessment.fit), last_ssb_over_b0=depletion.interval(assessment.fit)
    )
    estimates = {name: columns[name] for name in ("b0_t", "last_ssb_over_b0")}
    table = long_table({"species": species_names(assessment.model)}, **(estimates | columns))
    return without_ssb(table, assessment)


def fishing_grid(
    model: Model,
    values: Values,
    biology: Biology,
    numbers: np.ndarray,
    varied: Sequence[str],
    horizon: projection.Horizon,
) -> pd.DataFrame:
    """Long-run SSB over multipliers of the mean f of the `varied` species."""
    names = species_names(model)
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
