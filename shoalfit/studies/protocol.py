"""What a kind of study gives the runner, and what it gets back."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from shoalfit.pages.page import Page


class Key(NamedTuple):
    replicate: int  # from 0
    scenario: str
    model: str


@dataclass(frozen=True)
class Outcome:
    """One fit. `message` says why it did not converge."""

    converged: bool
    message: str = ""
    values: Mapping[str, ArrayLike] = field(default_factory=dict)


class Results:
    def __init__(self, outcomes: Mapping[Key, Outcome]) -> None:
        self._cells: dict[tuple[str, str], dict[int, Outcome]] = {}
        for key in sorted(outcomes):
            self._cells.setdefault((key.scenario, key.model), {})[key.replicate] = outcomes[key]

    def outcomes(self, scenario: str, model: str) -> dict[int, Outcome]:
        """By replicate; empty for a scenario that has not been run."""
        return self._cells.get((scenario, model), {})

    def stack(
        self, scenario: str, model: str, name: str, replicates: Iterable[int] | None = None
    ) -> NDArray[np.float64]:
        """A value with the replicates as its first axis: those given, or else those that converged."""
        outcomes = self.outcomes(scenario, model)
        if replicates is None:
            replicates = [replicate for replicate, outcome in outcomes.items() if outcome.converged]
        return np.array([outcomes[replicate].values[name] for replicate in replicates], float)


class Study(Protocol):
    """Is pickled and sent to each worker. All its randomness must come from the generators it is given."""

    @property
    def title(self) -> str: ...

    @property
    def replicates(self) -> int: ...

    @property
    def seed(self) -> int: ...

    @property
    def inputs(self) -> Mapping[str, str]:
        """The text of each input file, by a name that does not depend on where the files are."""

    @property
    def design(self) -> Mapping[str, Sequence[str]]:
        """The estimation models of each scenario."""

    @property
    def caps(self) -> Mapping[str, int]:
        """The most replicates worth running, for scenarios that have such a limit."""

    def simulate(self, scenario: str, rng: np.random.Generator) -> Any:
        """Data and their truth. Every model of a scenario and replicate gets the same."""

    def estimate(self, scenario: str, model: str, simulated: Any, rng: np.random.Generator) -> Outcome: ...

    def report(self, results: Results, page: "Page") -> None: ...
