"""A multispecies assessment, from its files to its results."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from assess.multispecies.estimate import Assessment, fit_from_scratch
from assess.multispecies.projection import Horizon
from calibrate.store.result_files import make_folder, write_csv
from shoalfit.assessments.fit_json import SUMMARY_COLUMNS, write_fit_json
from shoalfit.assessments.multispecies import outputs
from shoalfit.assessments.multispecies.case import Case, read_case
from shoalfit.assessments.multispecies.tidy import input_texts

log = logging.getLogger("shoalfit")

# What a fit can leave in its folder. A later fit that lacks one must not seem to own it.
_TABLES = ("at_age", "parameters", "unfished_biomass", "fishing_grid")
_REPORT_PARTS = (
    *("summary", "last_year", "mortality_by_age", "mortality_by_year", "catch", "index", "totals"),
    *("composition", "composition_residuals", "diet", "diet_by_age", "diet_by_year", "literature_diet"),
    *("unfished_biomass", "fishing_grid", "parameters", "likelihood"),
)


def run(path: Path, out: Path, data: Path | None) -> bool:
    """Returns whether the fit converged."""
    case = read_case(path, data)
    inputs = input_texts(case.files)
    make_folder(out)
    log.info("Fitting. A model's first fit takes up to a minute longer, to compile it.")
    with np.errstate(all="ignore"):  # a fit that failed has NaN and infinity in it
        assessment = fit_from_scratch(case.model, case.given, case.biology, case.observed, case.years[0])
        fit = assessment.fit
        tables = _tables(case, assessment) if fit.point else {}
        _remove_earlier_results(out)
        for name, table in ({"summary": pd.DataFrame(columns=SUMMARY_COLUMNS)} | tables).items():
            write_csv(table, out / f"{name}.csv")
        write_fit_json(out, fit, inputs, _details(case, assessment, tables) if tables else {})
        from shoalfit.assessments.multispecies.report import write_report

        page = write_report(case, assessment, tables, out)
    for message in fit.verdict.messages:
        log.warning("%s", message)
    print(f"{'Converged' if fit.converged else 'NOT CONVERGED'}: nll {fit.nll:.4f}. Wrote {page}")
    return fit.converged


def _tables(case: Case, assessment: Assessment) -> dict[str, pd.DataFrame]:
    tables = {
        "summary": outputs.summary_table(assessment, case.years),
        "at_age": outputs.at_age_table(assessment, case.years),
        "parameters": outputs.parameter_table(assessment, case.years),
    }
    if assessment.fit.verdict.stationary:
        options = case.settings.projection
        horizon = Horizon(options.years, options.replicates, options.seed)
        tables["unfished_biomass"] = outputs.unfished_table(assessment, horizon)
        if options.grid:
            numbers = assessment.history.numbers
            tables["fishing_grid"] = outputs.fishing_grid(
                case.model, assessment.values, case.biology, numbers, options.grid, horizon
            )
    return tables


def _details(case: Case, assessment: Assessment, tables: dict[str, pd.DataFrame]) -> dict[str, Any]:
    names = [species.name for species in case.model.species]
    details = {"species": names, "nll_components": assessment.components, "collapsed": assessment.collapsed}
    if "unfished_biomass" in tables:
        details["b0_t"] = dict(zip(names, tables["unfished_biomass"]["b0_t"], strict=True))
    return details


def _remove_earlier_results(out: Path) -> None:
    if (out / "fit.json").exists():
        parts = [
            name
            for part in _REPORT_PARTS
            for name in (f"tables/{part}.csv", f"figures/{part}.png", f"figures/{part}.pdf")
        ]
        for name in [*parts, *(f"{table}.csv" for table in _TABLES)]:
            (out / name).unlink(missing_ok=True)
