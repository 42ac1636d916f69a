"""Runs the kernels on packed states, and owns their scratch space. One engine serves one thread.

The engine works at the `kappa` of the settings. Another `kappa` is a change of units: divide R_max by the
ratio and multiply the results by it. A species whose `gamma` was given does not rescale with the resource, so
its search is boosted by that ratio.
"""

from dataclasses import dataclass

import numpy as np

from spectrum.kernels.anderson import new_history
from spectrum.kernels.layout import Floats, Integers, Tape, aligned_zeros
from spectrum.kernels.reverse import reverse_steady, reverse_years
from spectrum.kernels.steady import solve_steady
from spectrum.kernels.step import run_years
from spectrum.packing import SMALLEST_TAP, Packing
from spectrum.physiology import Physiology

FALLBACK_YEARS = 300
TOLERANCE = 1e-9  # on the change in any species' spectrum, as a share of its biomass
_SETTLING_YEARS, _MOST_ITERATIONS = 40, 150


@dataclass
class Derivatives:
    """Of one number, by the inputs of a run. The reverse passes add to them."""

    state: Floats
    per_r_max: Floats
    log_boost: Floats


class Engine:
    smallest_tap = SMALLEST_TAP
    least_tolerance = 0.0  # of a steady state that is to be differentiated
    reverse_tolerance = 1e-8  # as a share of the first change

    def __init__(self, physiology: Physiology, target: Integers, selection: Floats) -> None:
        self.source = physiology, target, selection
        self.packing = packing = Packing(physiology)
        self.steps_per_year = physiology.settings.steps_per_year
        self.start = packing.pack_state(physiology.initial_n, physiology.resource_capacity)
        self._constants = packing.biology(), packing.fisheries(target, selection)
        self._fisheries = target.size
        self._clear()

    def __reduce__(self) -> tuple[type, tuple[Physiology, Integers, Floats]]:
        return type(self), self.source  # scratch space is not worth sending, and must be aligned afresh

    def _clear(self) -> None:
        """New scratch space. Needed after an overflow too: dead bins are masked by x 0, which keeps a NaN."""
        self._work = self.packing.work()
        self._shared = self.packing.feeding(self.smallest_tap), *self._constants, self._work
        self._tapes: dict[str | None, Tape] = {}
        self.balance, self._history = self.packing.balance(), new_history(self.packing.size)

    def run(
        self,
        state: Floats,
        effort: Floats,
        per_r_max: Floats,
        boost: Floats,
        tape: str | None = None,
        steps_per_year: int | None = None,
    ) -> tuple[Floats, Floats]:
        """The state after a year for each row of `effort` (by fishery), and each year's outputs.

        A row of outputs is each fishery's catch, then each species' biomass, then its SSB. Name a `tape` to
        keep the steps for `reverse`.
        """
        steps = steps_per_year or self.steps_per_year
        outputs = np.empty((len(effort), self._fisheries + 2 * self.packing.species))
        self._work.search_boost[:] = boost
        final = self._forward(state, tape, steps, per_r_max, effort, outputs)
        if not final.sum() < np.inf:
            self._clear()
            outputs[:] = np.nan
        return final, outputs

    def _tape(self, name: str | None, rows: int) -> Tape:
        if name not in self._tapes or len(self._tapes[name].state) != rows:
            self._tapes[name] = self.packing.tape(rows)
        return self._tapes[name]

    def _forward(
        self, state: Floats, tape: str | None, steps: int, per_r_max: Floats, effort: Floats, outputs: Floats
    ) -> Floats:
        record = self._tape(tape, len(effort) * steps + 1 if tape else 1)
        record.state[0] = state
        run_years(*self._shared, record, steps, per_r_max, effort, outputs)
        return record.state[-1].copy()

    def steady_state(
        self,
        effort: Floats,
        held: Floats,
        boost: Floats,
        warm: Floats | None,
        holds_recruitment: bool = False,
        to_differentiate: bool = False,
    ) -> Floats | None:
        """The steady state with R_max, or else recruitment, at `held`; None where only a literal spin-up
        will do.

        `balance` then holds its recruitment and lifetime eggs.
        """
        if not np.isfinite(held).all():
            return None
        problem = effort, holds_recruitment, held, max(TOLERANCE, to_differentiate * self.least_tolerance)
        if warm is not None and (state := self._solve(problem, boost, warm, damping=1.0)) is not None:
            return state
        # Long steps are stable and settle on the same state, so they bring the standard start within reach.
        nearby, _ = self.run(
            self.start, np.tile(effort, (_SETTLING_YEARS, 1)), 1 / held, boost, steps_per_year=1
        )
        return self._solve(problem, boost, nearby[: self.packing.size], damping=0.5)

    def _solve(
        self, problem: tuple[Floats, bool, Floats, float], boost: Floats, warm: Floats, damping: float
    ) -> Floats | None:
        self.balance.state[:], self._work.search_boost[:] = warm, boost
        if solve_steady(*self._shared, self.balance, self._history, *problem, damping, _MOST_ITERATIONS) > 0:
            return self.balance.mapped.copy()
        if not self._history.residual.sum() < np.inf:
            self._clear()
        return None

    def new_derivatives(self) -> Derivatives:
        species = self.packing.species
        return Derivatives(aligned_zeros(self.packing.size), np.zeros(species), np.zeros(species))

    def reverse(
        self, tape: str, effort: Floats, per_r_max: Floats, outputs_bar: Floats, bars: Derivatives
    ) -> Floats:
        """Undo the run on that tape, and return the derivative by its effort."""
        effort_bar = np.zeros_like(effort)
        found = bars.state, effort_bar, bars.per_r_max, bars.log_boost
        self._backward(tape, self.steps_per_year, per_r_max, effort, outputs_bar, *found)
        if not np.isfinite(bars.state.sum()):
            self._clear()
        return effort_bar

    def _backward(self, tape: str, steps: int, per_r_max: Floats, effort: Floats, *bars: Floats) -> None:
        reverse_years(*self._shared, self._tapes[tape], steps, per_r_max, effort, *bars)

    def reverse_steady(
        self, held: Floats, bars: Derivatives, eggs_bar: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Undo the last steady solve: the derivatives by its effort and by ln `held`, or NaN if they diverge.

        If it held recruitment, give `eggs_bar`, the derivative by the lifetime eggs.
        """
        species = self.packing.species
        effort_bar, held_bar, boost_bar = np.zeros(self._fisheries), np.zeros(species), np.zeros(species)
        problem = eggs_bar is not None, held, self.reverse_tolerance
        seeds = bars.state, np.zeros(species) if eggs_bar is None else eggs_bar
        if (
            reverse_steady(
                *self._shared, self.balance, self._history, *problem, *seeds, effort_bar, held_bar, boost_bar
            )
            < 0
        ):
            self._clear()
            held_bar[:] = np.nan
        bars.log_boost += boost_bar
        return effort_bar, held_bar * held

    def compile(self, with_reverse: bool) -> None:
        """Run each kernel once, which compiles it or loads it from the cache."""
        effort, ones = np.zeros((1, self._fisheries)), np.ones(self.packing.species)
        _, outputs = self.run(self.start, effort, ones, ones, "compiling")
        self._solve((effort[0], False, ones, TOLERANCE), ones, self.start, damping=1.0)
        if with_reverse:
            self.reverse("compiling", effort, ones, outputs, self.new_derivatives())
            self.reverse_steady(ones, self.new_derivatives())
        self._clear()
