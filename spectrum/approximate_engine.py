"""A cheap approximation of the engine, for steering proposals that the exact one then judges."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from spectrum.engine import Engine
from spectrum.kernels.approximate import steady, years
from spectrum.kernels.approximate.fixed_rates import Steps, new_steps
from spectrum.kernels.denormals import FLUSH_TO_ZERO, set_flushing
from spectrum.kernels.layout import Floats, Forcing, RateDerivatives, Records, Tape
from spectrum.physiology import Physiology
from spectrum.sheet_packing import SheetPacking, SingleSheetPacking


def can_approximate(physiology: Physiology) -> bool:
    """Whether the approximation covers that model's features."""
    return physiology.kernel_array is None and not physiology.diffuses


class ApproximateEngine(Engine):
    """It runs `kernels.approximate`, ignores the rarest prey, and solves loosely for a gradient.

    Its packed states have a layout of their own. The state that `run` returns is followed by that of the last
    year's middle, so that a run can be continued. `reverse` needs a run that began without one.
    """

    packing_type: type[SheetPacking] = SheetPacking
    steady_kernels = steady
    smallest_tap = 1e-4
    least_tolerance = 3e-4
    reverse_tolerance = 3e-3

    def _clear(self) -> None:
        super()._clear()
        self._steps: dict[int, Steps] = {}
        self.fisheries.values.fill(0.0)
        self.fisheries.more_values.fill(0.0)

    def _forward(self, state: Floats, tape: str | None, forcing: Forcing, records: Records) -> Floats:
        steps, starts, middles = self._scratch(tape, forcing)
        starts.state[0] = state[: self.packing.size]
        middles.state[0] = state[-self.packing.size :]
        self._call(years.run_years, steps, starts, middles, forcing, records)
        return np.concatenate([starts.state[-1], middles.state[-1]], dtype=float)

    def _backward(
        self, tape: str, forcing: Forcing, records_bar: Records, *bars: Floats | RateDerivatives
    ) -> None:
        self._call(years.reverse_years, *self._scratch(tape, forcing), forcing, records_bar, *bars)

    def _scratch(self, tape: str | None, forcing: Forcing) -> tuple[Steps, Tape, Tape]:
        steps = forcing.season.size
        if steps not in self._steps:
            self._steps[steps] = new_steps(self.packing.width, steps, self.packing.precision)
        rows = len(forcing.effort) + 1 if tape else 1
        return self._steps[steps], self._tape(tape, rows), self._tape(f"middles of {tape}", rows)


class SinglePrecisionEngine(ApproximateEngine):
    """The approximation in single precision, which is faster still, and good enough for a gradient.

    Its rounding is about 1e-6 of an output, which is too much for finite differences or a tight solve.
    """

    packing_type = SingleSheetPacking

    def __init__(self, *source: Any) -> None:
        self._entry_points: dict[Callable[..., Any], Callable[..., Any]] = {}
        with np.errstate(over="ignore"):  # such a model's runs will fail, as after any overflow
            super().__init__(*source)

    def _call(self, kernel: Any, *arguments: Any) -> Any:
        """The types of a kernel's arguments never change. Letting numba check those hundred arrays on every
        call would add a tenth to a gradient's time."""
        arguments = *self._shared, *arguments
        if kernel not in self._entry_points:
            self._entry_points[kernel] = kernel.compile(tuple(map(numba.typeof, arguments)))
        before = set_flushing(FLUSH_TO_ZERO)
        try:
            return self._entry_points[kernel](*arguments)
        finally:
            set_flushing(before)
