"""The size-spectrum model as users meet it: tables in, trajectories out."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spectrum.engine import FALLBACK_YEARS, Engine, Scales
from spectrum.from_tables import build_physiology, r_max_of, with_r_max
from spectrum.gears import Gears, build_gears
from spectrum.kernels.layout import Forcing, Records
from spectrum.physiology import Floats, Physiology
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


class Parts(NamedTuple):
    """What a model is made of. The tables only describe it: a run reads nothing from them but the names."""

    physiology: Physiology
    gears: Gears
    r_max: Floats  # by species, in recruits per year; see `Physiology.recruitment`
    species_table: pd.DataFrame
    defaulted: pd.DataFrame | None = None  # which cells of that table were filled in; None if none was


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
        settings = settings or Settings()
        table, defaulted, grid = complete_species(species, settings)
        fisheries = build_gears(gears, selectivity or {}, table, grid.w)
        overlap = interaction_matrix(interaction, tuple(table.species))
        body = build_physiology(table, ~defaulted.gamma.to_numpy(), overlap, grid, settings)
        self._assemble(Parts(body, fisheries, r_max_of(table, settings.recruitment), table, defaulted))

    def _assemble(self, parts: Parts) -> None:
        self._body = parts.physiology
        self._gears = parts.gears
        self._r_max = parts.r_max
        self.settings = parts.physiology.settings
        self.species_table = parts.species_table
        all_given = pd.DataFrame(False, parts.species_table.index, list(PARAMETERS))
        self.defaulted = all_given if parts.defaulted is None else parts.defaulted
        self.species: tuple[str, ...] = tuple(parts.species_table.species)
        self.gears = parts.gears.names
        self.gear_table = parts.gears.table
        self.w = parts.physiology.grid.w
        self.dw = parts.physiology.grid.dw
        self.w_full = parts.physiology.grid.w_full

    @cached_property
    def _engine(self) -> Engine:
        """Built on first use: looking at a model, tuning it and exporting it need no compiled kernels."""
        return Engine(self._body, self._gears.species, self._gears.selection)

    def with_abundance(self, kappa: float | None = None, r_max: ArrayLike | None = None) -> "Model":
        """The model that the same tables would give with another `kappa` or R_max, without building it
        again."""
        other = copy.copy(self)
        other._engine = self._engine
        other.species_table = self.species_table.copy()
        if kappa is not None:
            other.settings = replace(self.settings, kappa=kappa)
            if not self._body.gamma_is_given.all():
                other.species_table.loc[~self._body.gamma_is_given, "gamma"] *= self.settings.kappa / kappa
        if r_max is not None:
            other._r_max = np.array(np.broadcast_to(np.asarray(r_max, float), self._r_max.shape))
            if not (other._r_max > 0).all():
                raise ValueError("r_max must be positive")
            other.species_table = with_r_max(other.species_table, self._body.recruitment, other._r_max)
        return other

    def initial_state(self) -> State:
        """The state that a model was saved in. For a model from tables it is mizer's standard start: the
        resource at capacity, and a thin power law of each species."""
        body = self._body
        return State(self._scale * body.initial_n * body.alive, self._scale * body.initial_resource)

    def spin_up(
        self, effort: ArrayLike, years: int | Literal["steady"] = "steady", start: State | None = None
    ) -> State:
        """The state after `years` at constant effort, or the steady state, for which `start` is only a
        hint."""
        by_fishery = self._by_fishery(effort)
        packed = None if start is None else self._pack(start)
        if years == "steady":
            steady = self._engine.steady_state(
                by_fishery, self._r_max / self._scale, self._gamma_scale, packed
            )
            if steady is None:
                return replace(self.spin_up(effort, FALLBACK_YEARS), fell_back=True)
            return self._unpack(steady)
        if isinstance(years, str) or years < 0:
            raise ValueError(f'years must be "steady" or a count, not {years!r}')
        forcing = self._engine.forcing(np.tile(by_fishery, (years, 1)))
        return self._unpack(self._run(self._engine.start if packed is None else packed, forcing)[0])

    def advance(self, state: State, effort: ArrayLike) -> tuple[State, Floats]:
        """The state a year later, and that year's catch by gear and species."""
        year = self.project(state, np.asarray(effort, float)[None])
        return year.states[-1], year.catch[0]

    def project(self, state: State, effort: ArrayLike) -> Trajectory:
        """Advance a year for each element along the first axis of `effort`."""
        return project_with_recruits(self, state, effort)[0]

    def rates(self, state: State, effort: ArrayLike = 0.0) -> Rates:
        """Feeding, growth, mortality and reproduction by size."""
        fishing = self._gears.mortality(self._by_fishery(effort), len(self.species))
        return rates_of(parts_of(self).physiology, state.n, state.resource, fishing, self._r_max)

    def weight_at_age(self, state: State, ages: ArrayLike) -> Floats:
        """Species by age: the growth curves that this state's food would give."""
        return weight_at_age(self._body, self.rates(state).growth, np.asarray(ages, float))

    @property
    def _scale(self) -> float:
        return self.settings.kappa / self._body.settings.kappa

    @property
    def _gamma_scale(self) -> Floats:
        return np.where(self._body.gamma_is_given, self._scale, 1.0)

    def _run(self, packed: Floats, forcing: Forcing) -> tuple[Floats, Records]:
        return self._engine.run(packed, forcing, Scales(self._scale / self._r_max, self._gamma_scale))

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
        if state.resource[~self._body.has_resource].any():
            raise ValueError("the state has resource at or above w_pp_cutoff; set it to zero there")
        return self._engine.packing.pack_state(state.n / self._scale, state.resource / self._scale)

    def _unpack(self, packed: Floats) -> State:
        return State(*self._engine.packing.unpack_state(packed * self._scale))


def project_with_recruits(
    model: Model,
    state: State,
    effort: ArrayLike,
    recruit_factors: Floats | None = None,
    season: tuple[float, float] | None = None,
) -> tuple[Trajectory, Floats]:
    """`Model.project`, and the numbers of recruits by year and species. Not part of the public interface.

    `recruit_factors` multiply the recruits, by year and species. A `season` is as in `timing`.
    """
    engine, gears, scale = model._engine, model._gears, model._scale
    efforts = np.atleast_1d(np.asarray(effort, float))
    factors = np.ones((len(efforts), len(model.species)))
    if recruit_factors is not None:
        factors *= recruit_factors
    biomass, ssb, recruits = np.empty((3, *factors.shape))
    catch = np.zeros((len(efforts), len(model.gears), len(model.species)))
    packed, states = model._pack(state), [state]
    for year, yearly in enumerate(efforts):
        forcing = engine.forcing(model._by_fishery(yearly)[None], factors[year : year + 1], season)
        packed, records = model._run(packed, forcing)
        states.append(model._unpack(packed))
        catch[year, gears.gear, gears.species] = records.catch[0]
        biomass[year] = records.biomass[0]
        ssb[year] = records.ssb[0]
        recruits[year] = records.recruits[0]
    return Trajectory(scale * biomass, scale * ssb, scale * catch, tuple(states)), scale * recruits


def engine_of(model: Model) -> tuple[Engine, Gears]:
    """For the calibration, which cannot afford to unpack every state. Not part of the public interface."""
    return model._engine, model._gears


def model_from(parts: Parts) -> Model:
    """A model from rate arrays in place of tables. Not part of the public interface."""
    model = Model.__new__(Model)
    model._assemble(parts)
    return model


def parts_of(model: Model) -> Parts:
    """The reverse of `model_from`, with the arrays at the model's present kappa. Not part of the public
    interface."""
    body, scale = model._body, model._scale
    if scale != 1:
        body = replace(
            body,
            settings=model.settings,
            search=body.search * (model._gamma_scale / scale)[:, None],
            initial_n=body.initial_n * scale,
            initial_resource=body.initial_resource * scale,
            resource_capacity=body.resource_capacity * scale,
        )
    return Parts(body, model._gears, model._r_max, model.species_table, model.defaulted)
