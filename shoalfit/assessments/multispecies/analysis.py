"""Fitting a case, and working out all that its run file asks for."""

import logging
import time
from dataclasses import dataclass

import numpy as np
import pandas as pd

from assess.multispecies.estimate import Assessment, fit_from_scratch
from assess.multispecies.projection import Horizon
from assess.multispecies.retrospective import Peel, fit_peel
from assess.multispecies.uncertainty import LogLinear, linearise
from calibrate.progress import Progress, duration
from shoalfit.assessments.multispecies import advice_tables, outputs
from shoalfit.assessments.multispecies.case import Case
from shoalfit.assessments.multispecies.startup import start_jax

log = logging.getLogger("shoalfit")

_LEAST_SILENCE_SECONDS = 15.0


@dataclass(frozen=True)
class Analysis:
    """A case, its fit, and its result tables by the names of their files.

    There are no tables if the fit could not start, and only the estimates if it did not reach a minimum.
    """

    case: Case
    assessment: Assessment
    tables: dict[str, pd.DataFrame]


class Heartbeat:
    """Logs that a fit goes on. Its number of steps is not known in advance, so it has no progress bar."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._next_line = _LEAST_SILENCE_SECONDS
        self._evaluations = 0

    def __call__(self) -> None:
        self._evaluations += 1
        elapsed = time.monotonic() - self._started
        if elapsed >= self._next_line:
            log.info(
                "Fitting: at evaluation %d of the likelihood, after %s.", self._evaluations, duration(elapsed)
            )
            self._next_line = elapsed + max(_LEAST_SILENCE_SECONDS, elapsed / 4)


def _peels(assessment: Assessment, count: int) -> list[Peel]:
    peels = []
    with Progress("Retrospective", count, "peels") as progress:
        for peel in range(1, count + 1):
            peels.append(fit_peel(assessment, peel))
            progress.update(peel)
    return peels


def _at_a_minimum(
    case: Case, assessment: Assessment, quantities: dict[str, LogLinear]
) -> dict[str, pd.DataFrame]:
    """The tables that would mean nothing for a search that stopped on a slope."""
    settings, options = case.settings, case.settings.projection
    horizon = Horizon(options.years, options.replicates, options.seed)
    tables = {"unfished_biomass": outputs.unfished_table(assessment, quantities, horizon)}
    if options.grid:
        tables["fishing_grid"] = outputs.fishing_grid(
            case.model, assessment.values, case.biology, assessment.history.numbers, options.grid, horizon
        )
    if settings.diagnostics.peels:
        peels = _peels(assessment, settings.diagnostics.peels)
        tables["retrospective"] = advice_tables.retrospective_table(assessment, peels, case.years)
        tables["mohn_rho"] = advice_tables.mohn_rho_table(assessment, peels)
    if settings.forecast:
        log.info("Forecasting.")
        tables["forecast"] = advice_tables.forecast_table(case, assessment, quantities)
    return tables


def analyse(case: Case) -> Analysis:
    """Fit from starting values found in the data. Progress goes to the log."""
    start_jax()
    log.info("Fitting. A model's first fit takes up to a minute longer, to compile it.")
    with np.errstate(all="ignore"):  # a fit that failed has NaN and infinity in it
        assessment = fit_from_scratch(
            case.model, case.given, case.biology, case.observed, case.years[0], Heartbeat()
        )
        if assessment.fit.point is None:
            return Analysis(case, assessment, {})
        log.info("The fit has ended. Working out its intervals.")
        quantities = linearise(assessment)
        tables = {
            "summary": outputs.summary_table(assessment, quantities, case.years),
            "at_age": outputs.at_age_table(assessment, quantities, case.years),
            "parameters": outputs.parameter_table(assessment, case.years),
        }
        if case.model.predators:
            tables["consumption"] = outputs.consumption_table(assessment, quantities, case.years)
        if assessment.fit.verdict.stationary:
            tables |= _at_a_minimum(case, assessment, quantities)
    return Analysis(case, assessment, tables)
