"""The joint likelihood of a stock, with the derivatives that the engine asks for."""

from functools import reduce

import numpy as np

from assess.engine import Array
from assess.engine.band import Factor
from assess.single.closed_form import ClosedForm
from assess.single.configuration import Configuration
from assess.single.equations import write_equations
from assess.single.fields import FieldPrior
from assess.single.parts import Part, Plan
from assess.single.stock import Stock


class Likelihood:
    """The engine's `Joint` for one model of one stock: the sum of the parts that `parts` describes."""

    def __init__(self, stock: Stock, configuration: Configuration) -> None:
        self.stock = stock
        self.configuration = configuration
        self.plan = plan = Plan.of(stock, configuration)
        self.states = plan.states
        self.effects = plan.effects
        self.parts: list[Part] = [FieldPrior(plan, table) for table in configuration.processes]
        if equations := write_equations(plan):
            self.parts.append(ClosedForm(plan, equations))
        if any(plan.general):
            from assess.single.general import general_terms  # JAX is an extra, and is slow to import

            self.parts += general_terms(plan)
        # Standard errors need the covariance of all the states of a year.
        in_one_year = int(np.diff(plan.states.year_ends, prepend=0).max())
        self.width = max(in_one_year, *(part.width for part in self.parts))

    def expand(self, theta: Array, states: Array) -> "Derivatives":
        return Derivatives(self, theta, states)


class Derivatives:
    """The engine's `Expansion`."""

    def __init__(self, model: Likelihood, theta: Array, states: Array) -> None:
        self.model = model
        self.gradient = np.zeros(len(states))
        self.hessian = np.zeros((len(states), model.width))
        self.parts = [part.expand(theta, states, self.gradient, self.hessian) for part in model.parts]
        self.value = sum((part.value for part in self.parts), 0.0)

    def trace_gradient(self, weights: Array) -> tuple[Array, Array]:
        by_theta, by_states = zip(*(part.trace_gradient(weights) for part in self.parts), strict=True)
        return reduce(np.add, by_theta), reduce(np.add, by_states)

    def cross_product(self, direction: Array) -> Array:
        return reduce(np.add, (part.cross_product(direction) for part in self.parts))

    def cross(self) -> Array:
        return reduce(np.add, (part.cross() for part in self.parts))

    def curvature(self, factor: Factor) -> Array:
        """The average information matrix of Gilmour, Thompson & Cullis (1995), from variance components."""
        shares = [part.information() for part in self.parts]
        direct = reduce(np.add, (share.direct for share in shares))
        absorbed = reduce(np.add, (share.absorbed for share in shares))
        return direct - absorbed.T @ factor.solve(absorbed)

    def observation_errors(self) -> Array:
        """Log value less log prediction, fleet by year by age. NaN where the likelihood has no such term."""
        table = np.full(self.model.states.missing.shape, np.nan)
        for part in self.parts:
            fleet, year, column, error = part.errors()
            seen = fleet >= 0
            table[fleet[seen], year[seen], column[seen]] = error[seen]
        return table
