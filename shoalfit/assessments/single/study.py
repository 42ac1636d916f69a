"""Single-species studies: self-tests, and the misreporting experiment of Perretti et al. (2020)."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from assess.engine import Array
from assess.single.configuration import Configuration
from assess.single.fitting import fit_stock
from assess.single.scoring import Truth, is_usable, retrospective_scores, scores
from assess.single.simulation import OperatingModel, Population
from assess.single.stock import Stock
from shoalfit.assessments.jax_setup import prepare_for
from shoalfit.assessments.single.lowestoft import read_stock_file
from shoalfit.assessments.single.operating_model import fitted_stock, from_figures, read_model
from shoalfit.assessments.single.study_file import StudyFile
from shoalfit.studies.protocol import Outcome, Results
from shoalfit.tables.text import read_text
from shoalfit.tables.toml_files import key_error, read_toml

if TYPE_CHECKING:
    from shoalfit.pages.page import Page


class Simulated(NamedTuple):
    stock: Stock
    truth: Truth


@dataclass(frozen=True)
class SingleSpeciesStudy:
    settings: StudyFile
    inputs: Mapping[str, str]
    operating: OperatingModel
    fitted: Truth | None  # the fit's own, unless all of the population is simulated
    models: Mapping[str, Configuration]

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
    def design(self) -> dict[str, list[str]]:
        return {scenario: list(self.models) for scenario in self.settings.scenarios}

    @property
    def caps(self) -> dict[str, int]:
        return {}

    @property
    def misreported(self) -> np.ndarray:
        """Which of the stock's years the study's misreporting covers."""
        first, last = self.settings.misreporting.years if self.settings.misreporting else (0, -1)
        return (self.operating.stock.years >= first) & (self.operating.stock.years <= last)

    def simulate(self, scenario: str, rng: np.random.Generator) -> Simulated:
        if self.fitted and self.settings.operating_model.population == "fitted_f":
            f = self.fitted.population.f
            population = self.operating.fish(f, rng.normal(size=f.shape[1:]), rng)
        elif self.fitted:
            population = self.fitted.population
        else:
            separate = self.settings.operating_model.separate_first_f
            population = self.operating.draw_population(rng, separate_first_f=separate)
        scale = self._draw_scale(self.settings.scenarios[scenario].misreporting, rng)
        return Simulated(self.operating.observe(population, scale, rng), Truth(population, scale))

    def _draw_scale(self, kind: str, rng: np.random.Generator) -> Array:
        if kind == "as_fitted":
            return self.fitted.scale if self.fitted else self.operating.draw_scale(rng)
        scale, settings = np.ones(self.operating.stock.catch.values.shape), self.settings.misreporting
        if settings is None or kind == "none":
            return scale
        shape = scale[self.misreported].shape
        if kind == "random_walk":
            walks = settings.walk_start + rng.normal(0, settings.walk_sd, shape).cumsum(axis=0)
            scale[self.misreported] = np.exp(walks)
        else:
            scale[self.misreported] = rng.uniform(*settings.factors, shape if kind == "uniform" else None)
        return scale

    def estimate(self, scenario: str, model: str, simulated: Simulated, rng: np.random.Generator) -> Outcome:
        prepare_for(simulated.stock, self.models[model])
        assessment = fit_stock(simulated.stock, self.models[model])
        verdict, lenient = assessment.fit.verdict, self.settings.keep_collapsed_variances
        values = {}
        if is_usable(verdict, lenient):
            values = scores(assessment, simulated.truth)
            values |= retrospective_scores(assessment, self.settings.peels, lenient)
        return Outcome(verdict.converged, " ".join(verdict.messages), values)

    def report(self, results: Results, page: "Page") -> None:
        from shoalfit.assessments.single.study_report import (
            StudyOutline,
            add_results,
        )  # matplotlib is slow to import

        years, effects = self.operating.stock.years, self.operating.process.effects
        add_results(StudyOutline(self.settings, self.design, years, self.misreported, effects), results, page)


def load(path: Path, data: Path | None) -> SingleSpeciesStudy:
    settings, inputs, fitted = read_toml(path, StudyFile), {"study.toml": read_text(path)}, None
    source = settings.operating_model
    if source.figures is not None:
        operating = from_figures(path, source.figures, data, inputs)
    else:
        assert source.stock is not None
        assessment = fitted_stock(source.stock, data, inputs)
        operating = OperatingModel.from_assessment(assessment)
        if source.population != "simulated":
            fitted = Truth(Population(assessment.numbers.value, assessment.f.value), assessment.scale.value)

    stock, years = operating.stock, tuple[int, ...]()
    if settings.misreporting:
        years = tuple(range(settings.misreporting.years[0], settings.misreporting.years[1] + 1))
        if years[0] < stock.catch.years[0] or years[-1] > stock.catch.years[1]:
            problem = "they are not all years with catch"
            raise key_error(path, "misreporting.years", problem, f"Keep within {list(stock.catch.years)}")
    if settings.peels > stock.most_peels:
        raise key_error(path, "peels", "the catch series is too short", f"Use at most {stock.most_peels}")

    models = {}
    for name, choice in settings.models.items():
        models[name] = operating.process.configuration
        if choice.model:
            text = inputs[f"model.cfg of {name}"] = read_stock_file(choice.model)
            models[name] = read_model(choice.model, text, stock)
        if choice.misreporting != "as_fitted":
            models[name] = models[name].with_misreporting(choice.misreporting, years)
    return SingleSpeciesStudy(settings, inputs, operating, fitted, models)
