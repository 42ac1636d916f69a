"""Starting values of the states and the fixed effects, from the data."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from assess.engine import Array, Parameters
from assess.single.configuration import UNUSED, Recruitment
from assess.single.dynamics import baranov_catch, expected_log_recruits, spawning_biomass_at_age
from assess.single.effects import FIELD_FAMILIES, effect_name
from assess.single.families import FAMILIES, Family
from assess.single.fields import from_field, rough_field
from assess.single.likelihood import Likelihood


def parameters(model: Likelihood, known: Mapping[str, float]) -> Parameters:
    """The model's fixed effects, starting from the `known` values where there are any."""
    names, fixed = model.effects.names, model.configuration.fixed
    families = [_family(model, family, key) for family, key in model.effects.members]
    named = list(zip(names, families, strict=True))
    return Parameters(
        names,
        np.array([fixed.get(name, known.get(name, family.start)) for name, family in named]),
        np.array([fixed.get(name, family.lower) for name, family in named]),
        np.array([fixed.get(name, family.upper) for name, family in named]),
        advice={name: family.advice for name, family in named},
    )


def _family(model: Likelihood, name: str, key: int) -> Family:
    family = FAMILIES[name]
    if name != "logSdLogObs":
        return family
    cells = model.plan.cells
    uses = cells.observed & (cells.variance == key)
    if (cells.link[uses] != UNUSED).any():  # then it is an intercept, whose size depends on the units
        return family._replace(lower=-40.0, upper=40.0)
    # Weights may be in any unit, so the start and the bounds are those of σ/√w.
    shifts = -cells.log_sd[uses]
    return family._replace(
        start=family.start + shifts.mean(),
        lower=family.lower + shifts.min(),
        upper=family.upper + shifts.max(),
    )


def pack_states(
    model: Likelihood, log_n: Array, log_f: Array, log_scale: Array, fields: Mapping[str, Array]
) -> Array:
    """The state vector, from tables of year by age. Missing observations are left at 0."""
    layout = model.states
    states = np.zeros(layout.size + 1)  # UNUSED writes to the spare last place
    states[layout.n] = log_n
    states[layout.f_at_age] = log_f
    states[layout.scale_at_age] = log_scale
    for table, index in layout.fields.items():
        states[index] = fields[table]
    return states[:-1]


def with_missing_predicted(model: Likelihood, theta: Array, states: Array) -> Array:
    """The states, with each missing observation at its prediction."""
    imputed = model.plan.cells.imputed
    if imputed.any():
        states = states.copy()
        states[model.states.missing[imputed]] -= model.expand(theta, states).observation_errors()[imputed]
    return states


def rough_start(model: Likelihood, oldest_f: float) -> tuple[dict[str, float], Array]:
    """Fixed effects and states from a cohort analysis that assumes one F for the oldest fish."""
    stock, cells = model.stock, model.plan.cells
    fields = {table: rough_field(stock, table, len(index)) for table, index in model.states.fields.items()}
    filled = {table: from_field(table, field[: len(stock.years)]) for table, field in fields.items()}
    biology = replace(stock.biology, **filled)
    numbers, f = _cohort_analysis(model, biology.natural_mortality, oldest_f)
    states = pack_states(model, np.log(numbers), np.log(f), np.zeros_like(f), fields)

    # With every other effect at 0, a survey's mean error is its log catchability.
    held = [model.configuration.fixed.get(name, 0.0) for name in model.effects.names]
    powers = np.where([family == "logQpow" for family, _ in model.effects.members], held, 0.0)
    errors = model.expand(powers, states).observation_errors()[cells.observed]
    keys = np.broadcast_to(cells.catchability[:, None], cells.observed.shape)[cells.observed]
    known = {
        effect_name("logFpar", key): float(errors[keys == key].mean())
        for key in model.effects.keys["logFpar"]
    }
    for table, field in fields.items():
        means = model.configuration.processes[table].mean
        for key in np.unique(means):
            known[effect_name(FIELD_FAMILIES[table].mean, key)] = float(field[:, means == key].mean())
    if len(model.effects.keys["rec_pars"]):
        ssb = spawning_biomass_at_age(numbers, f, biology).sum(axis=1)
        parents = ssb[np.maximum(np.arange(1, len(ssb)) - stock.ages[0], 0)]
        known |= _recruitment_start(model, np.log(numbers[1:, 0]), parents)
    return known, states


def _recruitment_start(model: Likelihood, log_recruits: Array, parents: Array) -> dict[str, float]:
    """A curve that bends at the mean SSB and passes through the recruits, or else their mean."""
    kind, keys = model.configuration.recruitment, model.effects.keys["rec_pars"]
    if kind == Recruitment.CONSTANT:
        values = np.full(len(keys), log_recruits.mean())
    elif kind == Recruitment.AUTOREGRESSIVE:
        values = np.array([log_recruits.mean(), 0.5])
    else:
        log_ssb = np.log(parents.mean())
        # NaN marks the parameter that sets the height of the curve.
        shapes = {
            Recruitment.HOCKEY_STICK: [np.nan, log_ssb],
            Recruitment.SMOOTH_HOCKEY_STICK: [log_ssb, np.nan, log_ssb - 1],
        }
        shape = np.array(shapes.get(kind, [np.nan, -log_ssb]))
        height = np.mean(log_recruits - expected_log_recruits(kind, np.nan_to_num(shape), parents))
        values = np.where(np.isnan(shape), height, shape)
    return {effect_name("rec_pars", key): float(value) for key, value in zip(keys, values, strict=True)}


def _cohort_analysis(model: Likelihood, m: Array, oldest_f: float) -> tuple[Array, Array]:
    """Pope's approximation, N = N′·e^M + C·e^(M/2), with gaps in the catch filled in."""
    stock = model.stock
    observed = model.plan.cells.observed[0]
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
