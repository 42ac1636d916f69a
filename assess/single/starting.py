"""Starting values from the data, and the bounds of the fixed effects with advice for when they are met."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from assess.engine import Array, Parameters
from assess.single.configuration import UNUSED
from assess.single.dynamics import baranov_catch, log_recruits, spawning_biomass_at_age
from assess.single.layout import effect_name, observed_cells
from assess.single.likelihood import Likelihood

_LEAST_LOG_SD = float(np.log(1e-3))


class _Family(NamedTuple):
    start: float
    lower: float
    upper: float
    advice: str


def _log_sd(advice: str) -> _Family:
    return _Family(-0.7, _LEAST_LOG_SD, 3.0, advice)


_FAMILIES = {
    "logFpar": _Family(0.0, -np.inf, np.inf, "Share it with a neighbouring age in keyLogFpar."),
    "logQpow": _Family(0.0, -5.0, 3.0, "Set its entries in keyQpow to -1."),
    "logSdLogFsta": _log_sd("Share it with other ages in keyVarF, or join F states in keyLogFsta."),
    "logSdLogN": _log_sd("Share it with other ages in keyVarLogN, or share more variances in keyVarObs."),
    "logSdLogObs": _log_sd("Share it with other ages or fleets in keyVarObs."),
    "transfIRARdist": _Family(
        0.0, -10.0, 3.5, 'Share it in keyCorObs, or set the fleet\'s obsCorStruct to "ID".'
    ),
    "rec_pars": _Family(
        0.0, -np.inf, np.inf, "The data show no such curve: set stockRecruitmentModelCode to 0."
    ),
    "itrans_rho": _Family(0.5, -6.0, 6.0, "Set corFlag to 0, or join F states in keyLogFsta."),
    "logScale": _Family(
        0.0, -10.0, 10.0, "Share it in keyParScaledYA, and leave some survey years unscaled."
    ),
    "logSdLogScale": _Family(
        -1.5,
        _LEAST_LOG_SD,
        3.0,
        "If it is tiny, misreporting is steady: use keyParScaledYA, not keyLogScale.",
    ),
}


def parameters(model: Likelihood, known: Mapping[str, float]) -> Parameters:
    """The model's fixed effects, starting from the `known` values where there are any."""
    names = model.effects.names
    families = [_FAMILIES[family] for family, _ in model.effects.members]
    return Parameters(
        names,
        np.array([known.get(name, family.start) for name, family in zip(names, families, strict=True)]),
        np.array([family.lower for family in families]),
        np.array([family.upper for family in families]),
        advice={name: family.advice for name, family in zip(names, families, strict=True)},
    )


def pack_states(model: Likelihood, log_n: Array, log_f: Array, log_scale: Array) -> Array:
    """The state vector, from tables of year by age."""
    layout = model.states
    states = np.zeros(layout.size + 1)  # UNUSED writes to the spare last place
    states[layout.n], states[layout.f_at_age], states[layout.scale_at_age] = log_n, log_f, log_scale
    return states[:-1]


def rough_start(model: Likelihood, oldest_f: float) -> tuple[dict[str, float], Array]:
    """Fixed effects and states from a cohort analysis that assumes one F for the oldest fish."""
    stock, configuration = model.stock, model.configuration
    numbers, f = _cohort_analysis(model, oldest_f)
    states = pack_states(model, np.log(numbers), np.log(f), np.zeros_like(f))

    # With every effect at 0, a survey's mean residual is its log catchability.
    residual = model.expand(np.zeros(len(model.effects.names)), states).residual
    effect = model.equations.offset_effect
    known = {
        name: float(residual[effect == index].mean())
        for index, name in enumerate(model.effects.names)
        if name.startswith("logFpar")
    }
    if len(model.effects.keys["rec_pars"]):
        ssb = spawning_biomass_at_age(numbers, f, stock.biology).sum(axis=1)
        ssb = ssb[np.maximum(np.arange(len(ssb)) - stock.ages[0], 0)][1:]
        beta = -float(np.log(ssb.mean()))
        alpha = np.mean(np.log(numbers[1:, 0]) - log_recruits(configuration.recruitment, 0.0, beta, ssb))
        known |= {effect_name("rec_pars", 0): float(alpha), effect_name("rec_pars", 1): beta}
    return known, states


def _cohort_analysis(model: Likelihood, oldest_f: float) -> tuple[Array, Array]:
    """Pope's approximation, N = N′·e^M + C·e^(M/2), with gaps in the catch filled in."""
    stock, m = model.stock, model.stock.biology.natural_mortality
    observed = observed_cells(stock, model.configuration)[0]
    years, caught = np.arange(len(m)), np.flatnonzero(observed.any(axis=0))
    catch = np.zeros(m.shape)
    for age in caught.tolist():
        seen = observed[:, age]
        catch[:, age] = np.exp(np.interp(years, years[seen], np.log(stock.catch.values[seen, age])))

    numbers, seeded = np.empty(m.shape), caught[-2:]
    numbers[:, seeded] = (catch / baranov_catch(np.ones(1), np.full(1, oldest_f), m))[:, seeded]
    for age in range(seeded[0] + 1, m.shape[1]):
        if age not in seeded:
            numbers[:, age] = numbers[:, age - 1] * np.exp(-m[:, age - 1] - oldest_f)
    for age in reversed(range(seeded[0])):
        survivors = np.append(numbers[1:, age + 1], numbers[-1, age + 1])
        numbers[:, age] = survivors * np.exp(m[:, age]) + catch[:, age] * np.exp(m[:, age] / 2)
    f = -np.log1p(-np.clip(catch * np.exp(m / 2) / numbers, 1e-6, 0.9))
    return numbers, np.where(model.configuration.f_state == UNUSED, 1e-6, f)
