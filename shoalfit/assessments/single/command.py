"""Assessing one stock, from its files to its results."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from assess.single.assessment import fit_stock
from calibrate.store.result_files import make_folder, write_csv
from shoalfit.assessments.fit_json import write_fit_json
from shoalfit.assessments.single.analysis import Analysis, analyse, at_age_table, mohn_table, summary_table
from shoalfit.assessments.single.run_file import read_run

log = logging.getLogger("shoalfit")

# What a report can leave in its folder. A later fit that lacks one must not seem to own it.
_REPORT_PARTS = (
    *("summary", "at_age", "forecast", "fit", "residuals", "observations"),
    *("retrospective", "mohn_rho", "leave_one_out", "parameters", "latest_years", "forecast_in_brief"),
)


def run(path: Path, out: Path, data: Path | None) -> bool:
    """Returns whether the fit converged."""
    settings = read_run(path, data)
    for note in settings.files.notes:
        print(note)
    make_folder(out)
    with np.errstate(all="ignore"):  # a fit that failed has NaN and infinity in it
        assessment = fit_stock(settings.files.stock, settings.files.configuration)
        analysis = analyse(settings, assessment)
        _remove_earlier_results(out)
        _write_results(analysis, out)
        from shoalfit.assessments.single.report import write_report

        page = write_report(analysis, out)
    fit = assessment.fit
    for message in fit.verdict.messages:
        log.warning("%s", message)
    print(f"{'Converged' if fit.converged else 'NOT CONVERGED'}: nll {fit.nll:.4f}. Wrote {page}")
    return fit.converged


def _remove_earlier_results(out: Path) -> None:
    if (out / "fit.json").exists():
        (out / "misreporting_at_age.csv").unlink(missing_ok=True)
        for part in _REPORT_PARTS:
            for name in (f"tables/{part}.csv", f"figures/{part}.png", f"figures/{part}.pdf"):
                (out / name).unlink(missing_ok=True)


def _write_results(analysis: Analysis, out: Path) -> None:
    name, assessment = analysis.run.name, analysis.assessment
    write_csv(summary_table(name, assessment), out / "summary.csv")
    tables = {"numbers": assessment.numbers, "f": assessment.f}
    if assessment.configuration.scaled_years:
        tables["misreporting"] = assessment.scale
    for quantity, estimate in tables.items():
        write_csv(at_age_table(name, assessment, quantity, estimate), out / f"{quantity}_at_age.csv")

    extra: dict[str, Any] = {"species": name, "fbar_ages": assessment.configuration.fbar_ages}
    if analysis.usable_peels:
        table = mohn_table(analysis).set_index("quantity")
        extra["mohn_rho"] = {"peels": len(analysis.usable_peels), **dict(table["rho"])}
        extra["needs_adjustment"] = dict(table["needs_adjustment"])
    if advice := analysis.advice:
        extra["f40"] = {
            "fbar": analysis.f40_as_fbar(advice),
            "multiplier": advice.multiplier,
            "spawner_share": advice.spawner_share,
            "catch": advice.catch,
        }
    write_fit_json(out, assessment.fit, analysis.run.files.inputs, extra)
