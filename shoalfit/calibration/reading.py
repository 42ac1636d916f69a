"""Reads a run file and its tables into `inputs`, refusing whatever cannot be run."""

from pathlib import Path
from typing import Any

import pandas as pd

from calibrate.errors import InputError
from calibrate.moves.catalogue import Unsuitable, check_moves
from calibrate.names import Names, listed
from calibrate.posterior.model import Model
from calibrate.results.inputs import Inputs
from calibrate.sampling.problem import Problem
from shoalfit.calibration.building import build_model, build_posterior
from shoalfit.calibration.custom_model import try_model
from shoalfit.calibration.default_inputs import default_inputs
from shoalfit.calibration.reading_effort import describe_effort
from shoalfit.calibration.reading_priors import by_species, read_priors
from shoalfit.calibration.run_file import RunFile
from shoalfit.sea.likely_mistakes import catch_warnings, model_warnings
from shoalfit.sea.sea_tables import read_sea
from shoalfit.sea.series import read_assessments, read_observations
from shoalfit.tables import limits
from shoalfit.tables.text import read_text
from shoalfit.tables.toml_files import key_error, read_toml


def read_run(path: Path) -> Problem:
    run, warnings = read_toml(path, RunFile), []
    if run.model:
        sea = read_sea(run.model)
        species, gears = sea.species_names, sea.gear_names
        warnings += model_warnings(sea, sea.model())
    elif custom := run.custom_model:
        species, gears = custom.species, None
        if len(set(species)) < len(species):
            raise key_error(path, "custom_model.species", "a name is listed twice", "Keep one")

    tables = _read_sources(path, run, species, gears, warnings)
    observed_years = pd.concat(tables.values())["year"]
    first, last = run.years or (int(observed_years.min()), int(observed_years.max()))
    limits.check_limit(path, last - first + 1, limits.YEARS, "years")
    inputs: Inputs = {"species": species, "years": list(range(first, last + 1))}
    if run.model:
        abundance = "ln_recruitment" if "ln_recruitment" in run.priors else "ln_r_max"
        if abundance == "ln_recruitment" and sea.spin_up != "steady":
            fix = 'Set spin_up = "steady", or put the prior on ln_r_max'
            raise key_error(path, "priors.ln_recruitment", "it is the recruitment of a steady state", fix)
        effort = describe_effort(path, run.effort, sea.gear_names, inputs["years"])
        inputs |= {"model": sea.to_dict(), "effort": effort, "abundance": abundance}
    elif custom := run.custom_model:
        options = custom.model_dump(mode="json")["options"]
        inputs["custom_model"] = {
            "class": custom.class_name,
            "source": read_text(custom.file),
            "options": options,
        }
    model = build_model(inputs, run.custom_model.file if run.custom_model else None)

    inputs["observations"] = {
        name: _describe_source(path, run, name, table, model, warnings) for name, table in tables.items()
    }
    inputs |= read_priors(path, run.priors, model, is_sea=run.model is not None)
    inputs["history_matching"] = run.history_matching.model_dump(mode="json")
    inputs["sampling"] = run.sampling.model_dump(exclude={"iterations", "checkpoint_seconds"})
    inputs["moves"] = [move.model_dump(mode="json") for move in run.moves]
    posterior = build_posterior(inputs, model)
    if run.custom_model:
        try_model(run.custom_model.file, posterior)
    if not posterior.space.free.size:
        raise key_error(path, "priors", "every parameter is fixed", "Give at least one a distribution")
    try:
        check_moves(run.moves, posterior)
    except Unsuitable as error:
        raise key_error(path, "moves", *error.args) from None
    assessments = read_assessments(run.assessments, species) if run.assessments else pd.DataFrame()
    records = assessments.astype(object).where(assessments.notna(), None).to_dict("records")
    plain = [{str(key): value for key, value in record.items()} for record in records]
    return Problem(
        inputs,
        posterior,
        run.sampling.iterations,
        run.sampling.checkpoint_seconds,
        plain,
        warnings,
        default_inputs(run),
    )


def _read_sources(
    path: Path, run: RunFile, species: list[str], gears: list[str] | None, warnings: list[str]
) -> dict[str, pd.DataFrame]:
    """Each source's rows. Where sources share a file, its `gear` column tells them apart."""
    tables = {}
    for name, source in run.observations.items():
        if gears and source.quantity == "catch" and name not in gears:
            problem = f"the model has no gear '{name}'"
            fix = f'Name it after one of {listed(gears)}, or set quantity = "biomass" or "ssb"'
            raise key_error(path, f"observations.{name}", problem, fix)
        if gears and source.quantity != "catch" and name in gears:
            raise key_error(
                path, f"observations.{name}", "a gear has that name", "Give the estimates another"
            )
        if gears and source.output:
            raise key_error(path, f"observations.{name}.output", "it is for a custom model", "Use quantity")
        sharing = [other for other, section in run.observations.items() if section.file == source.file]
        reading: dict[str, Any] = {"quantity": source.quantity, "unit": source.unit}
        tables[name] = read_observations(source.file, species, gear=name, **reading)
        if source.quantity == "catch":
            warnings += catch_warnings(tables[name]) if gears else []
            if len(sharing) > 1:  # so that a misspelt gear is refused, not skipped
                read_observations(source.file, species, gears=[*(gears or []), *run.observations], **reading)
    return tables


def _describe_source(
    path: Path, run: RunFile, name: str, table: pd.DataFrame, model: Model, warnings: list[str]
) -> dict[str, Any]:
    source, key, names = run.observations[name], f"observations.{name}", Names(model.species)
    output = source.output or (name if run.custom_model or source.quantity == "catch" else source.quantity)
    if output not in model.outputs:
        problem = f"the model has no output '{output}'"
        raise key_error(path, key, problem, f"Set output to one of {listed(model.outputs)}")
    inside = table["year"].between(model.years[0], model.years[-1])
    if not inside.any():
        raise key_error(path, "years", f"no observation of {name} is in these years", "Widen them")
    if not inside.all():
        warnings.append(
            f"{source.file.name}: {(~inside).sum()} rows of {name} are outside `years`, and are left out."
        )
    values: dict[str, dict[str, float]] = {}
    for line, year, species, value in table.loc[inside, ["year", "species", "value"]].itertuples():
        if reason := model.never_predicts(output, model.species.index(species), year - model.years[0]):
            fix = "Remove the row, or correct the gear table or the effort"
            raise InputError(
                source.file, f"line {line}", f"{species} is observed in {year}, but {reason}", fix
            )
        values.setdefault(species, {})[str(year)] = float(value)
    variance = by_species(path, f"{key}.variance", source.variance, names, needed=list(values))
    multiplier = source.catchability and by_species(
        path, f"{key}.catchability", source.catchability, names, needed=[]
    )
    for species, prior in (multiplier or {}).items():
        if not (prior.get("log_normal") or prior.get("fixed", 0) > 0 or prior.get("uniform", [-1])[0] >= 0):
            problem = f"the multiplier of {species} could be zero or negative"
            raise key_error(path, f"{key}.catchability", problem, "Use log_normal = [median, sd of the log]")
    return {
        "output": output,
        "values": values,
        "variance": {species: variance[species] for species in values},
        "catchability": {
            species: prior for species, prior in (multiplier or {}).items() if species in values
        },
    }
