"""Run or resume the three bundled multispecies studies, and print the tables of docs/multispecies_studies.md.

    python checks/multispecies_studies.py FOLDER [--tables-only] [OPTIONS OF shoalfit study]

Each study gets a folder in FOLDER. Main scenarios have 100 replicates and the rest 30, about two CPU hours in
all. If a study stops early, as with --max-time, the tables are those of the fits done, and the status is 75.
"""

import argparse
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from shoalfit.assessments.multispecies import study_tables
from shoalfit.assessments.multispecies.study import load
from shoalfit.studies.checkpoints import Checkpoints
from shoalfit.studies.protocol import Results

RUNS = Path(__file__).parent.parent / "runs"
SHOALFIT = (sys.executable, "-c", "from shoalfit.cli.main import main; main()")
MAIN_REPLICATES, OTHER_REPLICATES = 100, 30
MAIN_SCENARIOS = {
    "gulf_of_alaska": ["SIM1"],
    "cod_herring": ["base"],
    "diet_data": [f"OM{number}" for number in range(1, 9)],
}


class Table(NamedTuple):
    """One table of the page."""

    study: str
    columns: list[str]  # each a quantity and whose it is: "ssb cod"
    scenarios: tuple[str, ...] = ()  # by default all
    with_cv: bool = False


def of_each(quantities: list[str], species: list[str]) -> list[str]:
    """A column for each quantity of each species."""
    return [f"{quantity} {name}" for quantity in quantities for name in species]


PAIR, TRIO = ["cod", "herring"], ["arrowtooth", "cod", "pollock"]
TABLES = [
    Table("diet_data", ["ssb cod", "F cod", "M cod", "P cod", "P herring", "M herring"]),
    Table(
        "cod_herring",
        ["ssb cod", "M cod", *of_each(["ssb", "recruitment", "F", "M"], ["herring"]), "q herring survey"],
        ("base", "constant_f"),
    ),
    Table("cod_herring", of_each(["sigma_N", "sigma_R", "B0", "B0_deterministic"], PAIR), ("base",)),
    Table("cod_herring", of_each(["held_out_index"], ["cod survey", "herring survey"]), ("hold_out",)),
    Table("gulf_of_alaska", of_each(["mean_recruitment", "M", "final_biomass"], TRIO), with_cv=True),
]


def run_studies(folder: Path, options: list[str]) -> int:
    """Every scenario at the smaller count, and then the main ones at the larger. Returns an exit status."""
    for replicates in (OTHER_REPLICATES, MAIN_REPLICATES):
        for name, main in MAIN_SCENARIOS.items():
            chosen = [f"--scenario={scenario}" for scenario in main] if replicates == MAIN_REPLICATES else []
            arguments = [RUNS / name / "study.toml", "--out", folder / name, f"--replicates={replicates}"]
            if status := subprocess.run([*SHOALFIT, "study", *arguments, *chosen, *options]).returncode:
                return status
    return 0


def _percent(value: float) -> str:
    return "?" if pd.isna(value) else f"{round(value):,}".replace("-", "−")


def _markdown(table: Table, usable: pd.DataFrame, bias: pd.DataFrame) -> str:
    cells = {(row.scenario, row.model, f"{row.quantity} {row.of}"): row for row in bias.itertuples()}
    lines = [["Scenario", "Model", "Usable fits", *table.columns], ["---"] * (3 + len(table.columns))]
    for fits in usable.itertuples():
        if table.scenarios and fits.scenario not in table.scenarios:
            continue
        lines.append([str(fits.scenario), str(fits.model), f"{fits.usable} of {fits.fits}"])
        for column in table.columns:
            row = cells.get((fits.scenario, fits.model, column))
            text = f"{_percent(row.estimate)} ({_percent(row.low)}, {_percent(row.high)})" if row else ""
            lines[-1].append(f"{text}; CV {_percent(row.cv)}" if row and table.with_cv else text)
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def print_tables(name: str, folder: Path) -> None:
    """From all the fits that are stored in a study's folder."""
    study = load(RUNS / name / "study.toml")
    results = Results(Checkpoints(folder, study.inputs, study.seed).open())
    usable = study_tables.usable_table(study, results)
    bias = study_tables.widest(study_tables.overall_table(study, results))
    counts = usable[["fits", "converged", "usable"]].sum()
    print(f"\n{name}: {counts['fits']} fits, {counts['converged']} converged, {counts['usable']} usable")
    for table in TABLES:
        if table.study == name:
            print(f"\n{_markdown(table, usable, bias)}")
    if name == "cod_herring":
        differences = study_tables.likelihood_table(study, results)
        print(f"\n{differences[differences['scenario'] == 'base'].round(1).to_string(index=False)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--tables-only", action="store_true", help="fit nothing")
    asked, study_options = parser.parse_known_args()
    exit_status = 0 if asked.tables_only else run_studies(asked.folder, study_options)
    for study_name in MAIN_SCENARIOS:
        if (asked.folder / study_name / "study.h5").exists():
            print_tables(study_name, asked.folder / study_name)
    sys.exit(exit_status)
