"""Runs in which effort changes within a year, and runs at another time step."""

from dataclasses import replace

import numpy as np

from spectrum.model import Model, State, Trajectory, model_from, parts_of
from spectrum.physiology import Floats

_RATES = (
    *("background_mortality", "search", "max_intake", "metabolism", "resource_renewal"),
    *("external_encounter", "external_diffusion", "predation_floor"),
)


def with_time_step(model: Model, dt: float) -> Model:
    """The same model with another `dt`."""
    parts = parts_of(model)
    return model_from(
        parts._replace(physiology=replace(parts.physiology, settings=replace(model.settings, dt=dt)))
    )


def project_by_step(model: Model, state: State, effort: Floats) -> Trajectory:
    """As `Model.project`, for an `effort` by year, step and gear."""
    if (effort == effort[:, :1]).all():
        return model.project(state, effort[:, 0])
    stepper = _timed_in_steps(model)
    biomass, ssb, catch, states = [], [], [], [state]
    for by_step in effort:
        steps = stepper.project(states[-1], by_step)
        biomass.append(steps.biomass[0])
        ssb.append(steps.ssb[0])
        catch.append(steps.catch.sum(axis=0))
        states.append(steps.states[-1])
    return Trajectory(np.array(biomass), np.array(ssb), np.array(catch), tuple(states))


def _timed_in_steps(model: Model) -> Model:
    """The model with every rate per step and not per year, so that each of its "years" is one step."""
    parts = parts_of(model)
    body, dt = parts.physiology, 1 / model.settings.steps_per_year
    per_step = {name: getattr(body, name) * dt for name in _RATES if getattr(body, name) is not None}
    return model_from(
        parts._replace(
            physiology=replace(body, settings=replace(body.settings, dt=1.0), **per_step),
            gears=replace(parts.gears, selection=parts.gears.selection * dt),
            r_max=parts.r_max * dt,
        )
    )
