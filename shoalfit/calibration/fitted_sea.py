"""Runs the size spectrum of a stored calibration again, for any of its draws."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

import spectrum
from calibrate.posterior.process import Floats
from calibrate.results.inputs import Inputs
from shoalfit.calibration.building import build_sea_process, effort_table
from shoalfit.observations.size_at_age import SizeAtAge
from shoalfit.sea.sea_tables import SeaTables
from spectrum.model import project_with_recruits

RETURN_YEARS = 300
Draw = Mapping[str, Floats]


def is_stable(
    model: spectrum.Model, steady: spectrum.State, effort: Floats, ignored_grams: float = 1e6
) -> bool:
    """Whether a tenth more of every fish has died away, to 1% of each SSB or a tonne, in RETURN_YEARS."""
    later = model.spin_up(effort, RETURN_YEARS, spectrum.State(1.1 * steady.n, steady.resource))
    returned, before = (model.project(state, [effort]).ssb for state in (later, steady))
    return np.allclose(returned, before, rtol=0.01, atol=ignored_grams)


@dataclass(frozen=True)
class Projection(spectrum.Trajectory):
    """A trajectory, with its recruits."""

    recruits: Floats  # year by species, in numbers


class FittedSea:
    """The size spectrum of a calibration. A draw needs a value for each name in `parameters`.

    `model` makes a draw's model, `history` runs it through the calibrated years, and `project` runs it on.
    """

    def __init__(self, inputs: Inputs) -> None:
        tables = SeaTables.from_dict(inputs["model"])
        effort = effort_table(inputs)
        self.base = tables.model()  # with the tables' own values
        self.species = self.base.species
        self.years = inputs["years"]
        self.spin_up = tables.spin_up
        self.known_effort = np.nan_to_num(effort)  # the spin-up and the years, by gear
        self.follows_rate = np.isnan(effort[-1])  # by gear
        self.process = build_sea_process({**inputs, "observations": {}})  # without their outputs by size
        self.parameters = {each.name for each in (*self.process.parameters, *self.process.derived_variables)}
        self.aged_species = {  # those whose growth was fitted to sizes at age
            row["species"]
            for source in inputs["observations"].values()
            if source.get("kind") == SizeAtAge.stored_as
            for row in source["rows"]
        }

    def model(self, draw: Draw) -> spectrum.Model:
        """With every adjustment of its biology, its selectivity and its abundance."""
        return self.process.model_at(draw)

    def effort(self, rates: Floats, known: Floats) -> Floats:
        """Gear by species, from rates by species and known effort by gear. Both may lead with years."""
        return known[..., None] + self.follows_rate[:, None] * rates[..., None, :]

    def fishing_rates(self, draw: Draw) -> Floats:
        """Year by species. They are 0 where all effort is known."""
        return draw.get("fishing_rate", np.zeros((len(self.years), len(self.species))))

    def spin_up_effort(self, draw: Draw) -> Floats:
        """Gear by species: the effort of the spin-up and of any early years."""
        plan, gears = self.process.plan, self.process.plan.parts.gears
        rates = draw.get("spin_up_rate", np.zeros(len(self.species)))
        effort = np.zeros((len(gears.names), len(self.species)))
        effort[gears.gear, gears.species] = plan.spin_up_effort + plan.follows @ rates
        return effort

    def spun_up(self, model: spectrum.Model, draw: Draw, years: int | None = None) -> spectrum.State:
        """The end of the calibration's own spin-up, or of one of that many years, before any early years."""
        if years is not None:
            return model.spin_up(self.spin_up_effort(draw), years)
        # Near extinction, a steady state that is easy to find from its recruitment, as the sampler does, can
        # be out of reach from its R_max.
        start = self.process.spin_up(draw, None)
        if np.isnan(start).any():
            return model.spin_up(self.spin_up_effort(draw), "steady")
        return self.process.densities(draw, start, before_early_years=True)

    def history(self, model: spectrum.Model, draw: Draw, spin_up: int | None = None) -> Projection:
        """The calibrated years, after the calibration's own spin-up or one of that many years."""
        state = self.spun_up(model, draw, spin_up)
        if early_years := self.process.plan.early_years:
            factors = np.exp(draw.get("early_recruitment_deviation", 0.0))
            state = self.project(model, state, [self.spin_up_effort(draw)] * early_years, factors).states[-1]
        effort = self.effort(self.fishing_rates(draw), self.known_effort[1:])
        return self.project(model, state, effort, np.exp(draw.get("recruitment_deviation", 0.0)))

    def project(
        self,
        model: spectrum.Model,
        state: spectrum.State,
        effort: ArrayLike,
        recruit_factors: Floats | None = None,
    ) -> Projection:
        """A year for each element of `effort`, with the calibration's recruitment season.

        `recruit_factors` multiply the recruits, by year and species: they are exp(deviation).
        """
        run, recruits = project_with_recruits(model, state, effort, recruit_factors, self.process.plan.season)
        return Projection(run.biomass, run.ssb, run.catch, run.states, recruits)

    def status_quo(self, draw: Draw, years: int) -> tuple[Floats, Floats]:
        """The mean rates and known effort of the last years."""
        return self.fishing_rates(draw)[-years:].mean(axis=0), self.known_effort[1:][-years:].mean(axis=0)

    def compile(self) -> None:
        """Before fanning out, so that the kernels are compiled once and not by every worker."""
        model = self.base.with_abundance(r_max=1.0)
        model.advance(model.spin_up(0.0), 0.0)
