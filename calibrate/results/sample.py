"""The draws that figures and advice rest on, and how far they can be trusted."""

from dataclasses import dataclass

import numpy as np

from calibrate.results.diagnostics import Diagnosis, diagnose
from calibrate.results.stored_run import Arrays, StoredRun


@dataclass(frozen=True)
class Sample:
    values: Arrays  # draw by each variable's own axes; `lp` is among them
    origin: str  # where the draws are from, as a sentence
    problems: list[str]  # empty if the chains have converged

    def __len__(self) -> int:
        return len(self.values["lp"])

    def draw(self, position: int) -> Arrays:
        return {name: values[position] for name, values in self.values.items()}


def diagnosis_of(run: StoredRun) -> Diagnosis | None:
    """None while there are no draws to show."""
    if not min(run.completed, default=0):
        return None
    diagnosis = diagnose(run)
    return diagnosis if len(diagnosis.draws.iterations) else None


def choose_sample(diagnosis: Diagnosis, most: int) -> Sample:
    """Evenly spaced through all chains. Of a burn-in, only the later half is used."""
    draws = diagnosis.draws
    first = len(draws.iterations) // 2 if diagnosis.in_burn_in else 0
    chains, length = len(draws.sample_stats["lp"]), len(draws.iterations) - first
    count = min(most, chains * length)
    chain, position = np.divmod((2 * np.arange(count) + 1) * chains * length // (2 * count), length)
    variables = {**draws.posterior, "lp": draws.sample_stats["lp"]}
    if "residual" in draws.sample_stats:  # version 1 runs have none
        variables["residual"] = draws.sample_stats["residual"]
    origin = (
        f"{count} {'burn-in ' * diagnosis.in_burn_in}draw{'s' * (count > 1)} from iterations "
        f"{draws.iterations[first]} to {draws.iterations[-1]} of {chains} chain{'s' * (chains > 1)}."
    )
    values = {name: each[chain, first + position] for name, each in variables.items()}
    return Sample(values, origin, diagnosis.problems)


def sentences(clauses: list[str]) -> list[str]:
    return [f"{clause[0].upper()}{clause[1:]}." for clause in clauses]
