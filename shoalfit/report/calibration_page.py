"""Puts a calibration's report together, from however much of the run exists."""

from pathlib import Path

from calibrate.results.diagnostics import Diagnosis
from calibrate.results.quantities import deciding_r_hat
from calibrate.results.sample import choose_sample, diagnosis_of, sentences
from calibrate.results.stored_run import StoredRun
from shoalfit.calibration.fitted_sea import FittedSea
from shoalfit.pages.page import Page
from shoalfit.report import biology
from shoalfit.report.estimates import add_estimates
from shoalfit.report.fit import add_series, add_sizes
from shoalfit.report.fit_checks import MOST_DRAWS, FitChecks
from shoalfit.report.mixing import add_mixing, add_waves
from shoalfit.report.parameters import add_parameters
from shoalfit.report.residuals import add_predictive_checks, add_residuals
from shoalfit.report.variances import add_variances
from shoalfit.report.year_classes import add_year_classes


def write_report(run: StoredRun, out: Path) -> Page:
    """Build the report, and save it with its figures and tables in that folder."""
    page = build_report(run)
    page.save(out)
    return page


def build_report(run: StoredRun) -> Page:
    """The report in memory."""
    inputs = run.inputs
    kind = "Size spectrum" if "model" in inputs else f"Model {inputs['custom_model']['class']}"
    subtitle = f"{kind}, {len(inputs['species'])} species, {inputs['years'][0]} to {inputs['years'][-1]}."
    page = Page(f"Calibration: {run.folder.path.resolve().name}", subtitle=subtitle)
    diagnosis = diagnosis_of(run)
    if diagnosis is None:
        stage = "History matching is over" if run.completed else "The run is still in history matching"
        page.verdict("bad", "There are no draws yet.", [f"{stage}. Report again once the chains have run."])
        add_waves(page, run)
    else:
        _add_results(page, run, diagnosis)
    versions = ", ".join(f"{name} {version}" for name, version in run.header["software"].items())
    page.section("Provenance", f"Seed {inputs['sampling']['seed']}. Calibrated with {versions}.")
    return page


def _add_results(page: Page, run: StoredRun, diagnosis: Diagnosis) -> None:
    sample = choose_sample(diagnosis, MOST_DRAWS)
    page.subtitle += f" Bands are from {sample.origin}"
    _add_convergence_verdict(page, run, diagnosis)
    fit = FitChecks(run.inputs, run.layout, sample)
    page.verdict(*fit.verdict())
    add_series(page, run.inputs, sample)
    add_sizes(page, fit, sample)
    add_estimates(page, run, sample)
    if "model" in run.inputs:
        add_year_classes(page, run, sample)
    add_variances(page, run.inputs, sample)
    add_parameters(page, run, sample)
    add_mixing(page, run, diagnosis)
    add_waves(page, run)
    add_residuals(page, fit)
    add_predictive_checks(page, fit)
    if "model" in run.inputs:  # a custom model's stored code is never run
        sea = FittedSea(run.inputs)
        biology.add_biology(page, run.inputs, sea, sample)
        biology.add_spin_up_check(page, sea, choose_sample(diagnosis, biology.SPIN_UP_DRAWS))


def _add_convergence_verdict(page: Page, run: StoredRun, diagnosis: Diagnosis) -> None:
    points, table = sentences(diagnosis.problems), diagnosis.table
    if len(table) and not diagnosis.in_burn_in:
        points.append(
            f"The largest R-hat is {table[deciding_r_hat(run.layout)].max():.4f}, and the smallest "
            f"effective sample size is {table[['ess_bulk', 'ess_tail']].min().min():,.0f}."
        )
    if not run.is_finished:
        points.append(f"The run is unfinished, at iteration {min(run.completed)} of {run.iterations}.")
    if diagnosis.advice:
        points.append(diagnosis.advice)
    points += sentences(diagnosis.warnings)
    if "withheld" in run.inputs:
        points.append(
            f"This is a hindcast, fitted without the last years of {', '.join(run.inputs['withheld'])}."
        )
    if diagnosis.problems:
        page.verdict("bad", "The chains have not converged. Do not use these results in advice.", points)
    else:
        page.verdict("good", "The chains pass the checks of convergence.", points)
