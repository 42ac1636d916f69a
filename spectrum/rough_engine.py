"""A cheap approximation of the engine, for steering proposals that the exact one then judges."""

import numpy as np

from spectrum.engine import Engine
from spectrum.kernels import rough
from spectrum.kernels.fixed_rates import Sheets, new_sheets
from spectrum.kernels.layout import Floats, Tape


class RoughEngine(Engine):
    """It feeds once a year (see `kernels.rough`), ignores the rarest prey, and solves loosely for a gradient.

    The state that `run` returns is followed by that of the last year's middle, so that a run can be
    continued. `reverse` needs a run that began without one.
    """

    smallest_tap = 1e-4
    least_tolerance = 1e-4
    reverse_tolerance = 1e-3

    def _clear(self) -> None:
        super()._clear()
        self._sheets: dict[int, Sheets] = {}

    def _forward(
        self, state: Floats, tape: str | None, steps: int, per_r_max: Floats, effort: Floats, outputs: Floats
    ) -> Floats:
        sheets, starts, middles = self._records(tape, steps, len(effort))
        starts.state[0], middles.state[0] = state[: self.packing.size], state[-self.packing.size :]
        rough.run_years(*self._shared, sheets, starts, middles, per_r_max, effort, outputs)
        return np.concatenate([starts.state[-1], middles.state[-1]])

    def _backward(self, tape: str, steps: int, per_r_max: Floats, effort: Floats, *bars: Floats) -> None:
        rough.reverse_years(*self._shared, *self._records(tape, steps, len(effort)), per_r_max, effort, *bars)

    def _records(self, tape: str | None, steps: int, years: int) -> tuple[Sheets, Tape, Tape]:
        if steps not in self._sheets:
            self._sheets[steps] = new_sheets(self.packing.width, steps)
        rows = years + 1 if tape else 1
        return self._sheets[steps], self._tape(tape, rows), self._tape(f"middles of {tape}", rows)
