"""What the samplers need of a model: named parameters and outputs, and a way to run it year by year."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Values = Mapping[str, Floats]  # arrays by name, each with the axes that its `Variable` declares
# From the derivatives of some number by the outputs, to its derivatives by the parameters. A name that is
# left out, on either side, has a derivative of zero.
Pullback = Callable[[Values], Values]

YEAR, SPECIES = "year", "species"


@dataclass(frozen=True)
class Variable:
    """A named array. `Process.coords` gives the labels along each of its axes."""

    name: str
    axes: tuple[str, ...] = ()
    label: str = ""  # for the axis of a figure
    unit: str = ""


@dataclass(frozen=True)
class Parameter(Variable):
    """A variable that can be given a prior.

    One with a year axis is yearly, and has the axes (year, species). Any other is static. A static parameter
    has no axes, or ends with the species.
    """

    lowest: float = -np.inf  # a prior must stay within these two
    highest: float = np.inf
    # Of a yearly parameter: the static one that holds its values before the first year, if there is one.
    earlier: str | None = None

    @property
    def is_yearly(self) -> bool:
        return YEAR in self.axes


class Process(ABC):
    """A deterministic state-space model.

    A state is one array of floats, which means the same on every CPU. No method may change its arguments, or
    give a result that depends on earlier calls. Where the model breaks down it returns NaN, and the proposal
    is rejected.
    """

    parameters: tuple[Parameter, ...]  # in the order in which they are sampled
    outputs: tuple[Variable, ...]  # each has the year as its first axis
    derived_variables: tuple[Variable, ...] = ()  # what `derived` returns; by species if not listed
    recorded: tuple[str, ...] = ()  # outputs to store with every draw
    rate: str | None = None  # the yearly parameter that the `driven` outputs follow, such as the fishing rate
    driven: tuple[str, ...] = ()  # outputs that rise nearly in proportion to the year's `rate`
    # The parameter by species that is the log of its abundance: a thin stock's outputs rise in proportion.
    abundance: str | None = None
    # Why `differentiate` cannot be used, as the end of "nuts needs gradients, but ...". None if it can.
    why_no_gradients: str | None = "this model has none"

    def __init__(self, species: Sequence[str], years: Sequence[int]) -> None:
        self.species = tuple(species)
        self.years = tuple(years)
        # A subclass adds any further axes, such as "size".
        self.coords: dict[str, tuple[str | float, ...]] = {YEAR: self.years, SPECIES: self.species}

    @abstractmethod
    def spin_up(self, values: Values, hint: Floats | None) -> Floats:
        """The state at the start of the first year. It may depend on the static parameters alone.

        `hint` is that state for nearby parameters, if one is known. `values` may hold further names than the
        process declares.
        """

    @abstractmethod
    def advance(self, state: Floats, values: Values, year: int) -> tuple[Floats, Values]:
        """The state a year later, and that year's outputs without their year axis.

        `year` counts from 0. Of each yearly parameter, only that year's row may be read.
        """

    def project(self, start: Floats, values: Values) -> Values:
        """The outputs of all years. Override it only to be faster."""
        state, years = start, []
        for year in range(len(self.years)):
            state, outputs = self.advance(state, values, year)
            years.append(outputs)
        return {name: np.array([outputs[name] for outputs in years]) for name in years[0]}

    def differentiate(self, values: Values, hint: Floats | None) -> tuple[Floats, Values, Pullback]:
        """The start, the outputs, and their reverse pass, which is called at most once and before any other
        run. A subclass that gives this sets `why_no_gradients` to None."""
        raise NotImplementedError

    def approximation(self) -> "Process | None":
        """A cheaper process with the same parameters, outputs and starts, to screen proposals with."""
        return None

    def state_prior(self, start: Floats) -> tuple[float, float]:
        """A further log prior density that depends on the start, and a smooth stand-in for it.

        Where the first is minus infinity the run has failed. The gradient move steers by the second, so it is
        pushed back from such a place where it would otherwise diverge. The pullback adds the second's
        derivatives.
        """
        return 0.0, 0.0

    def margins(self, values: Values, hint: Floats | None) -> Floats:
        """How far the static parameters are from each limit at which `state_prior` falls to minus infinity.

        Each is smooth, and negative beyond its limit. They only help the gradient move to follow a limit.
        """
        return np.empty(0)

    def derived(self, values: Values, start: Floats) -> Values:
        """The `derived_variables`, which are stored with every draw."""
        return {}

    def own_values(self) -> Values:
        """The values that the model itself gives to some static parameters, at which chains can start."""
        return {}

    def feasible(self, values: Values) -> Values:
        """Replacements for some static parameters of a design point in history matching, where the prior box
        is mostly impossible and a point of it is better read in another way."""
        return {}

    def emulator_inputs(self, design: Values) -> Floats:
        """Point by species by input: what history matching should emulate each species' outputs from.

        `design` has an array of point by species by input for each parameter that history matching varies,
        catchabilities included. The `rate` is constant over the years, and comes last.
        """
        return np.concatenate(list(design.values()), axis=2)

    def never_predicts(self, output: str, species: int, year: int) -> str | None:
        """Why that output is zero whatever the parameters, so that an observation of it is refused."""
        return None

    def fell_back(self, start: Floats) -> bool:
        """Whether the spin-up had to use a slow method. Such runs are counted."""
        return False

    def upgraded_state(self, state: Floats) -> Floats:
        """Today's form of a start that a version 1 checkpoint holds."""
        return state

    def warm_up(self, with_gradients: bool) -> None:  # noqa: B027
        """Compile whatever needs it. Called once, before the process goes to the workers."""

    def shape(self, variable: Variable) -> tuple[int, ...]:
        """The length of each of that variable's axes."""
        return tuple(len(self.coords[axis]) for axis in variable.axes)
