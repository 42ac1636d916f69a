"""Calibrates mizer's own NS_params to the North Sea's catches and SSB, and sends the result back to mizer.

    python checks/saved_north_sea.py NS_params.rda DATA --out DIR [--iterations 120] [--chains 2]

DATA is a folder with catches.csv and ssb.csv. The priors are multipliers on the model's own values, and the
chains start from it. The same command resumes. Exits with status 1 unless the calibrated model is nearer to
the observations than the saved one, and the exported model gives its draw's SSB in the last year. The
default length shows the way there and back; convergence takes longer chains.
"""

import argparse
import logging
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import shoalfit

YEARS = (1984, 2019)


def run_file(params: Path, data: Path, gear_of: pd.Series) -> dict[str, Any]:
    """The sections of the run file. Each of the model's four gears catches its own species."""
    catches = pd.read_csv(data / "catches.csv").query("@YEARS[0] <= year <= @YEARS[1]")
    catches["gear"] = catches["species"].map(gear_of)
    variance = {"fixed": 0.25}
    rates = {"log_normal": [0.4, 0.5]}
    return {
        "years": YEARS,
        "model": {"mizer_params": params, "dt": 0.2, "spin_up": "saved"},
        "effort": dict.fromkeys(gear_of, "estimated"),
        "observations": {
            **{gear: {"table": catches, "variance": variance} for gear in gear_of},
            "ices": {"file": data / "ssb.csv", "quantity": "ssb", "variance": variance},
        },
        "priors": {
            "r_max": {"log_normal": [1, 1]},
            "growth": {"log_normal": [1, 0.2]},
            "fishing_rate": {**rates, "random_walk": {"inverse_gamma": [10, 0.6]}},
        },
        "sampling": {"start": "model", "burn_in": 80},
        "moves": [{"kind": "nuts", "max_depth": 4}],
    }


def log_error(modelled: pd.DataFrame, observed: pd.DataFrame) -> float:
    """The root mean square of ln(modelled / observed) SSB."""
    both = modelled.merge(observed.dropna(), on=["year", "species"], suffixes=("", "_observed"))
    return float(np.sqrt((np.log(both["ssb_t"] / both["ssb_t_observed"]) ** 2).mean()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("params", type=Path)
    parser.add_argument("data", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--iterations", type=int, default=120)
    parser.add_argument("--chains", type=int, default=2)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--max-time")
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(message)s")

    saved = shoalfit.simulate(arguments.params, years=YEARS[1] - YEARS[0] + 1)
    gear_of = saved.model.gear_table.set_index("species")["gear"]
    fit = shoalfit.calibrate(
        **run_file(arguments.params, arguments.data, gear_of),
        out=arguments.out,
        iterations=arguments.iterations,
        chains=arguments.chains,
        workers=arguments.workers,
        max_time=arguments.max_time,
    )
    observed = pd.read_csv(arguments.data / "ssb.csv")
    ssb = fit.posterior["ssb"]
    before = log_error(saved.biomass.assign(year=saved.biomass["year"] + YEARS[0]), observed)
    after = log_error(ssb.median(["chain", "draw"]).to_dataframe("ssb_t").reset_index(), observed)

    exported = shoalfit.simulate(shoalfit.export(fit, out=arguments.out / "params.rds"), years=1)
    differences = np.abs(ssb.sel(year=YEARS[1]) / exported.biomass["ssb_t"].to_numpy() - 1)
    nearest = float(differences.max("species").min())
    print(fit)
    print(f"Root mean square error of ln SSB: {before:.2f} as saved, {after:.2f} calibrated.")
    print(f"The exported model has its draw's SSB in {YEARS[1]} to within {nearest:.1e}.")
    sys.exit(not (after < before and nearest < 1e-5))


if __name__ == "__main__":
    main()
