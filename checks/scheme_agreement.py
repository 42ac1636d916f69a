"""The four published updates and the gradient move should find the same posterior.

    python checks/scheme_agreement.py OUT [options of `shoalfit calibrate`]

It calibrates the first years of the three-species case with each scheme, into OUT, and resumes if stopped.
Then it compares the mean and variance of every judged quantity, on the log scale. Exits with status 1
unless both runs converge and all differences are within chance, at a 1% level over all of them.
"""

import subprocess
import sys
from pathlib import Path

import arviz
import numpy as np
from scipy.stats import norm

from calibrate.posterior.process import Floats
from calibrate.results.diagnostics import diagnose
from calibrate.results.stored_run import StoredRun

CASE = Path(__file__).resolve().parent.parent / "runs" / "three_species"
YEARS = [2011, 2013]  # with all twelve, the published updates would need many hours
SCHEMES = {
    "gradient": """
        [sampling]
        iterations = 1500
        burn_in = 300
        [[moves]]
        kind = "nuts"
        approximate = true
    """,
    "published": """
        [sampling]
        iterations = 36_000
        burn_in = 1200
        thin = 24
        [[moves]]
        kind = "mda"
        [[moves]]
        kind = "pda"
        steps = 4
        [[moves]]
        kind = "calderhead"
        proposals = 4
        [[moves]]
        kind = "gibbs"
    """,
}


def calibrated(scheme: str, out: Path, options: list[str]) -> tuple[Floats, bool]:
    """The draws, as quantity by chain by draw, and whether they converged."""
    text = (CASE / "run.toml").read_text().partition("[sampling]")[0]
    for table in CASE.glob("*.csv"):
        text = text.replace(f'"{table.name}"', f"'{table}'")
    run_file = out / f"{scheme}.toml"
    run_file.write_text(f"years = {YEARS}\n{text}{SCHEMES[scheme]}")
    command = [Path(sys.executable).with_name("shoalfit"), "calibrate", run_file, "--out", out / scheme]
    subprocess.run([*command, *options], check=True, stdout=subprocess.DEVNULL)
    run = StoredRun(out / scheme)
    diagnosis = diagnose(run)
    print(
        f"{scheme}: R-hat at most {diagnosis.table.r_hat.max():.4f}, "
        f"effective samples at least {diagnosis.table.ess_bulk.min():.0f}",
        *diagnosis.problems,
        sep="; ",
    )
    columns = [
        (np.asarray if name.startswith("ln_") else np.log)(diagnosis.draws.posterior[name][(..., *index)])
        for name, judged in sorted(run.layout["judged"].items())
        for index in np.argwhere(judged)
    ]
    return np.array(columns), not diagnosis.problems


def main() -> None:
    if len(sys.argv) < 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    out = Path(sys.argv[1])
    out.mkdir(parents=True, exist_ok=True)
    draws, converged = zip(*(calibrated(scheme, out, sys.argv[2:]) for scheme in SCHEMES), strict=True)
    centre = draws[0].mean(axis=(1, 2), keepdims=True)
    moments = [np.concatenate([each, (each - centre) ** 2]) for each in draws]
    errors = np.hypot(*(np.ravel([arviz.mcse(quantity) for quantity in each]) for each in moments))
    off = np.abs(moments[0].mean(axis=(1, 2)) - moments[1].mean(axis=(1, 2))) / errors
    limit = norm.isf(0.005 / off.size)
    print(
        f"{off.size} means and variances differ by {np.sqrt((off**2).mean()):.2f} Monte Carlo errors "
        f"(root mean square), and by {off.max():.2f} at most; chance allows {limit:.2f}."
    )
    sys.exit(bool(off.max() > limit or not all(converged)))


if __name__ == "__main__":
    main()
