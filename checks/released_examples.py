"""Fits the multispecies examples of release 0.1.0, which compile too slowly for the tests.

    python checks/released_examples.py

It fails if any file is refused, or if an assessment gives no estimates. A study runs one replicate of one
scenario, whose fits need not converge.
"""

import tempfile
from pathlib import Path

import shoalfit

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "tests" / "released" / "examples"
# With the folder of the data, where the example was released without any.
ASSESSMENTS = {f"cod_herring/em{number}.toml": None for number in (1, 2, 3, 4)} | {
    "gulf_of_alaska/assessment.toml": ROOT / "runs" / "gulf_of_alaska" / "simulated_data"
}
SCENARIOS = {"cod_herring": "base", "diet_data": "OM2", "gulf_of_alaska": "self_test"}


def main() -> None:
    for name, data in ASSESSMENTS.items():
        assessment = shoalfit.assess(EXAMPLES / name, data=data)
        print(f"{name}: nll {assessment.nll:.4f}, converged {assessment.converged}", flush=True)
        if not (assessment.summary["ssb"] > 0).any():
            raise SystemExit(f"{name} gives no estimates.")
    for case, scenario in SCENARIOS.items():
        with tempfile.TemporaryDirectory() as out:
            study = shoalfit.study(
                EXAMPLES / case / "study.toml", out=out, replicates=1, scenario=scenario, backend="serial"
            )
        print(f"{case}/study.toml: {study.verdicts[0]}", flush=True)


if __name__ == "__main__":
    main()
