"""All that the sampler needs to know of a calibration."""

from dataclasses import dataclass, field
from typing import Any

from calibrate.posterior.density import Posterior
from calibrate.results.inputs import Inputs


@dataclass(frozen=True)
class Problem:
    """A posterior, and how to sample it. Only `inputs` must stay the same when a run resumes."""

    inputs: Inputs  # burn_in is None here if the file leaves it to the length of the first run
    posterior: Posterior
    iterations: int
    checkpoint_seconds: float
    assessments: list[dict[str, Any]]  # only drawn in the report, so free to change between runs
    warnings: list[str]
    defaults: Inputs = field(default_factory=dict)  # nested as `inputs`; for options that a stored run lacks
    until_converged: bool = False  # stop at the first check that passes; `iterations` is then the limit
