"""The two kinds of sea that advice can rest on: a calibrated one, and a single saved or tuned model."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

import spectrum
from calibrate.posterior.process import Floats
from calibrate.results.inputs import Inputs
from shoalfit.calibration.fitted_sea import Draw, FittedSea, Projection
from shoalfit.management.fishing import Fishing
from shoalfit.management.future_recruitment import DEVIATION, FutureRecruitment
from shoalfit.sea.scale import scale_of
from shoalfit.sea.sea_tables import SeaTables
from spectrum.model import project_with_recruits


class ManagedSea(FittedSea):
    """A calibrated sea, with what is needed to run it into the future."""

    is_calibrated = True

    def __init__(self, inputs: Inputs) -> None:
        super().__init__(inputs)
        self.scale = scale_of(self.base, SeaTables.from_dict(inputs["model"]).per)
        self.first_forecast_year: int = self.years[-1] + 1
        self.recruitment = FutureRecruitment(inputs) if DEVIATION in self.parameters else None

    def fishing(self, model: spectrum.Model, draw: Draw, status_quo_years: int) -> Fishing:
        """With the mean fishing of that many last years as the status quo."""
        rates, known_effort = self.status_quo(draw, status_quo_years)
        if self.follows_rate.any():
            return Fishing.of_estimated_rates(rates, known_effort, self.follows_rate)
        return Fishing.of_known_effort(model, known_effort)

    def status_quo_in_words(self, status_quo_years: int) -> str:
        """Sentences for a page, on the status quo and on what a rate is."""
        words = "The status quo is the effort that the model was saved with."
        if self.is_calibrated:
            span = f"{self.years[-status_quo_years]} to {self.years[-1]}"
            words = f"The status quo is each draw's mean fishing over {span}."
        if not self.follows_rate.any():
            words += (
                " A species' rate is its fishing mortality at its most selected size, and all gears follow it"
                " in their status quo proportions."
            )
        return words


class SavedSea(ManagedSea):
    """One model in its saved state. It has no calendar, so the present is year 0, and its draw is empty."""

    is_calibrated = False

    def __init__(self, tables: SeaTables) -> None:
        self.base = tables.model()
        self.species = self.base.species
        self.aged_species = set()
        self.scale = scale_of(self.base, tables.per)
        self.years = [0]
        self.first_forecast_year = 0
        self.recruitment = None
        self.parameters = set()
        self.follows_rate = np.zeros(len(self.base.gears), bool)
        self._effort = np.array([tables.saved_effort.get(gear, 0.0) for gear in self.base.gears])

    def model(self, draw: Draw) -> spectrum.Model:
        """The model as it was saved."""
        return self.base

    def status_quo(self, draw: Draw, years: int) -> tuple[Floats, Floats]:
        """No estimated rates, and the saved effort."""
        return np.zeros(len(self.species)), self._effort

    def spun_up(self, model: spectrum.Model, draw: Draw, years: int | None = None) -> spectrum.State:
        """The saved state."""
        return model.initial_state()

    def history(self, model: spectrum.Model, draw: Draw, spin_up: int | None = None) -> Projection:
        """The present, as one year that both starts and ends in the saved state."""
        state = model.initial_state()
        return replace(self.project(model, state, [self._effort]), states=(state, state))

    def project(
        self,
        model: spectrum.Model,
        state: spectrum.State,
        effort: ArrayLike,
        recruit_factors: Floats | None = None,
    ) -> Projection:
        """A year for each element of `effort`."""
        run, recruits = project_with_recruits(model, state, effort, recruit_factors)
        return Projection(run.biomass, run.ssb, run.catch, run.states, recruits)
