"""The [history_matching] section of a run file."""

from pydantic import Field

from calibrate.schema import Section


class MatchingSection(Section):
    waves: int = Field(default=20, ge=1, le=100)  # at most; it ends early once half of a wave's runs match
    runs: int = Field(default=200, ge=20, le=100_000)  # in each wave
    cutoff: float = Field(default=3.0, gt=0)  # of implausibility
    discrepancy: float = Field(default=0.3, gt=0)  # sd of the model's own error in a mean log observation
