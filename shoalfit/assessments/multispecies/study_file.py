"""The file of a multispecies study."""

from typing import Annotated, Literal

from pydantic import Field

from calibrate.schema import Section
from shoalfit.assessments.multispecies.settings import (
    AgeRange,
    Fraction,
    Positive,
    PositiveRange,
    Settings,
    YearRange,
)

Noise = Literal["totals", "composition", "diet"]


class SamplingSettings(Section):
    stomachs: Annotated[int, Field(ge=1, le=100_000)] | None = None
    diet_years: YearRange | None = None
    unsampled_predator_ages: AgeRange | None = None
    # The chance that a diet cell is kept, in each of as many equal spans of the years as there are values.
    diet_cell_share: Annotated[list[Fraction], Field(min_length=1)] | None = None
    noise: tuple[Noise, ...] = ("totals", "composition", "diet")
    diet_roots: Literal["squared", "signed"] = "squared"
    variance_multiplier: Positive = 1.0
    hold_out_years: Annotated[int, Field(ge=0)] = 0


class ScenarioSettings(Section):
    models: Annotated[list[str], Field(min_length=1)] | None = None
    operating_model: Settings = Settings()
    estimation: Settings = Settings()
    sampling: SamplingSettings = SamplingSettings()
    random_f: PositiveRange | None = None
    start: Literal["truth", "data"] = "truth"
    max_replicates: Annotated[int, Field(ge=1)] | None = None


class StudyFile(Section):
    kind: Literal["multispecies"]
    title: str = "Multispecies simulation study"
    replicates: Annotated[int, Field(ge=1, le=100_000)] = 1000
    seed: Annotated[int, Field(ge=0)] = 1
    unfished_biomass: bool = False
    operating_model: Settings
    sampling: SamplingSettings = SamplingSettings()
    models: Annotated[dict[str, Settings], Field(min_length=1)]
    scenarios: Annotated[dict[str, ScenarioSettings], Field(min_length=1)]
