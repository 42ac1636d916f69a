"""Simulates the observations of runs/production from known parameters, which it writes to truth.csv."""

import runpy
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parent.parent / "runs" / "production"
YEARS = range(2013, 2023)
LINK_STRENGTH = 0.15
BY_SPECIES = {"ln_capacity": [13.0, 11.5], "growth_rate": [0.5, 0.35], "spin_up_rate": [0.15, 0.4]}
RATES = np.column_stack([np.linspace(0.15, 0.45, len(YEARS)), np.linspace(0.45, 0.1, len(YEARS))])
FILES = {"catches.csv": ("catch_t", 0.1), "survey.csv": ("biomass_t", 0.15)}  # column, sd of the log


def main() -> None:
    custom = tomllib.loads((FOLDER / "run.toml").read_text())["custom_model"]
    species, rng = custom["species"], np.random.default_rng(1)
    model = runpy.run_path(str(FOLDER / custom["file"]))[custom["class"]](species, YEARS, **custom["options"])
    static = {"link_strength": LINK_STRENGTH, **{name: np.array(each) for name, each in BY_SPECIES.items()}}
    outputs = model.project(model.spin_up(static, None), static, RATES)

    cells = pd.MultiIndex.from_product([YEARS, species], names=["year", "species"]).to_frame(index=False)
    for position, (file, (column, sd)) in enumerate(FILES.items()):
        observed = outputs[:, position].ravel() * rng.lognormal(0, sd, len(cells))
        cells.assign(**{column: observed}).to_csv(FOLDER / file, index=False, float_format="%.6g")
    truth = [
        cells.assign(variable="fishing_rate", value=RATES.ravel()),
        cells.assign(variable="biomass", value=outputs[:, 1].ravel()),
        pd.DataFrame({"variable": ["link_strength"], "value": LINK_STRENGTH}),
        *(pd.DataFrame({"variable": name, "species": species, "value": v}) for name, v in BY_SPECIES.items()),
    ]
    table = pd.concat(truth).astype({"year": "Int64"})[["variable", "year", "species", "value"]]
    table.to_csv(FOLDER / "truth.csv", index=False, float_format="%.6g")


if __name__ == "__main__":
    main()
