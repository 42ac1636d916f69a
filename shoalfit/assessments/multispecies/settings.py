"""The `[multispecies]` table of a run file.

Every key has a default, so that the same classes can check the partial tables that a study lays over it.
"""

from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, Field

from calibrate.schema import Section, invalid
from shoalfit.tables.toml_files import InputPath


def _ordered(pair: tuple[Any, Any]) -> tuple[Any, Any]:
    if pair[0] > pair[1]:
        raise invalid(f"{pair[0]} is greater than {pair[1]}", "Write [first, last]")
    return pair


Positive = Annotated[float, Field(gt=0)]
Rate = Annotated[float, Field(ge=0, le=100)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Age = Annotated[int, Field(ge=1)]
AgeRange = Annotated[tuple[Age, Age], AfterValidator(_ordered)]
YearRange = Annotated[tuple[int, int], AfterValidator(_ordered)]
PositiveRange = Annotated[tuple[Positive, Positive], AfterValidator(_ordered)]


class FleetSettings(Section):
    """`[multispecies.species.NAME.fleets.NAME]`."""

    selectivity: Literal["logistic", "double_logistic", "non_parametric"] = "logistic"
    full_ages: AgeRange | None = None
    max_q: Positive = 1.0
    fixed: tuple[Literal["a50", "gamma", "a50_descending", "gamma_descending", "q"], ...] = ()
    a50: Positive | None = None
    gamma: Positive | None = None
    a50_descending: Positive | None = None
    gamma_descending: Positive | None = None
    q: Positive | None = None
    f: Positive | list[Positive] | None = None


class SpeciesSettings(Section):
    """`[multispecies.species.NAME]`."""

    spawning_time: Fraction = 0.0
    mortality: Literal["fixed", "constant", "by_age", "lorenzen"] = "constant"
    fbar_ages: AgeRange | None = None
    fixed: tuple[Literal["sigma_R", "sigma_N"], ...] = ()
    M: Positive | list[Positive] | None = None
    first_year_numbers: list[Positive] | None = None
    recruits: Positive | list[Positive] | None = None
    mean_log_recruitment: float | None = None
    sigma_R: Positive | None = None
    sigma_N: Positive | None = None
    fleets: dict[str, FleetSettings] = Field(default_factory=dict)


class PredatorSettings(Section):
    """`[multispecies.predators.NAME]`."""

    prey: Annotated[list[str], Field(min_length=1)] | None = None
    other_food_t: Positive | None = None
    literature_diet: dict[str, Fraction] | None = None
    fixed: tuple[Literal["rho", "kappa", "size_shape", "size_scale", "size_mean", "size_sd"], ...] = ()
    rho: dict[str, Positive] | None = None
    fixed_rho: tuple[str, ...] = ()  # the prey whose rho is held, where `fixed` would hold them all
    kappa: Positive | None = None
    size_shape: Annotated[float, Field(gt=1)] | None = None
    size_scale: Positive | None = None
    size_mean: float | None = None
    size_sd: Positive | None = None


class DietSettings(Section):
    """`[multispecies.diet]`."""

    likelihood: Literal["dirichlet", "root_normal"] = "dirichlet"
    aggregation: Literal["stomach", "year", "block", "series"] = "year"
    block_years: Annotated[int, Field(ge=1)] = 10
    sampled_years_only: bool = False
    by_prey_age: bool = False
    sd: Positive = 0.05
    years: YearRange | None = None  # those that a diet table without a year column stands for


class ProjectionSettings(Section):
    """`[multispecies.projection]`: the long run, for B0 and the fishing grid."""

    years: Annotated[int, Field(ge=10, le=2000)] = 500
    replicates: Annotated[int, Field(ge=0, le=1000)] = 100
    seed: Annotated[int, Field(ge=0)] = 1
    grid: Annotated[list[str], Field(max_length=2)] = Field(default_factory=list)


class Settings(Section):
    """A model: that of a run file, or a study's operating or estimation model."""

    title: str = "Multispecies assessment"
    data: InputPath | None = None
    years: YearRange | None = None
    predation: bool = True
    size_preference: Literal["gamma", "lognormal"] = "gamma"
    other_food: Literal["share", "constant"] = "share"
    recruitment: Literal["free", "independent", "random_walk"] = "free"
    survival_error: bool = False
    species: dict[str, SpeciesSettings] = Field(default_factory=dict)
    predators: dict[str, PredatorSettings] = Field(default_factory=dict)
    diet: DietSettings = DietSettings()
    projection: ProjectionSettings = ProjectionSettings()

    @property
    def active_predators(self) -> dict[str, PredatorSettings]:
        return self.predators if self.predation else {}


class DiagnosticsSettings(Section):
    """`[multispecies.diagnostics]`."""

    peels: Annotated[int, Field(ge=0)] = 0


class ForecastScenario(Section):
    """Fishing by species, as one value or one for each year. Other species keep the status quo."""

    multiplier: dict[str, Rate | list[Rate]] = Field(default_factory=dict)
    fbar: dict[str, Rate | list[Rate]] = Field(default_factory=dict)


class ForecastSettings(Section):
    """`[multispecies.forecast]`."""

    years: Annotated[int, Field(ge=1, le=100)] = 3
    draws: Annotated[int, Field(ge=40, le=10_000)] = 1000
    seed: Annotated[int, Field(ge=0)] = 1
    status_quo_years: Annotated[int, Field(ge=1)] = 3
    scenarios: Annotated[dict[str, ForecastScenario], Field(min_length=1)] = Field(
        default_factory=lambda: {"status quo": ForecastScenario()}
    )


class RunSettings(Settings):
    """A model, and what only an assessment of real data does with it."""

    diagnostics: DiagnosticsSettings = DiagnosticsSettings()
    forecast: ForecastSettings | None = None


class RunFile(Section):
    """The whole file."""

    multispecies: RunSettings


AnySection = TypeVar("AnySection", bound=Section)


def overridden(base: AnySection, changes: AnySection) -> AnySection:
    """`base`, with the keys that `changes` sets, at any depth."""

    def merge(old: Any, new: Any) -> Any:
        if isinstance(old, dict) and isinstance(new, dict):
            return old | {key: merge(old.get(key), value) for key, value in new.items()}
        return new

    return type(base).model_validate(
        merge(base.model_dump(exclude_unset=True), changes.model_dump(exclude_unset=True))
    )
