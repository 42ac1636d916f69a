"""From a study file and its tables to operating and estimation models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from assess.multispecies import projection
from assess.multispecies.data import Biology
from assess.multispecies.model import Fleet, Model
from assess.multispecies.parameters import Values, default_values, layout_of
from assess.multispecies.simulate import Sampling
from assess.multispecies.starts import overlay
from calibrate.errors import InputError
from calibrate.names import Names, listed
from shoalfit.assessments.multispecies import structure, tidy
from shoalfit.assessments.multispecies.biology_tables import BiologyTables, build_biology, read_biology_tables
from shoalfit.assessments.multispecies.case import data_folder, model_years, read_fleet_table
from shoalfit.assessments.multispecies.settings import Settings, overridden
from shoalfit.assessments.multispecies.structure import Source
from shoalfit.assessments.multispecies.study_file import SamplingSettings, ScenarioSettings, StudyFile
from shoalfit.assessments.multispecies.tidy import Folder
from shoalfit.tables.table import Column

_KINDS = Names(("fishery", "survey_numbers", "survey_biomass"), "kind")


@dataclass(frozen=True)
class Specification:
    """A model with its parameters: the truth of an operating model, or the start of an estimation model."""

    model: Model
    values: Values
    biology: Biology


@dataclass(frozen=True)
class Scenario:
    """One operating model, how it is sampled, and the estimation models that are fitted to it."""

    settings: ScenarioSettings
    operating: Specification
    sampling: Sampling
    variance_multiplier: float
    hold_out_years: int
    estimators: dict[str, Specification]


@dataclass(frozen=True)
class StudyPlan:
    """A study as its files describe it. The properties are those that the runner asks of any study."""

    settings: StudyFile
    years: range
    scenarios: Mapping[str, Scenario]
    inputs: Mapping[str, str]

    @property
    def title(self) -> str:
        return self.settings.title

    @property
    def replicates(self) -> int:
        return self.settings.replicates

    @property
    def seed(self) -> int:
        return self.settings.seed

    @property
    def design(self) -> Mapping[str, Sequence[str]]:
        return {name: list(scenario.estimators) for name, scenario in self.scenarios.items()}

    @property
    def caps(self) -> Mapping[str, int]:
        return {name: cap for name, s in self.settings.scenarios.items() if (cap := s.max_replicates)}

    @property
    def horizon(self) -> projection.Horizon:
        return projection.Horizon(**self.settings.operating_model.projection.model_dump(exclude={"grid"}))


def _read_fleets(folder: Folder, settings: Settings) -> pd.DataFrame:
    columns = Column("log_sd"), Column("sample_size", "integer"), Column("year_fraction", blanks=True)
    frame = read_fleet_table(folder, "fleets", settings, Column("kind", "text", names=_KINDS), *columns)
    frame["is_survey"] = frame["kind"] != "fishery"
    tidy.require_positive(frame, "log_sd")
    tidy.require_positive(frame, "sample_size", or_zero=True)
    tidy.require_fraction(frame, "year_fraction")
    untimed = frame["is_survey"] & frame["year_fraction"].isna()
    tidy.refuse(frame, untimed, "year_fraction is missing", "Give the time of year of the survey")
    return frame.fillna({"year_fraction": 0.0}).sort_values("is_survey", kind="stable")


class Builder:
    """Reads a study's tables once, and makes each scenario from them."""

    def __init__(self, path: Path, study: StudyFile, data: Path | None) -> None:
        self.path, self.study = path, study
        base, source = study.operating_model, Source(path, "operating_model")
        structure.check_settings(base, source)
        if base.years is None:
            raise source.error("years", "it is required but missing", "Add years = [first, last]")
        self.years = model_years(*base.years, source)
        self.folder = Folder(data_folder(path, base, None))
        self.annual = Folder(data_folder(path, base, data)) if data else None
        self.tables: BiologyTables = read_biology_tables(self.folder, base, self.annual)
        if self.annual and not self.annual.used:
            fix = "Give --data a folder with biology.csv, ration.csv or external_predators.csv"
            raise InputError(self.annual.place, None, "the folder has no table of biology", fix)
        self.fleets = _read_fleets(self.folder, base)

    def _changed(self, settings: Settings, changes: Settings, source: Source) -> Settings:
        for key in ("years", "data"):
            if key in changes.model_fields_set:
                raise source.error(
                    key, "it must be the same throughout a study", "Set it in [operating_model] only"
                )
        for key, known, named in (
            ("species", settings.species, changes.species),
            ("predators", settings.predators, changes.predators),
        ):
            for name in named:
                if name not in known:
                    raise source.error(
                        f"{key}.{name}", "it is not in the operating model", f"Use {listed(known)}"
                    )
        return overridden(settings, changes)

    def _specification(self, settings: Settings, source: Source, is_truth: bool) -> Specification:
        structure.check_settings(settings, source)
        species = list(settings.species)
        fleets = [
            Fleet(
                row["fleet"], species.index(row["species"]), row["is_survey"], row["kind"] != "survey_numbers"
            )
            for row in self.fleets.to_dict("records")
        ]
        model = structure.build_model(settings, self.tables, fleets, self.years, source)
        given = structure.given_values(settings, model, source)
        structure.check_values(model, given, source)
        for parameter in layout_of(model).parameters if is_truth else ():
            if np.isnan(given[parameter.name][parameter.cells]).all():
                problem = f"the operating model has no value for {parameter.label(self.years[0])}"
                raise InputError(self.path, f"table [{source.table}]", problem, f"Give its {parameter.name}")
        return Specification(
            model, overlay(default_values(model), given), build_biology(self.tables, model, self.years)
        )

    def _sampling(self, options: SamplingSettings, model: Model, source: Source) -> Sampling:
        if options.hold_out_years >= model.years:
            raise source.error(
                "hold_out_years", "it leaves no year of survey data", f"Use fewer than {model.years}"
            )
        if options.diet_cell_share and model.diet.likelihood != "root_normal":
            fix = "Use the root-normal likelihood, or thin the diet by years or ages"
            raise source.error("diet_cell_share", "a Dirichlet sample cannot lack single cells", fix)
        first, last = options.diet_years or (self.years[0], self.years[-1])
        young, old = options.unsampled_predator_ages or (0, 0)
        year = np.array(self.years)
        sampled = ((first <= year) & (year <= last))[:, None] & (
            (model.row_age < young) | (model.row_age > old)
        )
        if model.predators and not sampled.any():
            key = "diet_years" if options.diet_years else "unsampled_predator_ages"
            raise source.error(
                key, "it leaves no stomach to sample", "Leave some years and ages with samples"
            )
        shares = np.array(options.diet_cell_share or [])
        log_sd, timing, sample_size = (
            np.tile(self.fleets[column].to_numpy(float), (model.years, 1))
            for column in ("log_sd", "year_fraction", "sample_size")
        )
        by_year = shares[np.arange(model.years) * len(shares) // model.years] if len(shares) else None
        return Sampling(
            log_sd=log_sd,
            timing=timing,
            sample_size=sample_size,
            diet_sampled=sampled,
            stomachs=options.stomachs,
            diet_cell_share=by_year,
            noisy=frozenset(options.noise),
            signed_roots=options.diet_roots == "signed",
        )

    def scenario(self, name: str) -> Scenario:
        study, options, table = self.study, self.study.scenarios[name], f"scenarios.{name}"
        source = Source(self.path, f"{table}.operating_model")
        settings = self._changed(study.operating_model, options.operating_model, source)
        if not options.operating_model.model_fields_set:
            source = Source(self.path, "operating_model")
        operating = self._specification(settings, source, is_truth=True)
        estimators = {}
        for model in options.models or study.models:
            if model not in study.models:
                raise Source(self.path, table).error(
                    "models", f"there is no [models.{model}]", f"Use {listed(study.models)}"
                )
            source = Source(self.path, f"models.{model}")
            its = self._changed(settings, study.models[model], source)
            its = self._changed(its, options.estimation, Source(self.path, f"{table}.estimation"))
            if its.diet.by_prey_age != settings.diet.by_prey_age or (
                its.predation and not settings.predation
            ):
                fix = "Keep by_prey_age as the operating model has it, and predation off if it is off there"
                raise source.error("diet", f"the model needs diet data that {name} does not simulate", fix)
            estimators[model] = self._specification(its, source, is_truth=False)
        sampling = overridden(study.sampling, options.sampling)
        source = Source(self.path, f"{table}.sampling" if options.sampling.model_fields_set else "sampling")
        design = self._sampling(sampling, operating.model, source)
        return Scenario(
            options, operating, design, sampling.variance_multiplier, sampling.hold_out_years, estimators
        )
