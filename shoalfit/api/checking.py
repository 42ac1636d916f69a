"""Reads inputs as the function that runs them would, and says what was understood."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from calibrate.errors import InputError
from shoalfit.api.calibration import with_model_file
from shoalfit.api.calls import PathLike, computing, keyword_error


@dataclass(frozen=True, repr=False)
class Findings:
    """What `check` understood, as `lines` of text, and its `warnings` of likely mistakes."""

    lines: list[str]
    warnings: list[str]

    def __repr__(self) -> str:
        return "\n".join([*self.lines, "", *(f"Warning: {warning}" for warning in self.warnings)])


def check(file: PathLike | None = None, *, data: Any = None, **sections: Any) -> Findings:
    """Read and check inputs without fitting them. A custom model is run for one year, as a trial.

    Args:
        file: Any of shoalfit's TOML files, a stock's folder, or a saved or tuned model.
        data: As for `assess` and `study`.
        **sections: The file's sections, as the function that runs them takes them.

    Returns:
        The defaults that were filled in, and warnings of likely mistakes. Print it to read them.

    Raises:
        InputError: An input is wrong.
    """
    from shoalfit.api.assessment_inputs import assessment_inputs

    with computing(), assessment_inputs("check()", file, data, with_model_file(sections)) as (path, folder):
        return _findings(path, folder)


def _findings(path: Path, data: Path | None) -> Findings:
    from shoalfit.sea.model_source import is_saved_model
    from shoalfit.tables.toml_files import read_toml_data

    if is_saved_model(path):
        return _saved_model(path)
    if path.is_dir():
        if (
            not any(entry.suffix.lower() == ".dat" for entry in (*path.glob("*"), *path.glob("data/*")))
            and data is None
        ):
            raise InputError(path, None, "this folder has no stock's .dat files", "Name a TOML file in it")
        return _stock(path, data)
    if path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".dat", ".cfg"):
        problem = "a table is checked together with the others that it must agree with"
        raise InputError(path, None, problem, "Check the TOML file that names it")
    keys = set(read_toml_data(path))
    for key, check in (("kind", _study), ("multispecies", _multispecies), ("stock", _stock)):
        if key in keys:
            return check(path, data)
    if data is not None:
        raise keyword_error("data", "it is only for assessments and studies", "Leave it out")
    if "scenarios" in keys:
        from shoalfit.management.scenarios import describe_file

        return Findings(describe_file(path), [])
    if keys & {"observations", "priors", "sampling", "effort", "custom_model"} and "simulate" not in keys:
        return _calibration(path)
    return _model(path) if keys - {"steady"} == {"model"} else _simulation(path)


def _model(path: Path) -> Findings:
    from calibrate.schema import Section
    from shoalfit.sea.defaults import describe_model
    from shoalfit.sea.likely_mistakes import model_warnings
    from shoalfit.sea.model_section import ModelSection
    from shoalfit.sea.sea_tables import read_sea
    from shoalfit.tables.toml_files import read_toml

    class ModelAlone(Section):
        model: ModelSection
        steady: dict[str, Any] | None = None  # `shoalfit steady` checks these keys against the model

    file = read_toml(path, ModelAlone)
    sea = read_sea(file.model)
    model = sea.model()
    warnings = model_warnings(sea, model)
    if file.steady is None:
        warnings.append(
            "The file has only a [model] section. To run it, add a [simulate] section with its effort."
        )
    return Findings(describe_model(sea, model), warnings)


def _saved_model(path: Path) -> Findings:
    from shoalfit.sea.defaults import describe_model
    from shoalfit.sea.likely_mistakes import model_warnings
    from shoalfit.sea.model_source import read_saved_sea

    sea = read_saved_sea(path)
    model = sea.model()
    return Findings(describe_model(sea, model), model_warnings(sea, model))


def _simulation(path: Path) -> Findings:
    from shoalfit.sea.defaults import describe_model
    from shoalfit.simulation.model_file import read_simulation

    simulation = read_simulation(path)
    years = simulation.effort.index
    heading = f"A simulation from {years[0]} to {years[-1]}"
    return Findings([heading, *describe_model(simulation.sea, simulation.model)], simulation.warnings)


def _calibration(path: Path) -> Findings:
    from shoalfit.calibration.reading import read_run
    from shoalfit.sea.defaults import describe_model
    from shoalfit.sea.sea_tables import SeaTables

    run = read_run(path)
    inputs = run.inputs
    sampling = {"iterations": run.iterations, **inputs["sampling"]}
    lines = [
        f"A calibration from {inputs['years'][0]} to {inputs['years'][-1]}",
        f"Parameters to estimate, besides variances: {run.posterior.space.free.size}",
        f"Moves: {', '.join(move['kind'] for move in inputs['moves'])}",
        "Sampling: " + ", ".join(f"{key} = {value}" for key, value in sampling.items() if value is not None),
    ]
    lines += [f"Observations of {name}: {_extent(inputs, name)}" for name in inputs["observations"]]
    if "model" in inputs:
        sea = SeaTables.from_dict(inputs["model"])
        lines += ["", *describe_model(sea, sea.model()), "", "The priors replace kappa and R_max above."]
    return Findings(lines, run.warnings)


def _extent(inputs: dict[str, Any], name: str) -> str:
    """How much a source of observations holds. A series by year has `values`, and other kinds have `rows`."""
    from shoalfit.report.series_labels import series_label

    source = inputs["observations"][name]
    if rows := source.get("rows"):
        species = {row["species"] for row in rows}
        return f"{len(rows)} of the kind {source['kind']}, for {len(species)} species"
    values = [value for by_year in source["values"].values() for value in by_year.values()]
    unit = {"t": "tonnes", "numbers": "fish", "per_year": "per year"}[series_label(inputs, name).suffix]
    span = f"from {min(values):,.6g} to {max(values):,.6g} {unit}"
    return f"{len(values)} for {len(source['values'])} species, {span}"


def _stock(path: Path, data: Path | None) -> Findings:
    from shoalfit.assessments.single.run_file import read_run

    run = read_run(path, data)
    stock = run.files.stock
    lines = [
        f"An assessment of {run.name} from {stock.years[0]} to {stock.years[-1]}",
        f"Ages: {stock.ages[0]} to {stock.ages[-1]}",
        f"Fleets: {', '.join(fleet.name for fleet in stock.fleets)}",
    ]
    return Findings([*lines, *run.files.notes], list(run.files.warnings))


def _multispecies(path: Path, data: Path | None) -> Findings:
    from shoalfit.assessments.multispecies.case import read_case

    case = read_case(path, data)
    lines = [
        f"A multispecies assessment from {case.years[0]} to {case.years[-1]}",
        f"Species: {', '.join(species.name for species in case.model.species)}",
        f"Files: {', '.join(file.name for file in case.files)}",
    ]
    return Findings(lines, [])


def _study(path: Path, data: Path | None) -> Findings:
    from shoalfit.api.study_kinds import load_study

    study = load_study(path, data)
    design = [f"{scenario}: {', '.join(models)}" for scenario, models in study.design.items()]
    heading = f"A simulation study, {study.title}, with {study.replicates} replicates of each scenario"
    return Findings([heading, *design], [])
