"""Write the data files of runs/simulated_stock from invented figures into the folder given."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from assess.engine import Array
from assess.single.dynamics import spawning_biomass_at_age
from shoalfit.assessments.single.operating_model import from_figures
from shoalfit.assessments.single.study_file import Figures

CASE = Path(__file__).parent.parent / "runs" / "simulated_stock"
FIGURES = {
    "years": (1985, 2024),
    "ages": (1, 7),
    "model": CASE / "model.cfg",
    "surveys": [
        {"name": "Spring trawl", "years": (1995, 2024), "ages": (1, 6), "timing": 0.2},
        {"name": "Egg survey", "years": (2000, 2024)},
    ],
    "natural_mortality": [0.6, 0.35, 0.25, 0.2, 0.2, 0.2, 0.2],
    "maturity": [0, 0.2, 0.65, 0.9, 1, 1, 1],
    "stock_weight": [0.12, 0.4, 0.85, 1.4, 2.0, 2.6, 3.4],
    "catch_weight": [0.2, 0.5, 0.95, 1.5, 2.1, 2.7, 3.5],
    "first_numbers": [200_000, 100_000, 55_000, 30_000, 15_000, 8_000, 8_000],
    "first_numbers_log_se": [0] * 7,
    "first_f": [0.05, 0.2, 0.35, 0.4, 0.4, 0.4, 0.4],
    "first_f_log_se": [0] * 7,
    "effects": {
        "logFpar": [-6.0, -5.2, -4.8, -4.7, -7.0],
        "logSdLogFsta": [np.log(0.13)],
        "logSdLogN": np.log([0.3, 0.12]).tolist(),
        "logSdLogObs": np.log([0.35, 0.15, 0.3, 0.2]).tolist(),
        "transfIRARdist": [0.0],
        "itrans_rho": [1.2],
    },
}


def rows(values: Array) -> str:
    return "".join(" ".join(f"{value:.5g}" for value in row) + "\n" for row in np.atleast_2d(values))


def main(folder: Path) -> None:
    model = from_figures(CASE, Figures.model_validate(FIGURES), None, {})
    rng = np.random.default_rng(6)
    truth = model.draw_population(rng)
    stock = model.observe(truth, np.ones(1), rng)
    biology = stock.biology
    tables = {
        "cn": ("catch in thousands", 1, stock.catch.values),
        "cw": ("catch weight in kg", 2, biology.catch_weight[0]),
        "sw": ("stock weight in kg", 2, biology.stock_weight[0]),
        "mo": ("proportion mature", 2, biology.maturity[0]),
        "nm": ("natural mortality", 2, biology.natural_mortality[0]),
        "pf": ("fraction of F before spawning", 3, np.zeros(1)),
        "pm": ("fraction of M before spawning", 3, np.zeros(1)),
        "lf": ("landed fraction", 3, np.ones(1)),
        "lw": ("landing weight in kg", 2, biology.catch_weight[0]),
        "dw": ("discard weight in kg", 2, biology.catch_weight[0]),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, (title, code, values) in tables.items():
        header = f"Simulated stock: {title}\n1 2\n" + rows(
            np.array([stock.years[[0, -1]], stock.ages[[0, -1]]])
        )
        (folder / f"{name}.dat").write_text(f"{header}{code}\n{rows(values)}")
    text = "Simulated stock: surveys\n102\n"
    for fleet in stock.fleets[1:]:
        values = fleet.values[stock.years >= fleet.years[0]][:, stock.columns(fleet)]
        text += f"{fleet.name}\n{rows(np.array(fleet.years))}1 1 {fleet.timing} {fleet.timing}\n"
        text += rows(np.array(fleet.ages)) + rows(np.c_[np.ones(len(values)), values])
    (folder / "survey.dat").write_text(text)
    true = {
        "year": stock.years,
        "ssb": spawning_biomass_at_age(truth.numbers, truth.f, biology).sum(axis=1),
        "fbar": truth.f[:, model.process.configuration.in_fbar(stock.ages)].mean(axis=1),
        "recruitment": truth.numbers[:, 0],
    }
    pd.DataFrame(true).to_csv(folder / "truth.csv", index=False, float_format="%.6g")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
