"""Runs the kernels on packed states, and owns their scratch space. One engine serves one thread.

The engine works at the `kappa` of the settings. Another `kappa` is a change of units: divide R_max by the
ratio and multiply the results by it. A species whose `gamma` was given does not rescale with the resource, so
its search is multiplied by that ratio, which is its `gamma_scale`.
"""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from spectrum.kernels import steady
from spectrum.kernels.anderson import new_history
from spectrum.kernels.fixed_point import Problem
from spectrum.kernels.layout import Floats, Forcing, Integers, RateDerivatives, Records, Tape
from spectrum.kernels.reverse import reverse_years
from spectrum.kernels.step import run_years
from spectrum.packing import SMALLEST_TAP, Packing
from spectrum.physiology import Physiology
from spectrum.timing import Season, season_weights

FALLBACK_YEARS = 300
TOLERANCE = 1e-9  # on the change in any species' spectrum, as a share of its biomass
_SETTLING_YEARS, _MOST_ITERATIONS = 40, 150


@lru_cache
def _ones(*shape: int) -> Floats:
    return np.ones(shape)


class Scales(NamedTuple):
    """The numbers by species that a run needs besides the rate arrays."""

    per_r_max: Floats  # 1 / R_max
    gamma_scale: Floats | float = 1.0  # multiplies the search
    egg_scale: Floats | float = 1.0  # multiplies the eggs


class Derivatives(NamedTuple):
    """Of one number, by the inputs of a run. The reverse passes go from its end to its start."""

    state: Floats  # packed: by the state at the place that they have reached
    rates: RateDerivatives  # they add to these


class Engine:
    """The model's step, its steady state, and their reverse passes.

    `target` is each fishery's species, and `selection` its catchability x selectivity by size.
    """

    packing_type: type[Packing] = Packing
    steady_kernels: ModuleType = steady
    least_tolerance = 0.0  # of a steady state that is to be differentiated
    reverse_tolerance = 1e-8  # as a share of the first change

    def __init__(self, physiology: Physiology, target: Integers, selection: Floats) -> None:
        self.source = physiology, target, selection
        self.packing = packing = self.packing_type(physiology)
        self.steps_per_year = physiology.settings.steps_per_year
        self.start = packing.pack_state(physiology.initial_n, physiology.initial_resource)
        self.fisheries, self._selection_places = packing.fisheries(target)
        self._is_exposed = physiology.alive[target]  # fishery by size
        self._biology = packing.biology()
        self._psi = physiology.psi
        self.set_rates({"selection": selection})
        self._clear()

    def __reduce__(self) -> tuple[type, tuple[Physiology, Integers, Floats]]:
        return type(self), self.source  # scratch space is not worth sending, and must be aligned afresh

    @property
    def smallest_tap(self) -> float:
        """A saved model can have interactions so large that the faintest preference matters."""
        return 0.0 if self.packing.physiology.predation_floor > 0 else SMALLEST_TAP

    def _clear(self) -> None:
        """New scratch space. Needed after an overflow too: dead bins are masked by x 0, which keeps a NaN."""
        packing = self.packing
        self._shared = packing.feeding(self.smallest_tap), self._biology, self.fisheries, packing.work()
        self._diffusion = packing.diffusion()
        self._tapes: dict[str | None, Tape] = {}
        self._derivatives: dict[frozenset[str], Derivatives] = {}
        self.balance = packing.balance()
        self._history = new_history(packing.size, packing.precision)

    def _call(self, kernel: Callable[..., Any], *arguments: Any) -> Any:
        """Every kernel's first arguments are the same."""
        return kernel(*self._shared, *arguments)

    def set_rates(self, rates: Mapping[str, Floats]) -> None:
        """Replace some rate arrays, named as `Physiology`'s fields or "selection", for all later runs.

        A pickled engine has its first arrays again.
        """
        self.packing.set_rates(self._biology, rates)
        self._psi = rates.get("psi", self._psi)
        if "selection" in rates:
            places = self._selection_places[self._is_exposed]
            self.fisheries.selection.put(places, rates["selection"][self._is_exposed])

    def forcing(
        self,
        effort: Floats,
        recruit_factor: Floats | None = None,
        season: Season | None = None,
        snapshot_times: tuple[float, ...] = (),
        steps_per_year: int | None = None,
    ) -> Forcing:
        """For a year for each row of `effort` (by fishery) and of `recruit_factor` (by species)."""
        steps = steps_per_year or self.steps_per_year
        if recruit_factor is None:
            recruit_factor = _ones(len(effort), self.packing.species)
        snapshot_steps = np.array([round(time * steps, 9) for time in snapshot_times], float)
        effort = np.ascontiguousarray(effort, float)
        recruit_factor = np.ascontiguousarray(recruit_factor, float)
        return Forcing(effort, recruit_factor, season_weights(season, steps), snapshot_steps)

    def new_records(self, years: int) -> Records:
        """Zeros for the records of that many years, without any by size."""
        return self.packing.records(years, self.fisheries.target.size)

    def run(
        self,
        state: Floats,
        forcing: Forcing,
        scales: Scales,
        tape: str | None = None,
        records: Records | None = None,
    ) -> tuple[Floats, Records]:
        """The state after the years of the forcing, and their records, which are NaN after an overflow.

        Give `records` to fill in, to have some by size. Name a `tape` to keep the steps for `reverse`.
        """
        records = records or self.new_records(len(forcing.effort))
        self._set_scales(scales)
        final = self._forward(state, tape, forcing, records)
        if not np.add.reduce(final) < np.inf:
            self._clear()
            for record in records:
                record[:] = np.nan
        return final, records

    def _set_scales(self, scales: Scales) -> None:
        self._biology.per_r_max[:] = scales.per_r_max
        self._biology.gamma_scale[:] = scales.gamma_scale
        self._biology.egg_scale[:] = scales.egg_scale

    def _tape(self, name: str | None, rows: int) -> Tape:
        if name not in self._tapes or len(self._tapes[name].state) != rows:
            self._tapes[name] = self.packing.tape(rows)
        return self._tapes[name]

    def _forward(self, state: Floats, tape: str | None, forcing: Forcing, records: Records) -> Floats:
        steps = self._tape(tape, len(forcing.effort) * forcing.season.size + 1 if tape else 1)
        steps.state[0] = state
        self._call(run_years, self._diffusion, steps, forcing, records)
        return steps.state[-1].copy()

    def steady_state(
        self,
        effort: Floats,
        abundance: Floats,
        gamma_scale: Floats | float,
        warm: Floats | None,
        holds_recruitment: bool = False,
        to_differentiate: bool = False,
    ) -> Floats | None:
        """The steady state with R_max, or else recruitment, at `abundance`; None where only a literal spin-up
        will do.

        `balance` then holds its recruitment and lifetime eggs.
        """
        if not math.isfinite(np.add.reduce(abundance)):
            return None
        self._problem = Problem(np.ascontiguousarray(effort, float), holds_recruitment, abundance)
        self._biology.gamma_scale[:] = gamma_scale
        tolerance = max(TOLERANCE, to_differentiate * self.least_tolerance)
        if warm is not None and (state := self._solve(warm, tolerance, damping=1.0)) is not None:
            return state
        # Long steps are stable and settle on the same state, so they bring the standard start within reach.
        settling = self.forcing(np.tile(effort, (_SETTLING_YEARS, 1)), steps_per_year=1)
        nearby, _ = self.run(self.start, settling, Scales(1 / abundance, gamma_scale))
        return self._solve(nearby[: self.packing.size], tolerance, damping=0.5)

    def _solve(self, warm: Floats, tolerance: float, damping: float) -> Floats | None:
        self.balance.state[:] = warm
        scratch = self._diffusion, self.balance, self._history
        limits = tolerance, damping, _MOST_ITERATIONS
        if self._call(self.steady_kernels.solve_steady, *scratch, self._problem, *limits) > 0:
            return self.balance.mapped.astype(float)
        if not self._history.residual.sum() < np.inf:
            self._clear()
        return None

    def zero_derivatives(self, wanted: frozenset[str] = frozenset()) -> Derivatives:
        """Zeros to start the reverse passes with, with room for the `wanted` rate arrays. The next call
        reuses their memory."""
        if wanted not in self._derivatives:
            rates = self.packing.rate_derivatives(wanted, self.fisheries.selection)
            self._derivatives[wanted] = Derivatives(self.packing.pack(), rates)
        bars = self._derivatives[wanted]
        for bar in (bars.state, *bars.rates):
            bar.fill(0.0)
        return bars

    def by_rates(self, bars: Derivatives) -> dict[str, Floats]:
        """The derivatives that were wanted, named as in `set_rates`. They are by the logarithm of each array,
        except those by psi and the selection, which can be 0."""
        fish, rates, found = self.packing.fish, bars.rates, {}
        for name in ("search", "external_encounter", "max_intake", "metabolism", "background_mortality"):
            if (bar := getattr(rates, f"log_{name}")).size:
                found[name] = fish(bar)
        if rates.log_egg_share.size:  # where psi is 0 or 1, no parameter moves it
            moves = (self._psi > 0) & (self._psi < 1)
            psi = np.where(moves, self._psi, 0.5)
            found["psi"] = moves * (
                fish(rates.log_egg_share) / psi - fish(rates.log_growth_share) / (1 - psi)
            )
        if rates.selection.size:
            found["selection"] = rates.selection.take(self._selection_places) * self._is_exposed
        return found

    def reverse(
        self, tape: str, forcing: Forcing, scales: Scales, records_bar: Records, bars: Derivatives
    ) -> tuple[Floats, Floats]:
        """Undo the run on that tape, and return the derivatives by its effort and by its recruit factors."""
        effort_bar = np.zeros(forcing.effort.shape)
        factor_bar = np.zeros(forcing.recruit_factor.shape)
        self._set_scales(scales)
        self._backward(tape, forcing, records_bar, bars.state, effort_bar, factor_bar, bars.rates)
        if not math.isfinite(np.add.reduce(bars.state)):
            tapes = self._tapes  # the rest of this reverse pass still reads them
            self._clear()
            self._tapes = tapes
        return effort_bar, factor_bar

    def _backward(
        self, tape: str, forcing: Forcing, records_bar: Records, *bars: Floats | RateDerivatives
    ) -> None:
        self._call(reverse_years, self._tapes[tape], forcing, records_bar, *bars)

    def reverse_steady(self, bars: Derivatives, eggs_bar: Floats | None = None) -> tuple[Floats, Floats]:
        """Undo the last steady solve: the derivatives by its effort and by the log of its abundance, or NaN
        if they diverge. `eggs_bar` is the derivative by the lifetime eggs."""
        species = self.packing.species
        effort_bar = np.zeros(self.fisheries.target.size)
        abundance_bar = np.zeros(species)
        seeds = bars.state, np.zeros(species) if eggs_bar is None else eggs_bar
        solved = self.balance, self._history, self._problem, self.reverse_tolerance
        found = effort_bar, abundance_bar, bars.rates
        if self._call(self.steady_kernels.reverse_steady, *solved, *seeds, *found) < 0:
            self._clear()
            abundance_bar[:] = np.nan
        return effort_bar, abundance_bar

    def compile(self, with_reverse: bool) -> None:
        """Run each kernel once, which compiles it or loads it from the cache."""
        forcing = self.forcing(np.zeros((1, self.fisheries.target.size)))
        scales = Scales(np.ones(self.packing.species))
        self._problem = Problem(forcing.effort[0], False, scales.per_r_max)
        self._solve(self.start, TOLERANCE, damping=1.0)
        _, records = self.run(self.start, forcing, scales, "compiling")
        if with_reverse and "compiling" in self._tapes:
            self.reverse("compiling", forcing, scales, records, self.zero_derivatives())
            self.reverse_steady(self.zero_derivatives())
        self._clear()
