"""Advice from a size spectrum: forecasts, reference points and natural mortality."""

import numbers
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from shoalfit.api.calls import (
    SEA_MODULES,
    PathLike,
    as_path,
    computing_on_workers,
    keyword_error,
    whole_number,
)

if TYPE_CHECKING:
    from shoalfit.api.results import Report

MOST_DRAWS = 6000
OLDEST_AGE = 200


def forecast(
    source: PathLike,
    file: PathLike | None = None,
    *,
    out: PathLike | None = None,
    object: str | None = None,
    per: str | None = None,
    backend: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    max_time: str | float | None = None,
    **sections: Any,
) -> "Report":
    """Project a calibration's draws under fishing scenarios. The same call resumes.

    Args:
        source: The folder of a calibration. It may also be a saved mizer model, or the folder of a tuned
            model, and the results then carry no uncertainty.
        file: A scenario file. Leave it out to give its keys as keywords.
        out: The folder for the results. The default is `forecast/NAME` in the calibration's folder, where
            NAME is that of the scenario file, or else `scenarios`.
        object, per: For a saved model, as for `simulate`.
        backend, workers, scheduler, max_time: As for `calibrate`.
        **sections: The scenario file's keys, such as `years=10` and
            `scenarios={"Half": [{"multiplier": 0.5}]}`.

    Returns:
        A result whose `summary` has a row for each scenario and species. `tables["forecast"]` has each year.
    """
    with computing_on_workers(backend, workers, scheduler, max_time, SEA_MODULES) as pool:
        from calibrate.store.lock import locked
        from calibrate.store.result_files import file_stem
        from shoalfit.api.file_kinds import refuse_other_kind
        from shoalfit.api.results import Report
        from shoalfit.management import projection
        from shoalfit.management.basis import read_basis
        from shoalfit.management.forecast_page import write_forecast
        from shoalfit.management.over_draws import over_draws
        from shoalfit.management.scenarios import read_plan
        from shoalfit.tables.keywords import settings_file

        basis = read_basis(as_path("source", source), object, per)
        sea = basis.sea
        with settings_file("forecast()", file, sections) as path:
            refuse_other_kind(path, "forecast")
            plan, draws = read_plan(path, sea.base, sea.years, sea.first_forecast_year)
        name = "scenarios" if file is None else Path(file).stem
        out = basis.folder / "forecast" / file_stem(name) if out is None else as_path("out", out)
        with locked(out):
            outcome = over_draws(basis, projection.forecast, plan, draws, out, pool)
            with pool.stop.interruptible():
                return Report(write_forecast(outcome, plan, name, out), summary="summary")


def msy(
    source: PathLike,
    *,
    out: PathLike | None = None,
    draws: int = 100,
    highest_rate: float = 2.0,
    status_quo_years: int = 3,
    object: str | None = None,
    per: str | None = None,
    backend: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    max_time: str | float | None = None,
) -> "Report":
    """Find each species' equilibrium yield curve and F_MSY, and the Nash equilibrium. The same call resumes.

    Args:
        source: The folder of a calibration. It may also be a saved mizer model, or the folder of a tuned
            model, and the results then carry no uncertainty.
        out: The folder for the results. The default is `msy` in the calibration's folder.
        draws: How many of the posterior's draws to use.
        highest_rate: The fishing rate, per year, at which the search ends.
        status_quo_years: The status quo is the mean fishing of this many last years.
        object, per: For a saved model, as for `simulate`.
        backend, workers, scheduler, max_time: As for `calibrate`.

    Returns:
        A result whose `summary` has each species' F_MSY, with its yield and SSB.
    """
    draws = whole_number("draws", draws, 1, MOST_DRAWS)
    status_quo_years = whole_number("status_quo_years", status_quo_years, 1)
    if not (isinstance(highest_rate, numbers.Real) and 0.05 <= float(highest_rate) <= 20):
        raise keyword_error("highest_rate", f"it is {highest_rate!r}", "Give a rate from 0.05 to 20")
    with computing_on_workers(backend, workers, scheduler, max_time, SEA_MODULES) as pool:
        from calibrate.store.lock import locked
        from shoalfit.api.results import Report
        from shoalfit.management import reproduction
        from shoalfit.management.basis import read_basis
        from shoalfit.management.equilibrium import Search, reference_points
        from shoalfit.management.equilibrium_page import write_equilibria
        from shoalfit.management.over_draws import over_draws
        from spectrum.model import parts_of

        basis = read_basis(as_path("source", source), object, per)
        sea = basis.sea
        search = Search(float(highest_rate), min(status_quo_years, len(sea.years)))
        out = basis.folder / "msy" if out is None else as_path("out", out)
        with locked(out):
            outcome = over_draws(basis, reference_points, search, draws, out, pool)
            by_level = None
            if parts_of(sea.base).physiology.recruitment == "beverton_holt":
                fewer = min(draws, reproduction.MOST_DRAWS)
                by_level = over_draws(basis, reproduction.msy_by_reproduction_level, search, fewer, out, pool)
            with pool.stop.interruptible():
                return Report(write_equilibria(outcome, by_level, search, out), summary="msy")


def mortality(
    source: PathLike,
    *,
    out: PathLike | None = None,
    draws: int = 100,
    ages: Sequence[int] = (1, 10),
    object: str | None = None,
    per: str | None = None,
    backend: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    max_time: str | float | None = None,
) -> "Report":
    """Find natural mortality by species, age and year, and write it as nm.dat files. The same call resumes.

    Args:
        source: The folder of a calibration. It may also be a saved mizer model, or the folder of a tuned
            model, and the results then carry no uncertainty.
        out: The folder for the results. The default is `mortality` in the calibration's folder.
        draws: How many of the posterior's draws to use.
        ages: The first age and the last.
        object, per: For a saved model, as for `simulate`.
        backend, workers, scheduler, max_time: As for `calibrate`.

    Returns:
        A result whose `summary` has a row for each year, age and species.
    """
    draws = whole_number("draws", draws, 1, MOST_DRAWS)
    every_age = _ages_between(ages)
    with computing_on_workers(backend, workers, scheduler, max_time, SEA_MODULES) as pool:
        from calibrate.store.lock import locked
        from shoalfit.api.results import Report
        from shoalfit.management.basis import read_basis
        from shoalfit.management.mortality import Ages, natural_mortality
        from shoalfit.management.mortality_page import write_mortality
        from shoalfit.management.over_draws import over_draws
        from shoalfit.tables.limits import RESULTS, check_limit

        basis = read_basis(as_path("source", source), object, per)
        sea = basis.sea
        size = draws * len(every_age) * len(sea.years) * len(sea.species)
        check_limit("the request", size, RESULTS, "results (draws x ages x years x species)")
        out = basis.folder / "mortality" if out is None else as_path("out", out)
        with locked(out):
            outcome = over_draws(basis, natural_mortality, Ages(every_age), draws, out, pool)
            with pool.stop.interruptible():
                return Report(write_mortality(outcome, every_age, out), summary="natural_mortality")


def _ages_between(ages: Sequence[int]) -> list[int]:
    fix = f"Give the first and the last, from 0 to {OLDEST_AGE}"
    if not (
        isinstance(ages, Sequence)
        and len(ages) == 2
        and all(isinstance(age, numbers.Integral) for age in ages)
    ):
        raise keyword_error("ages", f"it is {ages!r}", fix)
    first, last = map(int, ages)
    if not 0 <= first <= last <= OLDEST_AGE:
        raise keyword_error("ages", f"{first} to {last} is not a range of ages", fix)
    return list(range(first, last + 1))
