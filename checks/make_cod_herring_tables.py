"""Simulate the observations bundled in runs/cod_herring: python checks/make_cod_herring_tables.py"""

from pathlib import Path

import numpy as np
import pandas as pd
from simulated_tables import fleet_tables, write_tables

from shoalfit.assessments.multispecies.study import load

FOLDER = Path(__file__).parent.parent / "runs" / "cod_herring"

study = load(FOLDER / "study.toml")
model = study.scenarios["base"].operating.model
observed = study.simulate("base", np.random.default_rng(2)).observed
stomachs = [
    (study.years[t], "cod", model.row_age[row], prey, share)
    for t, row, shares in zip(*observed.diet, strict=True)
    for prey, share in zip(("cod", "herring", "other"), shares, strict=True)
]
diet = pd.DataFrame(stomachs, columns=["year", "predator", "predator_age", "prey", "proportion_by_weight"])
write_tables(fleet_tables(model, observed, study.years) | {"diet": diet}, FOLDER)
