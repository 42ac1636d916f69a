"""One model, which has no draws, as a model for mizer."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from shoalfit.sea.model_source import is_saved_model, read_saved_sea
from shoalfit.sea.saved.exporting import time_step_notes
from shoalfit.sea.saved.from_arrays import ForMizer, for_mizer
from shoalfit.simulation.model_file import read_simulation
from shoalfit.simulation.outcome import run_simulation
from spectrum.model import parts_of


def exported_model(path: Path, object: str | None) -> tuple[ForMizer, str, list[str]]:
    """A saved or tuned model as it is, or a simulation in its last year; with a description, and notes."""
    if is_saved_model(path):
        parts = parts_of(read_saved_sea(path, object).model())
        effort = np.asarray(parts.gears.saved_effort)
        description = f"The model in {path.absolute().name}, in its saved state."
        notes = []
    else:
        plan = read_simulation(path, object=object)
        state = run_simulation(plan).trajectory.states[-2]
        parts = parts_of(plan.model)
        body = replace(parts.physiology, initial_n=state.n, initial_resource=state.resource)
        parts = parts._replace(physiology=body)
        effort = plan.effort.iloc[-1].to_numpy()
        description = f"The model in {path.name}, at the start of {plan.effort.index[-1]}."
        notes = ["A mizer model holds one effort for each gear. It has the mean of the last year."]
    exported = for_mizer(parts, effort)
    return exported, description, notes + exported.notes + time_step_notes(parts.physiology.settings.dt)
