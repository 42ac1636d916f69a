"""Finds the species and the parameters on which chains have settled in different places."""

from dataclasses import dataclass

import numpy as np

from calibrate.posterior.process import SPECIES, YEAR, Floats
from calibrate.results.quantities import Layout, is_output, judged_draws
from calibrate.results.stored_run import Draws

SEPARATION = 3.0  # within-chain standard deviations between chains' means that count as different modes


@dataclass(frozen=True)
class Disagreement:
    """One parameter on which the chains lie far apart."""

    variable: str
    name: str  # with its year and species
    lowest: float  # of the chains' means
    highest: float
    separation: float  # their distance, in within-chain standard deviations

    def __str__(self) -> str:
        digits = next((n for n in range(3, 9) if f"{self.lowest:.{n}g}" != f"{self.highest:.{n}g}"), 9)
        return f"{self.name} at {self.lowest:.{digits}g} and {self.highest:.{digits}g}"


def split_parameters(layout: Layout, draws: Draws) -> list[Disagreement]:
    """The element furthest apart of each parameter that is split. Those without a year come first, since a
    prior can hold them, and the yearly ones tend to follow."""
    worst: dict[str, Disagreement] = {}
    for labels, values in judged_draws(layout, draws):
        variable = labels[0]["variable"]
        if is_output(layout, variable):
            continue
        means, separations = _separation(layout, np.moveaxis(values, 0, 2))
        at = int(separations.argmax())
        if separations[at] > (worst[variable].separation if variable in worst else SEPARATION):
            ends = float(means[:, at].min()), float(means[:, at].max())
            worst[variable] = Disagreement(variable, labels[at]["name"], *ends, float(separations[at]))

    def importance(each: Disagreement) -> tuple[bool, bool, float]:
        axes = layout["dims"][each.variable]
        return YEAR in axes, bool(axes), -each.separation

    return sorted(worst.values(), key=importance)


def split_species(layout: Layout, draws: Draws) -> list[str]:
    """Chains that fit a species equally well can still differ in how, so each source's variance is looked
    at too."""
    measures = [
        draws.sample_stats["species_log_likelihood"],
        *np.moveaxis(np.log(draws.posterior["variance"]), 2, 0),
    ]
    for name in layout["judged"]:
        if layout["dims"][name] == [SPECIES]:
            measures.append(draws.posterior[name])
        elif layout["dims"][name] == [YEAR, SPECIES]:
            measures.append(draws.posterior[name].mean(axis=2, dtype=float))
    apart = np.any([_separation(layout, each)[1] > SEPARATION for each in measures], axis=0)
    return [name for name, is_split in zip(layout["coords"][SPECIES], apart, strict=True) if is_split]


def _separation(layout: Layout, values: Floats) -> tuple[Floats, Floats]:
    """From chain by draw by quantity: the chains' means, and their range in within-chain deviations.

    A superchain counts as one chain, since its members may be too short to show their own spread.
    """
    groups = np.array(layout.get("superchains") or range(len(values)))
    members = [values[groups == group] for group in np.unique(groups)]
    means = np.array([each.mean(axis=(0, 1)) for each in members])
    within = np.mean([each.std(axis=(0, 1)) for each in members], axis=0)
    return means, np.ptp(means, axis=0) / (within + 1e-9)
