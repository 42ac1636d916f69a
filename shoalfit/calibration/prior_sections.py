"""How a run file writes priors."""

from typing import Any, ClassVar, Self

from pydantic import Field, model_validator

from calibrate.schema import Section, invalid
from shoalfit.tables.toml_files import InputPath


class _OneForm(Section):
    forms: ClassVar[tuple[str, ...]]

    def form(self) -> dict[str, Any]:
        """Such as {"uniform": [0, 1]}."""
        return self.model_dump(mode="json", include=set(self.forms), exclude_none=True)

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = self.form()
        if len(given) > 1 or not (given or getattr(self, "species", None)):
            raise invalid(f"it has {len(given)} forms", f"Give exactly one of {', '.join(self.forms)}")
        for form, numbers in given.items():
            if form == "uniform" and not numbers[0] < numbers[1]:
                raise invalid("the range is empty", "Write [low, high], or use fixed for one value", form)
            if form == "normal" and numbers[1] <= 0:
                raise invalid("the standard deviation is not positive", "Write [mean, sd]", form)
            if form == "log_normal" and min(numbers) <= 0:
                raise invalid("both numbers must be positive", "Write [median, sd of the log]", form)
            if form == "inverse_gamma" and min(numbers) <= 0:
                raise invalid("both numbers must be positive", "Write [shape, scale]", form)
        return self


class PriorForm(_OneForm):
    forms = ("uniform", "normal", "log_normal", "fixed")

    uniform: tuple[float, float] | None = None
    normal: tuple[float, float] | None = None
    log_normal: tuple[float, float] | None = None
    fixed: float | None = None


class VarianceForm(_OneForm):
    forms = ("inverse_gamma", "fixed")

    inverse_gamma: tuple[float, float] | None = None
    fixed: float | None = Field(None, gt=0)


class VarianceSection(VarianceForm):
    species: dict[str, VarianceForm] = Field(default_factory=dict)


class PriorSection(PriorForm):
    species: dict[str, PriorForm] = Field(default_factory=dict)


class WalkSection(VarianceSection):
    from_spin_up: bool = False


class ParameterSection(PriorSection):
    random_walk: WalkSection | None = None  # for the yearly rates alone, as is the next
    known: InputPath | None = None
