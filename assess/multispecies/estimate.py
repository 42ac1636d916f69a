"""Fitting a multispecies model with the Laplace engine."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from assess import engine
from assess.engine.autodiff import JaxJoint, JaxModel
from assess.engine.chain import ChainModel
from assess.engine.xla import jit
from assess.multispecies import dynamics, likelihood
from assess.multispecies.data import Biology, Observations
from assess.multispecies.model import Model
from assess.multispecies.parameters import Values, layout_of
from assess.multispecies.simulate import History, describe, simulate_numbers
from assess.multispecies.starts import starting_values

# Reaching one of these limits means that the parameter is running to zero, or to infinity.
_LIMITS = {"sigma_N": (1e-3, 10.0), "sigma_R": (1e-3, 10.0), "M": (1e-4, 20.0), "kappa": (1e-3, 1e9)}
_SELECTIVITY_ADVICE = "Hold it fixed, or choose a simpler selectivity for this fleet."
_ADVICE = {
    "sigma_N": "The survival variance has collapsed: the data show no survival error in this species. "
    "Fit without survival error, or hold this sigma_N fixed.",
    "sigma_R": "The recruitment variance has collapsed. Hold it fixed, or make recruitment free.",
    "M": "Hold M fixed, or give it a Lorenzen prior.",
    "recruits": "No data bear on this year class. Make recruitment independent, or fit the diet by year.",
    "f": "Give this year's catch; a catch of 0 closes the fishery.",
    "q": "Hold q fixed, or raise max_q if the index is in other units than the stock.",
    "rho": "If the predator does not eat this species, take it off the list of prey.",
    **dict.fromkeys(
        ("a50", "gamma", "a50_descending", "gamma_descending", "selectivity"), _SELECTIVITY_ADVICE
    ),
}


Watcher = Callable[[], None]  # is called before each evaluation of the likelihood, to show progress


class Inputs(NamedTuple):
    """What the compiled likelihood reads besides θ and the states."""

    given: Values
    data: likelihood.Data


def state_shape(model: Model) -> tuple[int, int]:
    """Blocks by states in a block, for the engine."""
    if model.recruitment == "free":
        return 0, 0
    per_year = int(model.ages.sum()) if model.survival_error else len(model.species)
    # Without survival error a year class links all the years of its life, so there is no chain.
    if model.survival_error and not model.couples_years:
        return model.years - 1, per_year
    return 1, (model.years - 1) * per_year


def states_from(model: Model, numbers: np.ndarray) -> np.ndarray:
    """The states that stand for these numbers at age [T, S, A]."""
    if model.recruitment == "free":
        return np.zeros((0, 0))
    chosen = numbers[1:, model.alive] if model.survival_error else numbers[1:, :, 0]
    return np.log(chosen).reshape(state_shape(model))


def _padded(model: Model, flat: jax.Array) -> jax.Array:
    if model.alive.all():
        return flat.reshape(len(flat), *model.alive.shape)
    pieces = jnp.split(flat, np.cumsum(model.ages)[:-1], axis=1)
    return jnp.stack(
        [jnp.pad(piece, ((0, 0), (0, model.max_age - piece.shape[1]))) for piece in pieces], axis=1
    )


def unfold(model: Model, theta: jax.Array, states: jax.Array, inputs: Inputs) -> tuple[Values, jax.Array]:
    """The parameter values and numbers at age [T, S, A] that fixed effects and states stand for."""
    values = layout_of(model).unpack(theta, inputs.given)
    first = values["first_year_numbers"]
    if model.recruitment == "free":
        later = values["recruits"]
    else:
        later = jnp.exp(states.reshape(model.years - 1, -1))
    if model.survival_error:
        return values, jnp.concatenate([first[None], _padded(model, later)])
    now = dynamics.conditions(model, values, inputs.data.biology)
    return values, dynamics.run_forward(model, now, first, later)


def _components(
    model: Model, theta: jax.Array, states: jax.Array, following: jax.Array, inputs: Inputs
) -> dict[str, jax.Array]:
    """`following` is the states again, as the outcomes of each year's process errors."""
    values, numbers = unfold(model, theta, states, inputs)
    following = following.reshape(model.years - 1, following.size // (model.years - 1))
    log_next = _padded(model, following) if model.survival_error else following[..., None]
    return likelihood.components(model, values, inputs.data, numbers, log_next)


_compiled_components = jit(_components, static=0)
_compiled_unfold = jit(unfold, static=0)


@cache
def _derivatives(model: Model) -> JaxModel:
    def joint_nll(theta: jax.Array, states: jax.Array, following: jax.Array, inputs: Inputs) -> jax.Array:
        return jnp.stack(list(_components(model, theta, states, following, inputs).values())).sum()

    if state_shape(model)[0] > 1:
        return ChainModel(joint_nll)
    return JaxModel(lambda theta, states, inputs: joint_nll(theta, states, states, inputs))


def bind_data(model: Model, values: Values, data: likelihood.Data) -> JaxJoint:
    """The joint likelihood of prepared data, for the engine. `values` gives the fixed parameters."""
    return _derivatives(model.canonical()).bind(Inputs(values, data), state_shape(model))


def bind(model: Model, values: Values, biology: Biology, observed: Observations) -> JaxJoint:
    """The joint likelihood of the observations, for the engine."""
    return bind_data(model, values, likelihood.prepare(model, biology, observed))


@partial(jit, static=0)
def _natural_with_slopes(model: Model, theta: jax.Array, given: Values) -> tuple[jax.Array, jax.Array]:
    natural = partial(layout_of(model).natural, given=given)
    return natural(theta), jax.jacfwd(natural)(theta)


@dataclass(frozen=True)
class Assessment:
    """A model, its data and its fit."""

    model: Model
    biology: Biology
    observed: Observations
    joint: JaxJoint
    fit: engine.Fit

    @property
    def _states(self) -> np.ndarray:
        return self.fit.states.reshape(self.joint.shape)

    @cached_property
    def _unfolded(self) -> tuple[Values, np.ndarray]:
        return jax.device_get(
            _compiled_unfold(self.model.canonical(), self.fit.theta, self._states, self.joint.data)
        )

    @property
    def values(self) -> Values:
        """Every parameter on its natural scale, estimated or not."""
        values, numbers = self._unfolded
        return values | {"recruits": numbers[1:, :, 0]}

    @cached_property
    def history(self) -> History:
        """The fitted numbers and rates, and the observations that they predict."""
        return describe(self.model, self.values, self.biology, self.observed.timing, self._unfolded[1])

    @cached_property
    def components(self) -> dict[str, float]:
        """The terms of the joint negative log-likelihood, with the states at their mode."""
        terms = _compiled_components(
            self.model.canonical(), self.fit.theta, self._states, self._states, self.joint.data
        )
        return {name: float(value) for name, value in terms.items()}

    @property
    def collapsed(self) -> list[str]:
        """The process-error standard deviations that ran to zero."""
        fit = self.fit
        at_limit = [name for name in fit.verdict.on_bound if name.startswith("sigma_")]
        return [name for name in at_limit if fit.theta[fit.names.index(name)] < 0]

    def mean_diet(self) -> np.ndarray:
        """[J, S]: each prey's share of all that each predator ate."""
        now = dynamics.conditions(self.model, self.values, self.biology)
        numbers = jnp.asarray(self.history.numbers)
        return np.asarray(likelihood.mean_diet(self.model, now, numbers, self.joint.data.data.counted))

    def natural_estimates(self) -> tuple[np.ndarray, np.ndarray]:
        """The fixed effects on their natural scales, and their standard errors (NaN if there is none)."""
        estimates, slopes = _natural_with_slopes(
            self.model.canonical(), self.fit.theta, self.joint.data.given
        )
        errors = np.sqrt(np.sum(np.asarray(slopes) @ self.fit.covariance * np.asarray(slopes), axis=1))
        return np.asarray(estimates), np.where(np.isnan(self.fit.standard_errors), np.nan, errors)


def fixed_effects(model: Model, values: Values, first_year: int) -> engine.Parameters:
    """The estimated parameters for the engine: their names, limits and advice, starting at `values`."""
    layout = layout_of(model)
    kinds = [parameter.name for parameter in layout.parameters]
    names = tuple(parameter.label(first_year) for parameter in layout.parameters)
    limits = np.array([np.log(_LIMITS[kind]) if kind in _LIMITS else (-np.inf, np.inf) for kind in kinds])
    return engine.Parameters(
        names,
        layout.pack(values),
        lower=limits[:, 0],
        upper=limits[:, 1],
        scales=np.isin(kinds, ("sigma_R", "sigma_N")),
        advice={name: _ADVICE[kind] for name, kind in zip(names, kinds, strict=True) if kind in _ADVICE},
    )


@dataclass(frozen=True)
class _Watched:
    """A joint likelihood that tells a watcher of each evaluation."""

    joint: JaxJoint
    watcher: Watcher

    def expand(self, theta: np.ndarray, states: np.ndarray) -> engine.Expansion:
        self.watcher()
        return self.joint.expand(theta, states)


def search(
    model: Model,
    joint: JaxJoint,
    effects: engine.Parameters,
    states: np.ndarray,
    watcher: Watcher | None = None,
) -> engine.Fit:
    """Run the engine with the settings that suit this model."""
    # A curvature costs as much as about 30 steps with no states, and 8 with them.
    settings = engine.Settings(
        max_iterations=500, steps_per_curvature=30 if model.recruitment == "free" else 8
    )
    return engine.fit(_Watched(joint, watcher) if watcher else joint, effects, states, settings)


def fit_model(
    model: Model,
    start: Values,
    biology: Biology,
    observed: Observations,
    numbers: np.ndarray | None = None,
    first_year: int = 1,
    watcher: Watcher | None = None,
) -> Assessment:
    """Fit from `start`, which also gives the fixed parameters. `numbers` are where the states start."""
    if numbers is None:
        numbers = simulate_numbers(model.without_process_error(), start, biology, None)
    joint = bind(model, start, biology, observed)
    fit = search(model, joint, fixed_effects(model, start, first_year), states_from(model, numbers), watcher)
    return Assessment(model, biology, observed, joint, fit)


def marginal_nll(
    model: Model, values: Values, biology: Biology, observed: Observations, numbers: np.ndarray
) -> float:
    """The Laplace negative log-likelihood at `values`; the search for the mode starts at `numbers`."""
    joint = bind(model, values, biology, observed)
    return engine.marginal(joint, layout_of(model).pack(values), states_from(model, numbers)).value


def fit_from_scratch(
    model: Model,
    given: Values,
    biology: Biology,
    observed: Observations,
    first_year: int = 1,
    watcher: Watcher | None = None,
) -> Assessment:
    """Fit from starting values found in the data, apart from those that are `given` (not NaN)."""
    start = starting_values(model, given, biology, observed)
    return fit_model(model, start, biology, observed, first_year=first_year, watcher=watcher)
