"""The keys of a calibration's run file. docs/run_file.md describes them."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from calibrate.matching.settings import MatchingSection
from calibrate.moves.catalogue import MoveSection, published_moves
from calibrate.schema import Section, invalid
from shoalfit.observations.kinds import SourceSection
from shoalfit.observations.prior_sections import ParameterSection
from shoalfit.sea.sea_tables import ModelSection
from shoalfit.tables.toml_files import InputPath

MOST_CHAINS = 1000
MOST_SEED = 2**63 - 1


class CustomModelSection(Section):
    file: InputPath
    class_name: str = Field(alias="class")
    species: list[str] = Field(min_length=1)
    options: dict[str, Any] = Field(default_factory=dict)


class SamplingSection(Section):
    iterations: int = Field(default=2000, ge=1)
    until_converged: bool = False
    burn_in: int | None = Field(default=None, ge=0)
    chains: int = Field(default=4, ge=1, le=MOST_CHAINS)
    seed: int = Field(default=1, ge=0, le=MOST_SEED)
    thin: int = Field(default=1, ge=1)
    start: Literal["history_matching", "model"] = "history_matching"
    checkpoint_seconds: float = Field(default=60.0, gt=0)


class RunFile(Section):
    years: tuple[int, int] | None = None
    assessments: InputPath | None = None
    recruitment_season: tuple[float, float] | None = None  # its start and end, as shares of the year
    model: ModelSection | None = None
    custom_model: CustomModelSection | None = None
    effort: dict[str, Literal["estimated"] | float | InputPath] = Field(default_factory=dict)
    observations: dict[str, SourceSection] = Field(min_length=1)
    priors: dict[str, ParameterSection]
    history_matching: MatchingSection = MatchingSection()
    sampling: SamplingSection = SamplingSection()
    moves: list[MoveSection] = Field(default_factory=published_moves, min_length=1)

    @field_validator("years")
    @classmethod
    def _check_years(cls, years: tuple[int, int] | None) -> tuple[int, int] | None:
        if years and years[0] > years[1]:
            raise invalid("the first year is after the last", "Write [first, last]")
        return years

    @field_validator("recruitment_season")
    @classmethod
    def _check_season(cls, season: tuple[float, float] | None) -> tuple[float, float] | None:
        if season and not (0 <= season[0] < 1 and 0 < season[1] <= 1 and season[0] != season[1]):
            raise invalid("it needs two different times of year", "Write [start, end], such as [0.2, 0.4]")
        return season

    @model_validator(mode="after")
    def _check_model(self) -> Self:
        if (self.model is None) == (self.custom_model is None):
            raise invalid("a run needs one model", "Give either [model] or [custom_model]", "model")
        if self.custom_model and self.effort:
            raise invalid(
                "it is for the size spectrum", "Pass effort to your model in custom_model.options", "effort"
            )
        if self.custom_model and self.recruitment_season:
            raise invalid("it is for the size spectrum", "Remove it", "recruitment_season")
        return self
