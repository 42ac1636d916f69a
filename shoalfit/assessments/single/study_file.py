"""The TOML file of a single-species study."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from calibrate.schema import Section, invalid
from shoalfit.assessments.single.advice_settings import Name
from shoalfit.assessments.single.lowestoft import OLDEST_AGE
from shoalfit.tables.toml_files import InputPath


def _in_order(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise invalid("the range runs backwards", "Give the smaller value first")
    return pair


Year = Annotated[int, Field(ge=0, le=9999)]
Age = Annotated[int, Field(ge=0, le=OLDEST_AGE)]
Years = Annotated[tuple[Year, Year], AfterValidator(_in_order)]
Ages = Annotated[tuple[Age, Age], AfterValidator(_in_order)]
Positive = Annotated[float, Field(gt=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Amounts = list[Annotated[float, Field(ge=0)]]


class SurveyFigures(Section):
    name: Name
    years: Years
    ages: Ages | None = None  # none for an index of SSB
    timing: Fraction = 0.0


class Figures(Section):
    """A fitted stock without its data. The lists are by age."""

    years: Years
    ages: Ages
    model: InputPath
    surveys: Annotated[list[SurveyFigures], Field(min_length=1)]
    natural_mortality: Amounts
    maturity: list[Fraction]
    stock_weight: Amounts
    catch_weight: Amounts
    first_numbers: list[Positive]
    first_numbers_log_se: Amounts
    first_f: Amounts
    first_f_log_se: Amounts
    effects: dict[str, list[float]]

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = self.ages[1] - self.ages[0] + 1
        if count < 2 or not 5 <= self.years[1] - self.years[0] + 1 <= 2000:
            raise invalid("the stock is too small or too long", "Give two or more ages, and 5 to 2000 years")
        for key, values in self:
            if isinstance(values, list) and key != "surveys" and len(values) != count:
                raise invalid(f"it has {len(values)} values for {count} ages", "Give one for each age", key)
        for survey in self.surveys:
            for inner, outer in ((survey.years, self.years), (survey.ages or self.ages, self.ages)):
                if inner[0] < outer[0] or inner[1] > outer[1]:
                    problem = f"'{survey.name}' has years or ages that the stock lacks"
                    raise invalid(problem, "Keep it within the stock's", "surveys")
        return self


class OperatingSection(Section):
    stock: InputPath | None = None
    figures: Figures | None = None
    population: Literal["simulated", "fitted_f", "fitted"] = "simulated"
    separate_first_f: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.stock is None) == (self.figures is None):
            raise invalid("it needs one source", 'Give either stock = "FOLDER" or [operating_model.figures]')
        if self.figures and self.population != "simulated":
            raise invalid(
                "figures hold no fitted population", 'Use "simulated", or give a stock', "population"
            )
        return self


class MisreportingSection(Section):
    years: Years
    factors: Annotated[tuple[Positive, Positive], AfterValidator(_in_order)] = (1.5, 10.0)
    walk_start: float = 1.0  # of log s
    walk_sd: Annotated[float, Field(ge=0)] = 0.2


class Scenario(Section):
    misreporting: Literal["as_fitted", "none", "fixed", "random_walk", "uniform"] = "as_fitted"


class EstimationModel(Section):
    model: InputPath | None = None
    misreporting: Literal["as_fitted", "none", "fixed", "random_walk"] = "as_fitted"


class StudyFile(Section):
    kind: Literal["single_species"]
    title: Name = "Simulation study"
    replicates: Annotated[int, Field(ge=1, le=100_000)] = 100
    seed: Annotated[int, Field(ge=0)] = 1
    peels: Annotated[int, Field(ge=0, le=50)] = 0
    keep_collapsed_variances: bool = False
    operating_model: OperatingSection
    misreporting: MisreportingSection | None = None
    scenarios: dict[Name, Scenario] = Field({"self_test": Scenario()}, min_length=1)
    models: dict[Name, EstimationModel] = Field({"as_fitted": EstimationModel()}, min_length=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        kinds = {s.misreporting for s in self.scenarios.values()} | {
            m.misreporting for m in self.models.values()
        }
        if self.misreporting is None and kinds - {"as_fitted", "none"}:
            raise invalid(
                "a scenario or model has misreporting, but not its years", "Add [misreporting] with years"
            )
        return self
