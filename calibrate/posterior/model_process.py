"""Presents a user's `Model`, which passes its outputs as one array, as a `Process`."""

import numpy as np

from calibrate.posterior.model import Model
from calibrate.posterior.process import SPECIES, YEAR, Floats, Parameter, Process, Pullback, Values, Variable


class ModelProcess(Process):
    def __init__(self, model: Model) -> None:
        super().__init__(model.species, model.years)
        self.model = model
        self.parameters = (
            *(Parameter(name) for name in model.shared),
            *(Parameter(name, (SPECIES,)) for name in model.per_species),
            Parameter(model.yearly, (YEAR, SPECIES), earlier=model.spin_up_rate),
        )
        self.outputs = tuple(Variable(name, (YEAR, SPECIES)) for name in model.outputs)
        self.recorded = tuple(model.recorded)
        self.rate = model.yearly
        self.driven = tuple(model.driven)
        if type(model).differentiate is not Model.differentiate:
            self.why_no_gradients = None

    def spin_up(self, values: Values, hint: Floats | None) -> Floats:
        return self.model.spin_up(values, hint)

    def advance(self, state: Floats, values: Values, year: int) -> tuple[Floats, Values]:
        after, outputs = self.model.advance(state, values, values[self.model.yearly][year], year)
        return after, dict(zip(self.model.outputs, np.asarray(outputs, float), strict=True))

    def project(self, start: Floats, values: Values) -> Values:
        return self._by_name(self.model.project(start, values, values[self.model.yearly]))

    def differentiate(self, values: Values, hint: Floats | None) -> tuple[Floats, Values, Pullback]:
        start, outputs, model_pullback = self.model.differentiate(values, values[self.model.yearly], hint)

        def pullback(by_name: Values) -> Values:
            by_outputs = np.zeros_like(outputs)
            for name, derivative in by_name.items():
                by_outputs[:, self.model.outputs.index(name)] = derivative
            by_static, by_rates = model_pullback(by_outputs)
            return {**by_static, self.model.yearly: by_rates}

        return start, self._by_name(outputs), pullback

    def _by_name(self, outputs: Floats) -> Values:
        return dict(zip(self.model.outputs, np.moveaxis(np.asarray(outputs, float), 1, 0), strict=True))

    def approximation(self) -> Process | None:
        cheaper = self.model.approximation()
        return None if cheaper is None else ModelProcess(cheaper)

    def state_prior(self, start: Floats) -> tuple[float, float]:
        return self.model.state_prior(start)

    def derived(self, values: Values, start: Floats) -> Values:
        return self.model.derived(values, start)

    def feasible(self, values: Values) -> Values:
        return self.model.feasible(values)

    def emulator_inputs(self, design: Values) -> Floats:
        every = super().emulator_inputs(design)
        shared_count = len(self.model.shared)  # they come first in a design
        return self.model.emulator_inputs(every[..., :shared_count], every[..., shared_count:])

    def never_predicts(self, output: str, species: int, year: int) -> str | None:
        return self.model.never_predicts(output, species, year)

    def fell_back(self, start: Floats) -> bool:
        return self.model.fell_back(start)

    def warm_up(self, with_gradients: bool) -> None:
        self.model.warm_up(with_gradients)
