"""Simulated multispecies observations as the tables that an assessment reads."""

from pathlib import Path

import pandas as pd

from assess.multispecies.data import Observations
from assess.multispecies.model import Model


def fleet_tables(model: Model, observed: Observations, years: range) -> dict[str, pd.DataFrame]:
    """The catches, the survey indices and the age compositions."""
    catches, indices, ages = [], [], []
    for g, fleet in enumerate(model.fleets):
        for t, year in enumerate(years):
            keys = {"year": year, "species": model.species[fleet.species].name, "fleet": fleet.name}
            total, log_sd = observed.totals[t, g], observed.log_sd[t, g]
            if total > 0 and fleet.is_survey:
                unit = "index_t" if fleet.in_biomass else "index_numbers"
                indices.append(keys | {unit: total, "log_sd": log_sd, "year_fraction": observed.timing[t, g]})
            elif total > 0:
                catches.append(keys | {"catch_t": total, "log_sd": log_sd})
            size = int(observed.sample_size[t, g])
            counts = enumerate(size * observed.composition[t, g], start=1)
            ages += [
                keys | {"age": age, "count": count, "sample_size": size} for age, count in counts if count
            ]
    return {
        "catch": pd.DataFrame(catches),
        "survey_index": pd.DataFrame(indices),
        "age_composition": pd.DataFrame(ages),
    }


def write_tables(tables: dict[str, pd.DataFrame], folder: Path) -> None:
    """To six significant digits."""
    folder.mkdir(exist_ok=True)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False, float_format="%.6g")
