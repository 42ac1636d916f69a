"""A calibration's draws as models for mizer."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from calibrate.errors import InputError
from calibrate.results.sample import Sample, choose_sample, diagnosis_of
from calibrate.results.stored_run import StoredRun
from shoalfit.calibration.fitted_sea import Draw, FittedSea
from shoalfit.sea.saved.exporting import time_step_notes
from shoalfit.sea.saved.from_arrays import ForMizer, for_mizer
from spectrum.model import parts_of

_CANDIDATES = 1000  # draws among which the representative one is found


class ExportedDraws(NamedTuple):
    """Models for mizer, where they are from, and what a user of them should know."""

    models: list[ForMizer]
    description: str
    notes: list[str]


def exported_draws(folder: Path, count: int | None) -> ExportedDraws:
    """`count` draws evenly spaced through the chains, or else the one nearest the posterior's centre."""
    run = StoredRun(folder)
    if "model" not in run.inputs:
        problem = "it holds a custom model, and only the size spectrum can become a mizer model"
        raise InputError(folder, None, problem, "Read the draws from posterior.nc")
    if (diagnosis := diagnosis_of(run)) is None:
        raise InputError(folder, None, "the calibration has no draws yet", "Let it run for longer")
    sea, sample = FittedSea(run.inputs), choose_sample(diagnosis, count or _CANDIDATES)
    positions = range(len(sample)) if count else [_most_central(sample, sea)]
    models = [_in_final_year(sea, sample.draw(position)) for position in positions]

    notes = _not_carried(sea, run) + list(dict.fromkeys(note for model in models for note in model.notes))
    if count and len(models) < count:
        notes.append(f"The calibration has only {len(models)} draws, so that many were written.")
    if sample.problems:
        notes.insert(0, "The chains have not converged. Do not use these models in advice.")
    which = "One of" if count else "The most central of"
    return ExportedDraws(models, f"{which} {sample.origin} It stands at the start of {sea.years[-1]}.", notes)


def _most_central(sample: Sample, sea: FittedSea) -> int:
    """The draw nearest the medians, in standard deviations. The medians together need not fit the data."""
    values = np.hstack([sample.values[name].reshape(len(sample), -1) for name in sorted(sea.parameters)])
    values = values[:, np.isfinite(values).all(axis=0)]
    spread = np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), np.inf)
    return int((((values - np.median(values, axis=0)) / spread) ** 2).sum(axis=1).argmin())


def _in_final_year(sea: FittedSea, draw: Draw) -> ForMizer:
    """At the start of the last year, with that year's effort, so that a year in mizer gives its catch."""
    model = sea.model(draw)
    state = sea.history(model, draw).states[-2]
    parts = parts_of(model)
    body = replace(parts.physiology, initial_n=state.n, initial_resource=state.resource)
    return for_mizer(parts._replace(physiology=body), sea.effort(*sea.status_quo(draw, 1)))


def _not_carried(sea: FittedSea, run: StoredRun) -> list[str]:
    lost = ["the fishing of the years before the last", "the observations and their errors"]
    if "recruitment_deviation" in sea.parameters:
        lost.append("the yearly recruitment deviations (the state shows their past effect, and none follows)")
    if run.inputs.get("recruitment_season"):
        lost.append("the recruitment season (in mizer, recruits arrive all year)")
    return [f"A mizer model cannot carry: {'; '.join(lost)}.", *time_step_notes(sea.base.settings.dt)]
