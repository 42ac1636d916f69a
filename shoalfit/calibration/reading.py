"""Reads a run file and its tables into a `Problem`, refusing whatever cannot be run."""

from pathlib import Path
from typing import Any

import pandas as pd

from calibrate.moves.catalogue import Unsuitable, check_moves
from calibrate.results.inputs import Inputs
from calibrate.sampling.problem import Problem
from shoalfit.calibration import reading_sea
from shoalfit.calibration.building import build_posterior, build_process
from shoalfit.calibration.custom_model import try_model
from shoalfit.calibration.default_inputs import default_inputs
from shoalfit.calibration.reading_priors import read_priors
from shoalfit.calibration.reading_sources import SourceTables
from shoalfit.calibration.run_file import CustomModelSection, RunFile
from shoalfit.sea.likely_mistakes import model_warnings
from shoalfit.sea.sea_tables import read_sea
from shoalfit.sea.series import read_assessments
from shoalfit.tables import limits
from shoalfit.tables.text import read_text
from shoalfit.tables.toml_files import key_error, read_toml


def read_run(path: Path) -> Problem:
    """The calibration that a run file describes. Raises InputError, with the place and the fix."""
    run = read_toml(path, RunFile)
    warnings: list[str] = []
    custom = run.custom_model
    tables = read_sea(run.model) if run.model else None
    sea = tables.model() if tables else None
    if tables and sea:
        species = tables.species_names
        warnings += model_warnings(tables, sea)
    elif custom:
        species = custom.species
        if len(set(species)) < len(species):
            raise key_error(path, "custom_model.species", "a name is listed twice", "Keep one")

    sources = SourceTables(path, run, species, sea, warnings)
    first, last = run.years or sources.observed_years()
    limits.check_limit(path, last - first + 1, limits.YEARS, "years")
    inputs: Inputs = {"species": species, "years": list(range(first, last + 1))}
    if tables and sea:
        inputs |= reading_sea.describe_sea(path, run, tables, inputs["years"])
        warnings += reading_sea.catchability_warnings(sea, inputs["effort"])
    elif custom:
        inputs["custom_model"] = _describe_custom_model(custom)
    inputs["observations"] = sources.describe(inputs["years"])

    with reading_sea.blaming_priors(path):
        process = build_process({**inputs, "priors": run.priors}, custom.file if custom else None)
    inputs |= read_priors(path, run.priors, process, reading_sea.NEUTRAL_VALUES if sea else {})
    sources.check(inputs, process)
    inputs["history_matching"] = run.history_matching.model_dump(mode="json")
    inputs["sampling"] = run.sampling.model_dump(
        exclude={"iterations", "until_converged", "checkpoint_seconds"}
    )
    inputs["moves"] = [move.model_dump(mode="json") for move in run.moves]

    posterior = build_posterior(inputs, process)
    if custom:
        try_model(custom.file, posterior, warnings)
    if not posterior.space.free.size:
        raise key_error(path, "priors", "every parameter is fixed", "Give at least one a distribution")
    try:
        check_moves(run.moves, posterior)
    except Unsuitable as error:
        raise key_error(path, "moves", *error.args) from None
    return Problem(
        inputs=inputs,
        posterior=posterior,
        iterations=run.sampling.iterations,
        until_converged=run.sampling.until_converged,
        checkpoint_seconds=run.sampling.checkpoint_seconds,
        assessments=_plain_rows(read_assessments(run.assessments, species)) if run.assessments else [],
        warnings=warnings,
        defaults=default_inputs(run),
    )


def _describe_custom_model(custom: CustomModelSection) -> dict[str, Any]:
    options = custom.model_dump(mode="json")["options"]
    return {"class": custom.class_name, "source": read_text(custom.file), "options": options}


def _plain_rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    records = table.astype(object).where(table.notna(), None).to_dict("records")
    return [{str(key): value for key, value in record.items()} for record in records]
