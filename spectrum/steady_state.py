"""Tuning a model so that a chosen state is its steady state.

mizer users do this by repeating matchGrowth(), matchBiomasses() and steady(). Here the three conditions are
one fixed point. The resource is held where it is, and each species' recruitment and growth multiplier are
free. Reproduction and the resource's capacity are then set to whatever keeps that state still.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_banded

from spectrum.physiology import Floats, Physiology
from spectrum.rates import Feeding, feeding_of

TOLERANCE = 1e-11  # on the change in any bin, as a share of its species' biomass, and in ln growth multiplier
_LARGEST_LOG_STEP = 1.0  # of a growth multiplier in one iteration
_LARGEST_COPY = 20_000_000  # numbers in a contiguous copy of the feeding kernel


class _Method(NamedTuple):
    damping: float  # the share of each change that is taken
    memory: int  # the iterations that Anderson's acceleration combines
    iterations: int


# Tried in turn. Small plain steps are slower, but reach the solution from further away.
_METHODS = (_Method(1.0, 20, 40), _Method(0.3, 0, 500), _Method(0.05, 0, 3000))


class NoSteadyState(ValueError):
    """The targets cannot be met. `species` are the positions of those at fault."""

    def __init__(self, reason: str, at_fault: NDArray[np.bool_]) -> None:
        super().__init__(reason)
        self.reason = reason
        self.species = np.flatnonzero(at_fault)


@dataclass(frozen=True)
class Targets:
    """What the steady state must have, by species. NaN leaves that free."""

    age_at_maturity: Floats  # years
    w_mat: Floats  # grams: the weight that this age is of
    biomass: Floats  # grams
    biomass_cutoff: Floats  # grams: lighter fish do not count towards that biomass
    recruits: Floats  # per year; it applies where there is no target for biomass


class Solution(NamedTuple):
    """The steady state, and what it took."""

    n: Floats
    growth_factors: Floats  # by species, for `with_growth`
    recruits: Floats  # by species, per year
    iterations: int


def with_growth(body: Physiology, factors: Floats) -> Physiology:
    """Each species eating and spending that many times faster. On the same food, so it grows too."""
    each = factors[:, None]
    return replace(
        body,
        search=body.search * each,
        max_intake=body.max_intake * each,
        metabolism=body.metabolism * each,
        external_encounter=None if body.external_encounter is None else body.external_encounter * each,
    )


def age_at_maturity(body: Physiology, growth: Floats, w_mat: Floats) -> Floats:
    """By species: the years that it takes to grow through the bins below `w_mat`.

    As in mizer, those below the species' egg size count too, unless it could not grow there.
    """
    counts = (body.grid.w < w_mat[:, None]) & (body.alive | (growth > 0))
    with np.errstate(divide="ignore"):
        return np.where(counts, body.grid.dw / growth, 0.0).sum(axis=1)


def biomass_above(body: Physiology, n: Floats, cutoff: Floats) -> Floats:
    """By species: the grams in the bins from `cutoff` up, or in all where it is NaN."""
    return (n * ~(body.grid.w < cutoff[:, None])) @ (body.grid.w * body.grid.dw)


def _transport(body: Physiology, feeding: Feeding, fishing: Floats) -> tuple[Floats, Floats, Floats]:
    """For a unit of density in each bin: the fish per year that leave it in all, upwards, and downwards."""
    alive, dw = body.alive, body.grid.dw
    up = (feeding.growth + feeding.diffusion / (2 * dw)) * alive
    down = feeding.diffusion / (2 * dw / body.grid.ratio) * alive
    down[np.arange(len(down)), body.first] = 0.0
    mortality = feeding.predation_mortality + body.background_mortality + fishing
    return np.where(alive, up + down + mortality * dw, 1.0), up, down


def spectra_per_recruit(body: Physiology, feeding: Feeding, fishing: Floats) -> Floats:
    """Species by size: the densities that one recruit a year would sustain for ever, at these rates."""
    leaving, up, down = _transport(body, feeding, fishing)
    if (stuck := leaving.min(axis=1) <= 0).any():
        raise NoSteadyState("at some size it neither grows nor dies, so it piles up for ever", stuck)
    species = np.arange(len(up))
    up[species, body.end - 1] = 0.0  # what leaves the last bin is lost
    recruits = np.zeros_like(up)
    recruits[species, body.first] = 1.0
    # One tridiagonal system holds all species, since nothing passes from one's bins to the next one's.
    bands = np.array([-down.ravel(), leaving.ravel(), -up.ravel()])
    return np.maximum(solve_banded((1, 1), bands, recruits.ravel(), check_finite=False), 0).reshape(up.shape)


def solve_targets(body: Physiology, fishing: Floats, targets: Targets) -> Solution:
    """The steady fish that meet the targets, starting from the model's initial state and in its resource."""
    for method in _METHODS:
        try:
            with np.errstate(all="ignore"):  # an attempt may stray into overflow, and then fails
                return _iterate(body, fishing, targets, method)
        except NoSteadyState as error:
            failure = error
    raise failure


def _iterate(body: Physiology, fishing: Floats, targets: Targets, method: _Method) -> Solution:
    preference = body.preference
    if preference.size <= _LARGEST_COPY:
        preference = np.ascontiguousarray(preference)
    has_age, has_biomass = np.isfinite(targets.age_at_maturity), np.isfinite(targets.biomass)
    grams = body.grid.w * body.grid.dw
    n = body.initial_n * body.alive
    log_factors = np.zeros(len(n))
    history = _Anderson(method.memory, method.damping)
    for iteration in range(1, method.iterations + 1):
        feeding = feeding_of(with_growth(body, np.exp(log_factors)), n, body.initial_resource, preference)
        ages = age_at_maturity(body, feeding.growth, targets.w_mat)
        starves = has_age & np.isinf(ages)  # no multiplier helps, but the other species' changes may
        step = np.where(has_age & ~starves, np.log(ages / targets.age_at_maturity), 0.0)
        step = step.clip(-_LARGEST_LOG_STEP, _LARGEST_LOG_STEP)
        faster = feeding._replace(growth=feeding.growth * np.exp(step)[:, None])
        per_recruit = spectra_per_recruit(body, faster, fishing)
        counted = biomass_above(body, per_recruit, targets.biomass_cutoff)
        below_cutoff = has_biomass & (counted == 0)
        starves |= below_cutoff
        recruits = np.where(has_biomass, targets.biomass / counted, targets.recruits)
        mapped = np.where(below_cutoff[:, None], n, recruits[:, None] * per_recruit)
        if not np.isfinite(mapped @ grams).all():
            raise NoSteadyState("its abundance overflows", ~np.isfinite(mapped @ grams))

        weights = grams / np.maximum(mapped @ grams, 1e-300)[:, None]
        changes = np.column_stack([(mapped - n) * weights, step])
        if np.abs(changes).max() < TOLERANCE:
            if starves.any():
                raise NoSteadyState(
                    "it stops growing too early, as its food does not cover its metabolism", starves
                )
            return Solution(mapped, np.exp(log_factors + step), recruits, iteration)
        following = history.next(
            np.column_stack([n, log_factors]), np.column_stack([mapped, log_factors + step]), changes
        )
        n = np.maximum(following[:, :-1], 0.1 * mapped)  # an extrapolation must not empty a bin
        log_factors = following[:, -1].clip(log_factors - _LARGEST_LOG_STEP, log_factors + _LARGEST_LOG_STEP)
    unsettled = np.abs(changes).max(axis=1)
    raise NoSteadyState(
        "its growth and abundance do not settle", starves | (unsettled > 0.3 * unsettled.max())
    )


class _Anderson:
    """Anderson's acceleration: goes to the mix of recent iterations whose changes most nearly cancel."""

    def __init__(self, memory: int, damping: float) -> None:
        self._memory = memory
        self._damping = damping
        self._points: list[Floats] = []
        self._changes: list[Floats] = []

    def next(self, point: Floats, mapped: Floats, change: Floats) -> Floats:
        """The next point to try. `change` is mapped - point, weighted."""
        size = np.linalg.norm(change)
        if self._changes and size > 2 * min(map(np.linalg.norm, self._changes)):
            self._points, self._changes = [], []  # the map is not yet near enough to linear
        damped = point + self._damping * (mapped - point)
        self._points = [*self._points, damped.ravel()][-1 - self._memory :]
        self._changes = [*self._changes, change.ravel()][-1 - self._memory :]
        differences = np.diff(self._changes, axis=0)
        lengths = np.linalg.norm(differences, axis=1)
        if not len(differences) or not lengths.all():
            return damped
        differences /= lengths[:, None]
        products = differences @ differences.T + 1e-10 * np.eye(len(differences))
        mix = np.linalg.solve(products, differences @ change.ravel()) / lengths
        return damped - (mix @ np.diff(self._points, axis=0)).reshape(point.shape)


def required_recruits(body: Physiology, feeding: Feeding, fishing: Floats) -> Floats:
    """By species: the recruits in a year that hold the first bin of the initial state still."""
    leaving, _, down = _transport(body, feeding, fishing)
    species, n = np.arange(len(leaving)), body.initial_n
    returning = np.pad(down * n, ((0, 0), (0, 1)))[species, body.first + 1]
    return (leaving * n)[species, body.first] - returning
