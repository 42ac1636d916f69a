"""Simulate the observations bundled in runs/cod_herring: python checks/make_cod_herring_tables.py"""

from pathlib import Path

import numpy as np
import pandas as pd

from shoalfit.assessments.multispecies.study import load

FOLDER = Path(__file__).parent.parent / "runs" / "cod_herring"

study = load(FOLDER / "study.toml")
model, observed = (
    study.scenarios["base"].operating.model,
    study.simulate("base", np.random.default_rng(2)).observed,
)
totals, ages = [], []
for g, fleet in enumerate(model.fleets):
    for t, year in enumerate(study.years):
        keys = {"year": year, "species": model.species[fleet.species].name, "fleet": fleet.name}
        total = {"total": observed.totals[t, g], "log_sd": observed.log_sd[t, g]}
        totals.append(keys | total | {"year_fraction": observed.timing[t, g]})
        size = int(observed.sample_size[t, g])
        counts = enumerate(np.rint(size * observed.composition[t, g]).astype(int), start=1)
        ages += [keys | {"age": age, "count": count, "sample_size": size} for age, count in counts if count]
table = pd.DataFrame(totals)
is_catch = table["fleet"] == "fishery"
diet = [
    (study.years[t], "cod", model.row_age[row], prey, share)
    for t, row, shares in zip(*observed.diet, strict=True)
    for prey, share in zip(("cod", "herring", "other"), shares, strict=True)
]
tables = {
    "catch": table[is_catch].drop(columns="year_fraction").rename(columns={"total": "catch_t"}),
    "survey_index": table[~is_catch].rename(columns={"total": "index_numbers"}),
    "age_composition": pd.DataFrame(ages),
    "diet": pd.DataFrame(diet, columns=["year", "predator", "predator_age", "prey", "proportion_by_weight"]),
}
for name, frame in tables.items():
    frame.to_csv(FOLDER / f"{name}.csv", index=False, float_format="%.6g")
