"""The size-spectrum model as users meet it: tables in, trajectories out."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spectrum.engine import FALLBACK_YEARS, Engine
from spectrum.gears import Gears, build_gears
from spectrum.physiology import Floats, build_physiology
from spectrum.rates import Rates, rates_of, weight_at_age
from spectrum.settings import Settings
from spectrum.species import PARAMETERS, complete_species, interaction_matrix


@dataclass(frozen=True)
class State:
    """Number densities, per gram of body weight."""

    n: Floats  # species by `Model.w`
    resource: Floats  # by `Model.w_full`
    fell_back: bool = False  # a steady spin-up found no fixed point, and ran 300 years instead


@dataclass(frozen=True)
class Trajectory:
    """In grams. Biomass and SSB are those at the start of each year."""

    biomass: Floats  # year by species
    ssb: Floats  # year by species
    catch: Floats  # year by gear by species
    states: tuple[State, ...]  # at the start of each year, and after the last


class Model:
    """A multispecies size spectrum, from tables with mizer's column names. Blank cells take mizer's defaults.

    `interaction` is indexed by predator, with a column for each prey. `selectivity` maps each gear whose
    `sel_func` is `length_table` to a table of species, length_cm and catchability.

    An `effort` is one number, one for each gear, or an array of gear by species. A model is not for
    several threads at once.
    """

    def __init__(
        self,
        species: pd.DataFrame,
        interaction: pd.DataFrame | None = None,
        gears: pd.DataFrame | None = None,
        selectivity: Mapping[str, pd.DataFrame] | None = None,
        settings: Settings | None = None,
    ) -> None:
        self.settings = settings or Settings()
        self.species_table, self.defaulted, grid = complete_species(species, self.settings)
        self.species: tuple[str, ...] = tuple(self.species_table.species)
        self._gears = build_gears(gears, selectivity or {}, self.species_table, grid.w)
        self.gears, self.gear_table = self._gears.names, self._gears.table
        self.w, self.dw, self.w_full = grid.w, grid.dw, grid.w_full
        parameters = {name: self.species_table[name].to_numpy(float) for name in PARAMETERS}
        overlap = interaction_matrix(interaction, self.species)
        self._body = build_physiology(
            parameters, ~self.defaulted.gamma.to_numpy(), overlap, grid, self.settings
        )
        self._engine = Engine(self._body, self._gears.species, self._gears.selection)
        self._r_max = parameters["R_max"]

    def with_abundance(self, kappa: float | None = None, r_max: ArrayLike | None = None) -> "Model":
        """The model that the same tables would give with another `kappa` or R_max, without building it
        again."""
        other = copy.copy(self)
        other.species_table = self.species_table.copy()
        if kappa is not None:
            other.settings = replace(self.settings, kappa=kappa)
            other.species_table.loc[self.defaulted.gamma.to_numpy(), "gamma"] *= self.settings.kappa / kappa
        if r_max is not None:
            other._r_max = np.array(np.broadcast_to(np.asarray(r_max, float), self._r_max.shape))
            if not (other._r_max > 0).all():
                raise ValueError("r_max must be positive")
            other.species_table["R_max"] = other._r_max
        return other

    def initial_state(self) -> State:
        """mizer's standard start: the resource at capacity, and a thin power law of each species."""
        return self._unpack(self._engine.start)

    def spin_up(
        self, effort: ArrayLike, years: int | Literal["steady"] = "steady", start: State | None = None
    ) -> State:
        """The state after `years` at constant effort, or the steady state, for which `start` is only a
        hint."""
        by_fishery = self._by_fishery(effort)
        packed = None if start is None else self._pack(start)
        if years == "steady":
            steady = self._engine.steady_state(by_fishery, self._r_max / self._scale, self._boost, packed)
            if steady is None:
                return replace(self.spin_up(effort, FALLBACK_YEARS), fell_back=True)
            return self._unpack(steady)
        if isinstance(years, str) or years < 0:
            raise ValueError(f'years must be "steady" or a count, not {years!r}')
        efforts = np.tile(by_fishery, (years, 1))
        return self._unpack(self._run(self._engine.start if packed is None else packed, efforts)[0])

    def advance(self, state: State, effort: ArrayLike) -> tuple[State, Floats]:
        """The state a year later, and that year's catch by gear and species."""
        year = self.project(state, np.asarray(effort, float)[None])
        return year.states[-1], year.catch[0]

    def project(self, state: State, effort: ArrayLike) -> Trajectory:
        """Advance a year for each element along the first axis of `effort`."""
        packed, states = self._pack(state), [state]
        efforts, fisheries = np.atleast_1d(np.asarray(effort, float)), self._gears.species.size
        outputs = np.empty((len(efforts), fisheries + 2 * len(self.species)))
        for year, yearly in enumerate(efforts):
            packed, outputs[year : year + 1] = self._run(packed, self._by_fishery(yearly)[None])
            states.append(self._unpack(packed))
        outputs *= self._scale
        catch = np.zeros((len(efforts), len(self.gears), len(self.species)))
        catch[:, self._gears.gear, self._gears.species] = outputs[:, :fisheries]
        biomass, ssb = np.split(outputs[:, fisheries:], 2, axis=1)
        return Trajectory(biomass, ssb, catch, tuple(states))

    def rates(self, state: State, effort: ArrayLike = 0.0) -> Rates:
        """Feeding, growth, mortality and reproduction by size."""
        fishing = np.zeros_like(state.n)
        np.add.at(fishing, self._gears.species, self._by_fishery(effort)[:, None] * self._gears.selection)
        return rates_of(self._body, state.n, state.resource, fishing, self._r_max, self._boost / self._scale)

    def weight_at_age(self, state: State, ages: ArrayLike) -> Floats:
        """Species by age: the growth curves that this state's food would give."""
        return weight_at_age(self._body, self.rates(state).growth, np.asarray(ages, float))

    @property
    def _scale(self) -> float:
        return self.settings.kappa / self._body.settings.kappa

    @property
    def _boost(self) -> Floats:
        return np.where(self._body.gamma_is_given, self._scale, 1.0)

    def _run(self, packed: Floats, effort: Floats) -> tuple[Floats, Floats]:
        return self._engine.run(packed, effort, self._scale / self._r_max, self._boost)

    def _by_fishery(self, effort: ArrayLike) -> Floats:
        values, shape = np.asarray(effort, float), (len(self.gears), len(self.species))
        if values.shape not in ((), shape[:1], shape):
            raise ValueError(
                f"effort has shape {values.shape}; give a number, or shape {shape[:1]} or {shape}"
            )
        if not (np.isfinite(values) & (values >= 0)).all():
            raise ValueError("effort must be finite and not negative")
        by_gear = values[:, None] if values.ndim == 1 else values
        return np.broadcast_to(by_gear, shape)[self._gears.gear, self._gears.species]

    def _pack(self, state: State) -> Floats:
        if state.n.shape != self._body.psi.shape or state.resource.shape != self.w_full.shape:
            raise ValueError("the state belongs to a model with other species or another size grid")
        if state.resource[self._body.resource_capacity == 0].any():
            raise ValueError("the state has resource at or above w_pp_cutoff; set it to zero there")
        return self._engine.packing.pack_state(state.n / self._scale, state.resource / self._scale)

    def _unpack(self, packed: Floats) -> State:
        return State(*self._engine.packing.unpack_state(packed * self._scale))


def engine_of(model: Model) -> tuple[Engine, Gears]:
    """For the calibration, which cannot afford to unpack every state. Not part of the public interface."""
    return model._engine, model._gears
