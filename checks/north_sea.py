"""The recipe of docs/own_sea.md on a second sea: a hindcast of the last five years of North Sea SSB.

    python checks/north_sea.py DATA --out DIR [--seed 1] [--iterations 3000] [--workers 2]

DATA is a folder with species.csv, gears.csv, interaction.csv, catches.csv, ssb.csv and assessments.csv for
the 12 species of Blanchard et al. (2014). The same command resumes. Exits with status 1 unless the four
chains converge, and the 80% band holds 65-95% of the withheld values.
"""

import argparse
import logging
import math
import sys
from pathlib import Path
from typing import Any

import pandas as pd

import shoalfit

AREA_M2 = 570_000 * 1e6
RESOURCE_G_PER_M2 = 5.0  # in each unit of ln weight near 1 g, as for the Celtic Sea
WITHHELD_YEARS = 5


def run_file(data: Path) -> dict[str, Any]:
    """The sections of the run file."""
    species = pd.read_csv(data / "species.csv").assign(z0=0.0, z_ext=2.0, d=-0.29)
    without_ssb = sorted(set(species["species"]) - set(pd.read_csv(data / "ssb.csv")["species"]))
    rates = {"log_normal": [0.3, 0.5]}
    return {
        "assessments": data / "assessments.csv",
        "model": {
            "species": species,
            "gears": data / "gears.csv",
            "interaction": data / "interaction.csv",
            "lambda": 2.1333,
            "w_pp_cutoff": 1000,
            "no_w": 63,  # enough where no observation is of a narrow range of size
            "dt": 0.2,
        },
        "effort": {"commercial": "estimated"},
        "observations": {
            "commercial": {
                "file": data / "catches.csv",
                # The fishery for Norway pout was closed in some years, which no random walk can follow.
                "variance": {"inverse_gamma": [10, 0.3], "species": {"N.pout": {"fixed": 1.5}}},
            },
            "ices": {"file": data / "ssb.csv", "quantity": "ssb", "variance": {"inverse_gamma": [10, 0.3]}},
            "growth_curves": {"quantity": "size_at_age", "variance": {"fixed": 0.02}},
        },
        "priors": {
            "ln_kappa": {"fixed": round(math.log(RESOURCE_G_PER_M2 * AREA_M2), 1)},
            "ln_recruitment": {"uniform": [0, 50]},
            "reproduction_level": {"logit_normal": [0.8, 0.7]},
            "growth": {"log_normal": [1, 0.5]},
            "spin_up_rate": rates,
            "fishing_rate": {
                **rates,
                "random_walk": {"inverse_gamma": [20, 1.2], "persistence": 0.85, "from_spin_up": True},
            },
            "recruitment_deviation": {
                "variance": {"inverse_gamma": [20, 9]},
                "autocorrelation": 0.4,
                "years_before": 5,
                "species": {name: {"fixed": 0} for name in without_ssb},
            },
        },
        "sampling": {"start": "model", "burn_in": 400, "chains": 4, "until_converged": True},
        "moves": [{"kind": "nuts", "max_depth": 6, "approximate": True}],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--iterations", type=int, default=3000, help="at most")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    hindcast = shoalfit.hindcast(
        **run_file(arguments.data.absolute()),
        calibrated_years=[1984, 2019],
        years=WITHHELD_YEARS,
        source="ices",
        out=arguments.out,
        seed=arguments.seed,
        iterations=arguments.iterations,
        workers=arguments.workers,
    )
    fit = shoalfit.open(arguments.out)
    predictions = hindcast.tables["predictions"]
    inside = predictions["position"].between(0.1, 0.9).mean()
    print(fit, hindcast, sep="\n")
    print(f"The 80% band holds {inside:.0%} of the {len(predictions)} withheld values.")
    sys.exit(not (fit.converged and 0.65 <= inside <= 0.95))


if __name__ == "__main__":
    main()
