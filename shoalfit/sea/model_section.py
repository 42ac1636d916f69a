"""The [model] section of a TOML file."""

import dataclasses
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

import spectrum
from calibrate.schema import Section, invalid
from shoalfit.sea.saved.model import RECRUITMENT_FUNCTIONS, RESOURCE_FUNCTIONS, Per
from shoalfit.tables import limits
from shoalfit.tables.toml_files import InputPath
from spectrum.settings import Recruitment, ResourceDynamics

_SETTINGS = {field.name for field in dataclasses.fields(spectrum.Settings)}
SpinUp = int | Literal["steady", "saved"]


class ModelSection(Section):
    """A setting left out takes spectrum's default, so read settings from `SeaTables`, not from here."""

    species: InputPath | None = None
    interaction: InputPath | None = None
    gears: InputPath | None = None
    selectivity: dict[str, InputPath] = Field(default_factory=dict)
    rates_by_size: InputPath | None = None
    resource_by_size: InputPath | None = None
    feeding_kernel: InputPath | None = None
    mizer_params: InputPath | None = None  # an R file, or a folder that `shoalfit steady` wrote
    object_: str | None = Field(None, alias="object")  # which of the models in that file
    no_w: int | None = Field(None, le=limits.SIZE_BINS)
    kappa: float | None = None
    lambda_: float | None = Field(None, alias="lambda")
    n: float | None = None
    p: float | None = None
    r_pp: float | None = None
    w_pp_cutoff: float | None = None
    dt: float | None = Field(None, ge=1 / limits.STEPS_PER_YEAR)
    min_w: float | None = Field(None, ge=1e-20)
    max_w: float | None = Field(None, le=1e12)
    min_w_pp: float | None = Field(None, ge=1e-30)
    recruitment: Recruitment | None = None
    resource_dynamics: ResourceDynamics | None = None
    use_predation_diffusion: bool | None = None
    per: Per | None = None  # for a model of a unit of area or volume, and not of a whole sea
    spin_up: Annotated[int, Field(ge=0, le=limits.SPIN_UP_YEARS)] | Literal["steady", "saved"] = "steady"

    def given_settings(self) -> dict[str, Any]:
        """The arguments of `spectrum.Settings` that the section gives."""
        return self.model_dump(include=_SETTINGS, exclude_none=True)

    @field_validator("recruitment", "resource_dynamics", mode="before")
    @classmethod
    def _accept_mizers_names(cls, written: Any) -> Any:
        if written in ("noRDD", "srrNone"):
            raise invalid("that is Beverton-Holt without a limit", "Remove this key and the column R_max")
        ours = RECRUITMENT_FUNCTIONS | RESOURCE_FUNCTIONS
        return ours.get(written, written) if isinstance(written, str) else written

    @field_validator("object_", mode="before")
    @classmethod
    def _accept_a_number(cls, written: Any) -> Any:
        return str(written) if isinstance(written, int) else written

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.species is None and self.mizer_params is None:
            raise invalid("it is required but missing", 'Add species = "species.csv"', "species")
        if self.mizer_params is not None:
            held = (_SETTINGS - {"dt"}) | {"species", "interaction"}
            for key in self.model_dump(include=held, exclude_none=True, by_alias=True):
                raise invalid("the object in mizer_params already sets it", "Remove one of the two", key)
        elif self.object_ is not None:
            raise invalid("it picks a model in the file that mizer_params names", "Remove it", "object")
        elif self.spin_up == "saved":
            fix = 'Write "steady" or a number of years, or name a saved model with mizer_params'
            raise invalid("a model from tables has no saved state", fix, "spin_up")
        try:
            spectrum.Settings(**self.given_settings())
        except spectrum.TableError as error:
            raise invalid(error.problem, error.fix, str(error.place).split("'")[1]) from None
        return self
