"""The parameters of a model by name, and their map to the unconstrained vector that is optimised."""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import logit

from assess.multispecies.model import Model

Values = dict[str, Any]  # name -> array on the natural scale, estimated or not

LORENZEN_ALPHA, LORENZEN_BETA = 3.69, -0.305  # Lorenzen (1996), ocean fish; weight in grams
SELECTIVITY_PARAMETERS = {
    "logistic": ("a50", "gamma"),
    "double_logistic": ("a50", "gamma", "a50_descending", "gamma_descending"),
    "non_parametric": ("selectivity",),
}
SIZE_PARAMETERS = {"gamma": ("size_shape", "size_scale"), "lognormal": ("size_mean", "size_sd")}
_BELOW_OLDEST_AGE = SELECTIVITY_PARAMETERS["double_logistic"]
_UNTRANSFORMED = ("mean_log_recruitment", "lorenzen_beta", "size_mean")


def default_values(model: Model) -> Values:
    """Every parameter, at a value that is plausible without a look at the data."""
    species, fleets, predators = len(model.species), len(model.fleets), len(model.predators)
    oldest = model.ages[model.fleet_species].astype(float)
    return {
        "first_year_numbers": np.where(model.alive, 1e6 * np.exp(-0.5 * np.arange(model.max_age)), 0.0),
        "recruits": np.full((model.years - 1, species), 1e6),
        "f": np.where(open_years(model), 0.3, 0.0),
        "a50": 0.3 * oldest,
        "gamma": 0.08 * oldest,
        "a50_descending": 0.85 * oldest,
        "gamma_descending": 0.2 * oldest,
        "selectivity": np.full((fleets, model.max_age), 0.5),
        "q": np.array([0.2 * fleet.max_q for fleet in model.fleets]),
        "M": np.full((species, model.max_age), 0.3),
        "lorenzen_alpha": np.full(species, LORENZEN_ALPHA),
        "lorenzen_beta": np.full(species, LORENZEN_BETA),
        "rho": model.eats / (1.0 + model.eats.sum(axis=1, keepdims=True)),
        "other_food_t": np.ones(predators),
        "kappa": np.full(predators, 20.0),
        "size_shape": np.full(predators, 8.0),
        "size_scale": np.full(predators, 0.6),
        "size_mean": np.full(predators, 3.0),
        "size_sd": np.full(predators, 1.5),
        "mean_log_recruitment": np.full(species, np.log(1e6)),
        "sigma_R": np.full(species, 0.5),
        "sigma_N": np.full(species, 0.1),
    }


def open_years(model: Model) -> np.ndarray:
    """[T, fisheries]: true where the fishery operates."""
    fisheries = model.fleets[: model.fisheries]
    is_open = [[year not in fleet.closed_years for fleet in fisheries] for year in range(model.years)]
    return np.array(is_open, dtype=bool).reshape(model.years, len(fisheries))


class Parameter(NamedTuple):
    """One estimated number."""

    name: str
    owner: str  # a species, "species fleet" or a predator
    cells: Any  # index into the array of that name; several cells where they share the value
    age: int | None = None
    year: int | None = None  # index
    prey: str | None = None

    def label(self, first_year: int = 1) -> str:
        detail = [self.owner]
        detail += [f"age {self.age}"] if self.age is not None else []
        detail += [f"year {first_year + self.year}"] if self.year is not None else []
        detail += [f"eating {self.prey}"] if self.prey is not None else []
        return f"{self.name}[{', '.join(detail)}]"


def _of_species(model: Model) -> Iterator[Parameter]:
    for s, species in enumerate(model.species):
        for a in range(species.ages):
            yield Parameter("first_year_numbers", species.name, (s, a), age=a + 1)
            if species.mortality == "by_age":
                yield Parameter("M", species.name, (s, a), age=a + 1)
        if species.mortality == "constant":
            yield Parameter("M", species.name, (s, slice(None)))
        names = ["lorenzen_alpha", "lorenzen_beta"] * (species.mortality == "lorenzen")
        names += ["mean_log_recruitment"] * (model.recruitment == "independent")
        names += ["sigma_R"] * (model.recruitment != "free") + ["sigma_N"] * model.survival_error
        yield from (Parameter(name, species.name, s) for name in names if name not in species.fixed)
        if model.recruitment == "free":
            yield from (
                Parameter("recruits", species.name, (t - 1, s), year=t) for t in range(1, model.years)
            )


def _of_fleets(model: Model) -> Iterator[Parameter]:
    for g, fleet in enumerate(model.fleets):
        owner, found = model.fleet_label(fleet), []
        if fleet.selectivity == "non_parametric":
            first, last = fleet.full_ages
            found += [Parameter("selectivity", owner, (g, a), age=a + 1) for a in range(first - 1)]
            if last < model.species[fleet.species].ages:
                found += [Parameter("selectivity", owner, (g, slice(last, None)), age=last + 1)]
        else:
            found += [Parameter(name, owner, g) for name in SELECTIVITY_PARAMETERS[fleet.selectivity]]
        if fleet.is_survey:
            found += [Parameter("q", owner, g)]
        else:
            years = [t for t in range(model.years) if t not in fleet.closed_years]
            found += [Parameter("f", owner, (t, g), year=t) for t in years]
        yield from (parameter for parameter in found if parameter.name not in fleet.fixed)


def _of_predators(model: Model) -> Iterator[Parameter]:
    for j, predator in enumerate(model.predators):
        free_prey = [s for s in predator.prey if s not in predator.fixed_rho]
        found = [Parameter("rho", predator.name, (j, s), prey=model.species[s].name) for s in free_prey]
        found += [Parameter(name, predator.name, j) for name in SIZE_PARAMETERS[model.size_preference]]
        if model.diet.likelihood == "dirichlet" and predator.literature_diet is None:
            found += [Parameter("kappa", predator.name, j)]
        yield from (parameter for parameter in found if parameter.name not in predator.fixed)


class Layout:
    """Where each estimated parameter sits in the vector θ, and on what scale."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.parameters = (*_of_species(model), *_of_fleets(model), *_of_predators(model))
        defaults = default_values(model)
        # The position in θ of every cell of every array that has an estimated cell; -1 marks a fixed cell.
        self.positions = {p.name: np.full(defaults[p.name].shape, -1) for p in self.parameters}
        for position, parameter in enumerate(self.parameters):
            self.positions[parameter.name][parameter.cells] = position
        self.upper = dict.fromkeys(_BELOW_OLDEST_AGE, model.ages[model.fleet_species].astype(float))
        self.upper["q"] = np.array([fleet.max_q for fleet in model.fleets])

    def unpack(self, theta: jax.Array, given: Values) -> Values:
        """The values that θ stands for, with `given` supplying those that are not estimated."""
        values = dict(given)
        for name, positions in self.positions.items():
            free, x = positions >= 0, theta[np.maximum(positions, 0)]
            if name in self.upper:
                natural = self.upper[name] * jax.nn.sigmoid(x)
            elif name in _UNTRANSFORMED:
                natural = x
            else:
                natural = jnp.exp(x) + (name == "size_shape")  # the gamma shape exceeds 1
            if name == "rho" and self.model.other_food == "share":
                # The estimated prey and other food divide what the fixed prey leave.
                left = 1 - jnp.sum(jnp.where(free, 0.0, given[name]), axis=1, keepdims=True)
                natural = left * natural / (1 + jnp.sum(natural * free, axis=1, keepdims=True))
            values[name] = natural if free.all() else jnp.where(free, natural, given[name])
        return values

    def natural(self, theta: jax.Array, given: Values) -> jax.Array:
        """Each element of θ on its natural scale."""
        values = self.unpack(theta, given)
        cells = jnp.concatenate([values[name].ravel() for name in self.positions])
        positions = np.concatenate([positions.ravel() for positions in self.positions.values()])
        return cells[np.unique(positions, return_index=True)[1][-len(theta) :]]

    def pack(self, values: Values) -> np.ndarray:
        theta = np.empty(len(self.parameters))
        for name, positions in self.positions.items():
            natural, free = np.asarray(values[name], dtype=float), positions >= 0
            if name == "rho" and self.model.other_food == "share":
                natural = natural / (1 - np.sum(natural, axis=1, keepdims=True))
            if name in self.upper:
                x = logit((natural / self.upper[name])[free])
            elif name in _UNTRANSFORMED:
                x = natural[free]
            else:
                x = np.log(natural[free] - (name == "size_shape"))
            # Reversed, so that of the cells that share a parameter the first one sets it.
            theta[positions[free][::-1]] = x[::-1]
        return theta


@cache
def layout_of(model: Model) -> Layout:
    return Layout(model)
