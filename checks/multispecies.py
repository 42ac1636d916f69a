"""The multispecies fits that take too long for the tests: python checks/multispecies.py REFERENCE_FOLDER

REFERENCE_FOLDER holds cod_herring/ and gulf_of_alaska/. Prints the agreement of EM1 to EM4 with the authors'
fits, and the Gulf of Alaska biomass beside the single-species assessments. Exits with 1 if a check fails.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from assess.multispecies.estimate import Assessment, fit_from_scratch
from shoalfit.assessments.multispecies.case import read_case
from shoalfit.assessments.multispecies.startup import start_jax

RUNS = Path(__file__).parent.parent / "runs"


def fitted(run: Path, data: Path) -> Assessment:
    case = read_case(run, data)
    return fit_from_scratch(case.model, case.given, case.biology, case.observed, case.years[0])


def agrees(name: str, folder: Path) -> bool:
    expected = json.loads((folder / "expected.json").read_text())[name]
    assessment = fitted(RUNS / "cod_herring" / f"{name.lower()}.toml", folder)
    fit, history = assessment.fit, assessment.history
    series = {
        "ssb_t": history.ssb,
        "recruitment": history.numbers[..., 0],
        "predation_mortality": history.predation,
    }
    worst = 0.0
    for key in series.keys() & expected.keys():
        theirs = np.stack(list(expected[key].values()), axis=1)
        worst = max(worst, float(np.max(abs(series[key] - theirs) / np.maximum(theirs, 1e-300))))
    gap = fit.nll - expected["marginal_nll"]
    print(
        f"{name}: nll {fit.nll:.5f} ({gap:+.1e}), series within {worst:.1e}, collapsed {assessment.collapsed}"
    )
    collapses = expected["convergence"]["cod_sigma_N_at_zero"]
    verdict_agrees = assessment.collapsed == ["sigma_N[cod]"] if collapses else fit.converged
    return abs(gap) < 1e-2 and worst < 5e-3 and verdict_agrees


def gulf_converges(source: Path) -> bool:
    runs = RUNS / "gulf_of_alaska"
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, runs / "prepare.py", source, folder], check=True)
        assessment = fitted(runs / "assessment.toml", Path(folder))
        single = pd.read_csv(Path(folder, "single_species_biomass.csv"))
    theirs = single.pivot_table(index="year", columns="species", values="biomass_t")
    ours = pd.DataFrame(assessment.history.biomass, theirs.index, [s.name for s in assessment.model.species])
    table = pd.concat({"ours": ours, "single-species": theirs}, axis=1) / 1000
    print(f"Gulf of Alaska: nll {assessment.fit.nll:.3f}, converged {assessment.fit.converged}. Biomass, kt:")
    print(pd.concat([table.iloc[::5], table.mean().to_frame("mean").T]).round().astype(int).to_string())
    return assessment.fit.converged


if __name__ == "__main__":
    start_jax()
    reference = Path(sys.argv[1])
    passed = [agrees(f"EM{number}", reference / "cod_herring") for number in range(1, 5)]
    sys.exit(0 if gulf_converges(reference / "gulf_of_alaska") and all(passed) else 1)
