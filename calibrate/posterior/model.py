"""The base class of users' own models."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from calibrate.posterior.process import Floats

Parameters = Mapping[str, Floats]
# From the derivatives of some number by the outputs, to those by the static parameters and the rates.
Pullback = Callable[[Floats], tuple[Parameters, Floats]]


class Model(ABC):
    """A deterministic state-space model: static parameters, and one rate for each species in each year.

    A subclass names its parameters and outputs, and gives `spin_up` and `advance`. A state is one array of
    floats. Neither method may change its arguments or depend on earlier calls. Where the model breaks down,
    return NaN: the proposal is then rejected.
    """

    shared: tuple[str, ...] = ()  # static parameters with one value
    per_species: tuple[str, ...] = ()  # static parameters with a value for each species
    yearly: str = "fishing_rate"  # the name of the rates
    spin_up_rate: str | None = None  # the last of `per_species`, if it is the rate before the first year
    outputs: tuple[str, ...] = ("catch",)  # the positive quantities that `advance` returns
    driven: tuple[str, ...] = ("catch",)  # outputs that rise nearly in proportion to the year's rate
    recorded: tuple[str, ...] = ()  # outputs to store with every draw

    def __init__(self, species: Sequence[str], years: Sequence[int]) -> None:
        self.species, self.years = tuple(species), tuple(years)

    @abstractmethod
    def spin_up(self, static: Parameters, hint: Floats | None) -> Floats:
        """The state at the start of the first year. `hint` is that state for nearby parameters, if known."""

    @abstractmethod
    def advance(self, state: Floats, static: Parameters, rates: Floats, year: int) -> tuple[Floats, Floats]:
        """The next state, and this year's outputs by species. `year` counts from 0."""

    def project(self, start: Floats, static: Parameters, rates: Floats) -> Floats:
        """Year by output by species. Override it only to be faster."""
        state, outputs = start, np.empty((len(rates), len(self.outputs), len(self.species)))
        for year, yearly in enumerate(rates):
            state, outputs[year] = self.advance(state, static, yearly, year)
        return outputs

    def differentiate(
        self, static: Parameters, rates: Floats, hint: Floats | None
    ) -> tuple[Floats, Floats, Pullback]:
        """Optional, for the gradient move: the start, the outputs, and their reverse pass."""
        raise NotImplementedError

    def approximation(self) -> "Model | None":
        """Optional: a cheaper model with the same states, to screen proposals with."""
        return None

    def state_prior(self, start: Floats) -> tuple[float, float]:
        """Optional: a further log prior density that depends on the start, and a smooth stand-in for it.

        Where the first is minus infinity the run has failed. The gradient move steers by the second, so it
        is pushed back from such a place where it would otherwise diverge. The pullback adds the second's
        derivatives.
        """
        return 0.0, 0.0

    def warm_up(self, with_gradients: bool) -> None:  # noqa: B027
        """Optional: compile whatever needs it. Called once, before the model goes to the workers."""

    def derived(self, static: Parameters, start: Floats) -> Parameters:
        """Optional: further quantities, by species, to store with every draw."""
        return {}

    def feasible(self, static: Parameters) -> Parameters:
        """Optional: replacements for some static parameters of a history-matching design point, where the
        prior box is mostly impossible and a point of it is better read in another way."""
        return {}

    def emulator_inputs(self, shared: Floats, own: Floats) -> Floats:
        """Optional: what history matching should emulate each species' outputs from. All three arrays are
        point by species by value. `own` ends with the parameters in `per_species` and then the rate."""
        return np.concatenate([shared, own], axis=2)

    def never_predicts(self, output: str, species: int, year: int) -> str | None:
        """Optional: why that output is zero whatever the parameters, so that an observation of it is
        refused."""
        return None

    def fell_back(self, start: Floats) -> bool:
        """Optional: whether the spin-up had to use a slow method. Such runs are counted."""
        return False
