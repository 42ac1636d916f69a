"""A cheap approximation of the engine, for steering proposals that the exact one then judges."""

import numpy as np

from spectrum.engine import Engine
from spectrum.kernels import approximate
from spectrum.kernels.fixed_rates import Sheets, new_sheets
from spectrum.kernels.layout import Floats, Forcing, RateDerivatives, Records, Tape
from spectrum.physiology import Physiology


def can_approximate(physiology: Physiology) -> bool:
    """Whether the approximation covers that model's features."""
    return physiology.recruitment == "beverton_holt" and not physiology.diffuses


class ApproximateEngine(Engine):
    """It feeds once a year (see `kernels.approximate`), ignores the rarest prey, and solves loosely for a
    gradient.

    The state that `run` returns is followed by that of the last year's middle, so that a run can be
    continued. `reverse` needs a run that began without one.
    """

    smallest_tap = 1e-4
    least_tolerance = 1e-4
    reverse_tolerance = 1e-3

    def _clear(self) -> None:
        super()._clear()
        self._sheets: dict[int, Sheets] = {}

    def _forward(self, state: Floats, tape: str | None, forcing: Forcing, records: Records) -> Floats:
        sheets, starts, middles = self._scratch(tape, forcing)
        starts.state[0] = state[: self.packing.size]
        middles.state[0] = state[-self.packing.size :]
        approximate.run_years(*self._shared, sheets, starts, middles, forcing, records)
        return np.concatenate([starts.state[-1], middles.state[-1]])

    def _backward(
        self, tape: str, forcing: Forcing, records_bar: Records, *bars: Floats | RateDerivatives
    ) -> None:
        approximate.reverse_years(*self._shared, *self._scratch(tape, forcing), forcing, records_bar, *bars)  # type: ignore[arg-type]

    def _scratch(self, tape: str | None, forcing: Forcing) -> tuple[Sheets, Tape, Tape]:
        steps = forcing.season.size
        if steps not in self._sheets:
            self._sheets[steps] = new_sheets(self.packing.width, steps)
        rows = len(forcing.effort) + 1 if tape else 1
        return self._sheets[steps], self._tape(tape, rows), self._tape(f"middles of {tape}", rows)
