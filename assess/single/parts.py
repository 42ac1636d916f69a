"""What the parts of a stock's likelihood have in common.

The joint negative log-likelihood J is a sum of parts, and so is each of its derivatives:

- `closed_form` has the equations whose derivatives are written out by hand. Most models need no more.
- `fields` has the smoothness of weights, maturity and M, where these are processes. It is quadratic.
- `general` has everything else, as plain densities that JAX differentiates.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array

from assess.engine import Array
from assess.single.cells import Cells, classify_cells
from assess.single.configuration import Configuration, Correlation, Index, Recruitment
from assess.single.effects import Effects
from assess.single.layout import States, arrange_states
from assess.single.stock import Integers, Stock

# In place of a fleet's number:
PROCESS = -1
TAGS = -2

_IN_SSB = frozenset({"stock_weight", "maturity", "natural_mortality"})
# The indices that have the common form, unless one of these tables is a process.
_CLOSED_INDICES = {
    Index.SSB: _IN_SSB,
    Index.BIOMASS: _IN_SSB - {"maturity"},
    Index.NUMBERS: frozenset({"natural_mortality"}),
}
_CLOSED_RECRUITMENT = (
    Recruitment.RANDOM_WALK,
    Recruitment.CONSTANT,
    Recruitment.RICKER,
    Recruitment.BEVERTON_HOLT,
)


class General(NamedTuple):
    """Which parts of a model lack the form that `kernels` differentiates."""

    fishing: bool
    recruitment: bool
    survival: bool
    fleets: tuple[int, ...]
    maturity: bool
    tags: bool


def general_parts(stock: Stock, configuration: Configuration) -> General:
    """Sort the parts of a model between the hand-written derivatives and JAX."""
    processes = set(configuration.processes)
    random_m = "natural_mortality" in processes

    def is_general(fleet: int) -> bool:
        if stock.fleets[fleet].kind != "biomass":
            return random_m or configuration.is_linked(fleet) or fleet in configuration.fleet_tails
        tables = _CLOSED_INDICES.get(configuration.index_of(fleet))
        return tables is None or bool(tables & processes)

    return General(
        fishing=configuration.f_correlation == Correlation.SEPARABLE or configuration.f_tails > 0,
        recruitment=configuration.recruitment not in _CLOSED_RECRUITMENT
        or any(configuration.n_tails[:1])
        or (configuration.recruitment.is_curve and bool(_IN_SSB & processes)),
        survival=random_m or any(configuration.n_tails[1:]),
        fleets=tuple(filter(is_general, range(len(stock.fleets)))),
        maturity="maturity" in processes,
        tags=stock.tags is not None,
    )


def needs_jax(stock: Stock, configuration: Configuration) -> bool:
    """Whether fitting this model imports JAX."""
    return any(general_parts(stock, configuration))


@dataclass(frozen=True)
class Plan:
    """A model of a stock, with the places of its observations, states and fixed effects."""

    stock: Stock
    configuration: Configuration
    cells: Cells
    states: States
    effects: Effects
    general: General

    @classmethod
    def of(cls, stock: Stock, configuration: Configuration) -> "Plan":
        cells = classify_cells(stock, configuration)
        states = arrange_states(stock, configuration, cells)
        effects = Effects(stock, configuration, cells, states)
        return cls(stock, configuration, cells, states, effects, general_parts(stock, configuration))


class Information(NamedTuple):
    """A part's share in the average information matrix, which is direct − absorbedᵀ·H⁻¹·absorbed."""

    direct: Array  # fixed effects by fixed effects
    absorbed: Array  # states by fixed effects


class Errors(NamedTuple):
    """For each equation, what it describes, and its value less its prediction on the log scale."""

    fleet: Integers  # or PROCESS, or TAGS
    year: Integers  # as a row of the stock's tables
    column: Integers  # of the age; for tags, the number of the entry
    error: Array


class Linearised(NamedTuple):
    """A part as independent standard normal errors that are linear in the states, for the Kalman filter."""

    errors: Errors
    standardised: Array  # each error given the earlier ones of its vector, over its standard deviation
    jacobian: csr_array  # of `standardised` by the states
    sd: Array  # that standard deviation, on the log scale
    weight: Array  # 1, or less for an outlier under heavy tails


class PartExpansion(Protocol):
    """One part at one (θ, u). The first three methods are those of the engine's `Expansion`."""

    value: float

    def trace_gradient(self, weights: Array) -> tuple[Array, Array]: ...

    def cross_product(self, direction: Array) -> Array: ...

    def cross(self) -> Array: ...

    def information(self) -> Information: ...

    def errors(self) -> Errors: ...

    def linearised(self) -> Linearised: ...


class Part(Protocol):
    """Some of the terms of J."""

    width: int  # of the band that holds its Hessian

    def expand(self, theta: Array, states: Array, gradient: Array, band: Array) -> PartExpansion:
        """Add the part's gradient and Hessian by the states to the last two arguments."""


def sums(groups: Integers, values: Array, least: int = 0) -> Array:
    """The sum of the values in each group, for at least `least` groups."""
    return np.asarray(np.bincount(groups, values, least), float)
