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
        if len(given) > 1 or not (given or getattr(self, "species", None) or getattr(self, "variance", None)):
            raise invalid(f"it has {len(given)} forms", f"Give exactly one of {', '.join(self.forms)}")
        for form, numbers in given.items():
            if form == "uniform" and not numbers[0] < numbers[1]:
                raise invalid("the range is empty", "Write [low, high], or use fixed for one value", form)
            if form == "normal" and numbers[1] <= 0:
                raise invalid("the standard deviation is not positive", "Write [mean, sd]", form)
            if form == "log_normal" and min(numbers) <= 0:
                raise invalid("both numbers must be positive", "Write [median, sd of the log]", form)
            if form == "logit_normal" and not (0 < numbers[0] < 1 and numbers[1] > 0):
                problem = "the median must be between 0 and 1, and the spread positive"
                raise invalid(problem, "Write [median, sd of the logit]", form)
            if form == "inverse_gamma" and min(numbers) <= 0:
                raise invalid("both numbers must be positive", "Write [shape, scale]", form)
        return self


class PriorForm(_OneForm):
    forms = ("uniform", "normal", "log_normal", "logit_normal", "fixed")

    uniform: tuple[float, float] | None = None
    normal: tuple[float, float] | None = None
    log_normal: tuple[float, float] | None = None
    logit_normal: tuple[float, float] | None = None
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
    persistence: float = Field(default=1.0, gt=0, le=1)  # below 1, the walk returns to its prior's median


class ParameterSection(PriorSection):
    """The keys that it adds are for yearly parameters."""

    random_walk: WalkSection | None = None
    known: InputPath | None = None
    variance: VarianceSection | None = None  # in place of a form: of a normal series about zero
    autocorrelation: float = Field(default=0.0, gt=-1, lt=1)  # of that series
    years_before: int = Field(default=0, ge=0, le=100)  # how far it reaches back before the first year

    def yearly_keys(self) -> list[str]:
        """Those that are given."""
        return sorted(self.model_fields_set - PriorSection.model_fields.keys())

    @model_validator(mode="after")
    def _check_series(self) -> Self:
        if self.variance and (self.form() or self.random_walk):
            problem = "variance makes it a normal series about zero, so it takes no other form"
            raise invalid(problem, "Keep either variance or the other key", "variance")
        if self.autocorrelation and not self.variance:
            fix = "Add one, such as variance.inverse_gamma = [5, 1], in place of the form"
            raise invalid("it needs a variance", fix, "autocorrelation")
        return self
