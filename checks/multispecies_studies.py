"""Run or resume the three bundled multispecies studies, and print the tables of docs/validation.md.

    python checks/multispecies_studies.py FOLDER [--tables-only] [OPTIONS OF shoalfit study]

Each study gets a folder in FOLDER. Main scenarios have 100 replicates and the rest 30. If a study stops
early, as with --max-time, the tables are those of the fits done, and the status is 75.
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
FEWEST_FITS = 6  # a median of fewer has no 95% interval
MAIN_SCENARIOS = {
    "gulf_of_alaska": ["SIM1"],
    "cod_herring": ["base"],
    "diet_data": [f"OM{number}" for number in range(1, 9)],
}


HEADINGS = {
    "ssb": "SSB",
    "recruitment": "recruits",
    "mean_recruitment": "recruits",
    "final_biomass": "last biomass",
    "sigma_N": "survival SD",
    "B0_deterministic": "B0 without process error",
    "held_out_index": "index",
}


class Table(NamedTuple):
    """One table of the page."""

    study: str
    columns: list[tuple[str, str]]  # a quantity, and the species or survey that it is of
    rows: dict[str, str]  # for each scenario shown, its models
    shows_cv: bool = False  # in place of bias


def of_each(quantities: str, *owners: str) -> list[tuple[str, str]]:
    """A column for each quantity of each species or survey."""
    return [(quantity, owner) for quantity in quantities.split() for owner in owners]


ALL = "EM1 EM2 EM3 EM4"
GULF = ("arrowtooth", "cod", "pollock")
GULF_ROWS = {f"SIM{number}": "EM" for number in range(1, 6)}
DIET_ROWS = {
    **{"OM1": ALL, "OM2": "EM3 EM4", "OM3": "EM1 EM2", "OM4": "EM1 EM2 EM4", "OM4_less_noise": "EM1"},
    **{"OM5": "EM2 EM3 EM4", "OM6": "EM2", "OM7": "EM2", "OM8": ALL, "OM8_fixed_M": "EM1 EM2"},
    **{"random_f": "EM2", "varying_f": "EM2", "M_at_age": "EM1 EM2"},
}
TABLES = [
    Table("diet_data", of_each("ssb F M P", "cod") + of_each("P M", "herring"), DIET_ROWS),
    Table(
        "cod_herring",
        of_each("ssb M", "cod") + of_each("ssb recruitment F M", "herring") + of_each("q", "herring survey"),
        {"base": f"{ALL} EM1b", "constant_f": "EM2 EM3 EM4"},
    ),
    Table("cod_herring", of_each("sigma_N B0 B0_deterministic", "cod", "herring"), {"base": ALL}),
    Table("cod_herring", of_each("held_out_index", "cod survey", "herring survey"), {"hold_out": ALL}),
    Table(
        "gulf_of_alaska",
        of_each("mean_recruitment M", *GULF) + of_each("final_biomass", "pollock"),
        GULF_ROWS,
    ),
    Table("gulf_of_alaska", of_each("mean_recruitment M", *GULF), GULF_ROWS, shows_cv=True),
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
    return f"{round(value):,}".replace("-", "−")


def _markdown(table: Table, usable: pd.DataFrame, bias: pd.DataFrame) -> str:
    cells = {(row.scenario, row.model, row.quantity, row.of): row for row in bias.itertuples()}
    headings = [f"{owner.capitalize()} {HEADINGS.get(name, name)}" for name, owner in table.columns]
    lines = [["Scenario", "Model", "Usable fits", *headings], ["---"] * (3 + len(headings))]
    for scenario, models in table.rows.items():
        shown = usable[(usable["scenario"] == scenario) & usable["model"].isin(models.split())]
        for fits in shown[shown["usable"] >= FEWEST_FITS].itertuples():
            line = [scenario, str(fits.model), f"{fits.usable} of {fits.fits}"]
            for column in table.columns:
                if (row := cells.get((scenario, fits.model, *column))) is None:
                    line.append("")
                elif table.shows_cv:
                    line.append(_percent(row.cv))
                else:
                    line.append(f"{_percent(row.estimate)} ({_percent(row.low)}, {_percent(row.high)})")
            lines.append(line)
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
    if len(self_test := bias[bias["scenario"] == "self_test"]):
        print(
            f"\nThe self-test's largest error is {self_test[['least', 'greatest']].abs().max().max():.0e}%."
        )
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
