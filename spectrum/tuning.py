"""A model changed so that it rests at a steady state with the observed growth and biomass."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from spectrum.from_tables import with_r_max
from spectrum.model import Parts
from spectrum.physiology import Floats, Physiology
from spectrum.rates import feeding_of, recruits_of
from spectrum.steady_state import (
    NoSteadyState,
    Solution,
    Targets,
    required_recruits,
    solve_targets,
    with_growth,
)

_GROWTH_COLUMNS = ("gamma", "h", "ks", "k", "E_ext")


class Tuned(NamedTuple):
    """A model whose initial state is steady under the effort that it was tuned at."""

    parts: Parts
    solution: Solution
    renewal_was_raised: bool  # because predators took more of the resource than any capacity could replace


def rescaled(parts: Parts, factor: float) -> Parts:
    """The same model of a sea that many times larger: every abundance changes, and no rate per fish."""
    body = parts.physiology
    larger = replace(
        body,
        settings=replace(body.settings, kappa=body.settings.kappa * factor),
        search=body.search / factor,
        initial_n=body.initial_n * factor,
        initial_resource=body.initial_resource * factor,
        resource_capacity=body.resource_capacity * factor,
    )
    table = _scaled_columns(parts.species_table, ("gamma",), np.array(1 / factor))
    table = with_r_max(table, body.recruitment, parts.r_max * factor)
    return parts._replace(physiology=larger, r_max=parts.r_max * factor, species_table=table)


def present_recruits(parts: Parts, fishing: Floats) -> Floats:
    """By species: the recruits of the initial state. Without spawners, those that its first bin implies."""
    body = parts.physiology
    feeding = feeding_of(body, body.initial_n, body.initial_resource)
    recruits = recruits_of(body, feeding.eggs, parts.r_max)
    return np.where(recruits > 0, recruits, required_recruits(body, feeding, fishing))


def tune(parts: Parts, fishing: Floats, targets: Targets, levels: Floats) -> Tuned:
    """Meet the targets under this fishing mortality, by species and size.

    `levels` are the species' recruitments as shares of R_max, and make recruitment Beverton-Holt. A species
    whose level is NaN keeps the share of its eggs that now become recruits.
    """
    before = parts.physiology
    eggs_before = feeding_of(before, before.initial_n, before.initial_resource).eggs
    solution = solve_targets(before, fishing, targets)
    body = replace(with_growth(before, solution.growth_factors), initial_n=solution.n)
    # Eggs are proportional to erepro, which may have been 0.
    feeding = feeding_of(replace(body, erepro=np.ones(len(levels))), body.initial_n, body.initial_resource)
    if (absent := solution.recruits <= 0).any():
        raise NoSteadyState("it has no fish, and no observed biomass to start from", absent)
    if body.recruitment != "constant" and (barren := feeding.eggs <= 0).any():
        raise NoSteadyState(
            "it lays no eggs, as no mature fish has more food than its metabolism needs", barren
        )

    body, r_max, eggs = _reproduction(body, parts.r_max, eggs_before, solution.recruits, levels)
    if body.recruitment != "constant":
        body = replace(body, erepro=eggs / feeding.eggs)
    balanced = with_balanced_resource(body, feeding.resource_mortality)
    table = _scaled_columns(parts.species_table, _GROWTH_COLUMNS, solution.growth_factors)
    table = with_r_max(table.assign(erepro=body.erepro), body.recruitment, r_max)
    raised = bool((balanced.resource_renewal != body.resource_renewal).any())
    return Tuned(parts._replace(physiology=balanced, r_max=r_max, species_table=table), solution, raised)


def _reproduction(
    body: Physiology, r_max: Floats, eggs_before: Floats, recruits: Floats, levels: Floats
) -> tuple[Physiology, Floats, Floats]:
    """The form of recruitment, the R_max and the eggs that give these recruits."""
    if body.recruitment == "constant" and np.isnan(levels).all():
        return body, recruits, eggs_before
    recruits_before = recruits_of(body, eggs_before, r_max)
    if (barren := np.isnan(levels) & ~((recruits_before > 0) & (eggs_before > 0)) & np.isfinite(r_max)).any():
        raise NoSteadyState("it starts without recruits, so it has no reproduction level to keep", barren)
    with np.errstate(divide="ignore", invalid="ignore"):
        eggs_per_recruit = np.where(np.isfinite(r_max), eggs_before / recruits_before, 1.0)
        if np.isnan(levels).all():  # every form of recruitment scales with its eggs and R_max together
            scaled = np.where(np.isfinite(r_max), r_max * recruits / recruits_before, np.inf)
            return body, scaled, eggs_per_recruit * recruits
        surviving = np.where(np.isnan(levels), np.minimum(1 / eggs_per_recruit, 1), 1 - levels)
        settings = replace(body.settings, recruitment="beverton_holt")
        body = replace(body, settings=settings, recruitment="beverton_holt", shepherd_exponent=None)
        return body, recruits / (1 - surviving), recruits / surviving


def with_balanced_resource(body: Physiology, mortality: Floats) -> Physiology:
    """The capacity at which the initial resource just replaces what is eaten."""
    if body.resource_dynamics == "constant":
        return body
    resource, renewal = body.initial_resource, body.resource_renewal
    is_logistic = body.resource_dynamics == "logistic"
    too_slow = (resource > 0) & (mortality > 0) & (renewal <= mortality * is_logistic)
    renewal = np.where(too_slow, 2 * mortality, renewal)  # which puts the resource at 1/2 or 2/3 of capacity
    eaten = np.divide(mortality, renewal, out=np.zeros_like(renewal), where=(resource > 0) & (renewal > 0))
    capacity = resource / (1 - eaten) if is_logistic else resource * (1 + eaten)
    return replace(body, resource_renewal=renewal, resource_capacity=capacity)


def _scaled_columns(table: pd.DataFrame, columns: tuple[str, ...], factors: Floats) -> pd.DataFrame:
    return table.assign(**{name: table[name] * factors for name in columns if name in table})
