"""Simulates runs/three_species/catches.csv from known parameters, which it writes to truth.csv."""

from pathlib import Path

import numpy as np
import pandas as pd

import spectrum

FOLDER = Path(__file__).parent.parent / "runs" / "three_species"
YEARS = range(2011, 2023)
LN_KAPPA, LN_R_MAX, SPIN_UP_RATE = 26.2, [25.0, 20.5, 16.5], [0.3, 0.5, 0.6]
VARIANCE = {"commercial": 0.01, "survey": 0.04}
SURVEY_EFFORT, WALK_SD = 1e-4, 0.3


def main() -> None:
    rng = np.random.default_rng(3)
    settings = spectrum.Settings(no_w=40, dt=0.25, kappa=np.exp(LN_KAPPA))
    species = pd.read_csv(FOLDER / "species.csv").assign(R_max=np.exp(LN_R_MAX))
    model = spectrum.Model(species, gears=pd.read_csv(FOLDER / "gears.csv"), settings=settings)
    steps = np.vstack([np.zeros(3), rng.normal(0, WALK_SD, (len(YEARS), 3))])
    rates = 1.5 / (1 + (1.5 / np.array(SPIN_UP_RATE) - 1) * np.exp(-steps.cumsum(axis=0)))
    effort = np.stack([rates, np.full_like(rates, SURVEY_EFFORT)], axis=1)
    run = model.project(model.spin_up(effort[0]), effort[1:])

    catches, truth = [], [{"variable": "ln_kappa", "value": LN_KAPPA}]
    for i, name in enumerate(model.species):
        truth.append({"variable": "ln_r_max", "species": name, "value": LN_R_MAX[i]})
        truth.append({"variable": "spin_up_rate", "species": name, "value": SPIN_UP_RATE[i]})
        for t, year in enumerate(YEARS):
            truth.append(
                {"variable": "fishing_rate", "year": year, "species": name, "value": rates[t + 1, i]}
            )
            truth.append({"variable": "ssb", "year": year, "species": name, "value": run.ssb[t, i] / 1e6})
        for g, gear in enumerate(model.gears):
            truth.append({"variable": "variance", "gear": gear, "species": name, "value": VARIANCE[gear]})
            tonnes = run.catch[:, g, i] / 1e6 * rng.lognormal(0, np.sqrt(VARIANCE[gear]), len(YEARS))
            catches.append(pd.DataFrame({"year": YEARS, "species": name, "gear": gear, "catch_t": tonnes}))
    pd.concat(catches).to_csv(FOLDER / "catches.csv", index=False, float_format="%.6g")
    table = pd.DataFrame(truth, columns=["variable", "year", "gear", "species", "value"]).astype(
        {"year": "Int64"}
    )
    table.to_csv(FOLDER / "truth.csv", index=False, float_format="%.6g")


if __name__ == "__main__":
    main()
