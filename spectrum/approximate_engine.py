"""A cheap approximation of the engine, for steering proposals that the exact one then judges."""

import numpy as np

from spectrum.engine import Engine
from spectrum.kernels.approximate import steady, years
from spectrum.kernels.approximate.fixed_rates import Steps, new_steps
from spectrum.kernels.layout import Floats, Forcing, RateDerivatives, Records, Tape
from spectrum.physiology import Physiology
from spectrum.sheet_packing import SheetPacking


def can_approximate(physiology: Physiology) -> bool:
    """Whether the approximation covers that model's features."""
    return physiology.kernel_array is None and not physiology.diffuses


class ApproximateEngine(Engine):
    """It runs `kernels.approximate`, ignores the rarest prey, and solves loosely for a gradient.

    Its packed states have a layout of their own. The state that `run` returns is followed by that of the last
    year's middle, so that a run can be continued. `reverse` needs a run that began without one.
    """

    packing_type = SheetPacking
    steady_kernels = steady
    smallest_tap = 1e-4
    least_tolerance = 1e-4
    reverse_tolerance = 1e-3

    def _clear(self) -> None:
        super()._clear()
        self._steps: dict[int, Steps] = {}
        self.fisheries.values.fill(0.0)
        self.fisheries.more_values.fill(0.0)

    def _forward(self, state: Floats, tape: str | None, forcing: Forcing, records: Records) -> Floats:
        steps, starts, middles = self._scratch(tape, forcing)
        starts.state[0] = state[: self.packing.size]
        middles.state[0] = state[-self.packing.size :]
        years.run_years(*self._shared, steps, starts, middles, forcing, records)
        return np.concatenate([starts.state[-1], middles.state[-1]])

    def _backward(
        self, tape: str, forcing: Forcing, records_bar: Records, *bars: Floats | RateDerivatives
    ) -> None:
        years.reverse_years(*self._shared, *self._scratch(tape, forcing), forcing, records_bar, *bars)  # type: ignore[arg-type]

    def _scratch(self, tape: str | None, forcing: Forcing) -> tuple[Steps, Tape, Tape]:
        steps = forcing.season.size
        if steps not in self._steps:
            self._steps[steps] = new_steps(self.packing.width, steps)
        rows = len(forcing.effort) + 1 if tape else 1
        return self._steps[steps], self._tape(tape, rows), self._tape(f"middles of {tape}", rows)
