"""Equilibrium yield, F_MSY with the other species' rates held, and the Nash equilibrium, for one draw."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from calibrate.posterior.model import Floats
from calibrate.results.stored_run import Arrays
from shoalfit.calibration.fitted_sea import is_stable
from shoalfit.management.fishing import Fishing
from shoalfit.management.seas import ManagedSea
from shoalfit.sea.scale import GRAMS_PER_TONNE, Scale
from spectrum import Model, State

CURVE_POINTS = 25
RATE_TOLERANCE = 1e-3  # per year: the Nash search ends when no best reply is further than this from its rate
MOST_ROUNDS, UNDAMPED_ROUNDS = 40, 10
AVERAGED_YEARS = 50  # after a literal spin-up, where no fixed point is found

Yields = Callable[[Floats], Floats]  # by species, from rates by species


@dataclass(frozen=True)
class Search:
    """The settings of `msy`."""

    highest_rate: float
    status_quo_years: int

    @property
    def grid(self) -> Floats:
        """Denser at low rates, where the peaks of slow-growing species are."""
        return self.highest_rate * np.linspace(0, 1, CURVE_POINTS) ** 1.5


class Equilibria:
    """A model's steady states under any rates. Each search starts from the last one found, or from `hint`."""

    def __init__(self, model: Model, fishing: Fishing, scale: Scale, hint: State | None = None) -> None:
        self._model = model
        self._fishing = fishing
        self._scale = scale
        self._hint = hint
        self.solved = 0
        self.fell_back = 0

    def at(self, rates: Floats) -> Floats:
        """Yield, then SSB, by species in tonnes."""
        effort = self._fishing.effort(rates)
        state = self._model.spin_up(effort, "steady", self._hint)
        self._hint = state
        self.solved += 1
        self.fell_back += state.fell_back
        run = self._model.project(state, [effort] * (AVERAGED_YEARS if state.fell_back else 1))
        caught = run.catch[:, self._fishing.managed].sum(axis=1)
        return np.array([caught.mean(axis=0), run.ssb.mean(axis=0)]) / GRAMS_PER_TONNE

    def is_stable(self, rates: Floats) -> bool:
        """Whether the community returns to its steady state at these rates after a small disturbance."""
        effort = self._fishing.effort(rates)
        steady = self._model.spin_up(effort, "steady", self._hint)
        # A tonne in a whole sea, and as little in proportion in a model that is per unit of area.
        return is_stable(self._model, steady, effort, ignored_grams=GRAMS_PER_TONNE * self._scale.negligible)

    def yields(self, rates: Floats) -> Floats:
        """By species, in tonnes a year."""
        return self.at(rates)[0]


def with_rate(rates: Floats, species: int, rate: float) -> Floats:
    """A copy of `rates` with one species' changed."""
    return np.where(np.arange(len(rates)) == species, rate, rates)


def best_reply(
    yields: Yields, rates: Floats, species: int, grid: Floats, curve: Floats | None = None
) -> float:
    """The rate that maximises a species' own yield. NaN if it has none. `curve` is its yield on the grid."""

    def own(rate: float) -> float:
        return float(yields(with_rate(rates, species, rate))[species])

    curve = np.array([own(rate) for rate in grid]) if curve is None else curve
    peak = int(curve.argmax())
    if not curve[peak] > 0:
        return np.nan
    if peak == len(grid) - 1 and own(grid[peak] - RATE_TOLERANCE) <= curve[peak]:
        return float(grid[peak])
    bounds = grid[max(peak - 1, 0)], grid[min(peak + 1, len(grid) - 1)]
    found = minimize_scalar(lambda rate: -own(rate), bounds=bounds, options={"xatol": RATE_TOLERANCE / 4})
    return float(found.x if -found.fun >= curve[peak] else grid[peak])


def nash_rates(yields: Yields, start: Floats, grid: Floats) -> Floats | None:
    """Rates from which no species' yield can be raised by changing its rate alone, or None if none is found.

    Species reply in turn. Between the first round and the last, which search the whole grid, a reply searches
    only near the present rate.
    """
    rates = start.copy()
    whole = True
    for round_number in range(MOST_ROUNDS):
        largest = 0.0
        for species, rate in enumerate(rates):
            near = np.unique(np.clip(rate * np.array([0.7, 1, 1.4]) + [-0.01, 0, 0.01], 0, grid[-1]))
            reply = best_reply(yields, rates, species, grid if whole else near)
            change = 0.0 if np.isnan(reply) else reply - rate
            rates[species] += change if round_number < UNDAMPED_ROUNDS or whole else change / 2
            largest = max(largest, abs(change))
        if largest < RATE_TOLERANCE and whole:
            return rates
        whole = largest < RATE_TOLERANCE
    return None


def reference_points(context: tuple[ManagedSea, Search], draw: Arrays) -> Arrays:
    """`curves` is rate by (yield, SSB) by species. The three points are (rate, yield, SSB) by species."""
    sea, search = context
    model = sea.model(draw)
    fishing = sea.fishing(model, draw, search.status_quo_years)
    equilibria = Equilibria(model, fishing, sea.scale, None if sea.is_calibrated else model.initial_state())
    recent = fishing.status_quo
    grid = search.grid
    count = len(recent)
    curves = np.empty((len(grid), 2, count))
    msy = np.full((3, count), np.nan)
    status_quo = np.vstack([recent, equilibria.at(recent)])
    stable = np.ones(count + 1)  # at each species' F_MSY, then at the Nash rates
    for s in range(count):
        curves[..., s] = [equilibria.at(with_rate(recent, s, rate))[:, s] for rate in grid]
        rate = best_reply(equilibria.yields, recent, s, grid, curves[:, 0, s])
        if not np.isnan(rate):
            msy[:, s] = rate, *equilibria.at(with_rate(recent, s, rate))[:, s]
            stable[s] = equilibria.is_stable(with_rate(recent, s, rate))
    nash = np.full((3, count), np.nan)
    rates = nash_rates(equilibria.yields, np.where(np.isnan(msy[0]), recent, msy[0]), grid[::2])
    if rates is not None:
        nash = np.vstack([rates, equilibria.at(rates)])
        nash[0, nash[1] <= 0] = np.nan
        stable[-1] = equilibria.is_stable(rates)
    return {
        "curves": curves,
        "status_quo": status_quo,
        "msy": msy,
        "nash": nash,
        "stable": stable,
        "solves": np.array([equilibria.solved, equilibria.fell_back]),
    }
