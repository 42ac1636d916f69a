"""What is kept of each iteration, and the names and axes that it is kept under."""

from typing import Any, get_type_hints

import numpy as np
from numpy.typing import NDArray

from calibrate.moves.common import RunCounts, TrajectoryRecord
from calibrate.posterior.density import Point, Posterior
from calibrate.posterior.parameters import SOURCE
from calibrate.posterior.process import SPECIES, YEAR, Variable

Draw = dict[str, dict[str, NDArray[Any]]]  # by group (posterior, sample_stats) and variable

OBSERVATION = "observation"  # the axis that lists every error
_ALWAYS_STORED = (
    Variable("variance", (SOURCE, SPECIES), "Variance of log errors"),
    Variable("fitted", (YEAR, SOURCE, SPECIES), "Modelled value"),
    Variable("residual", (OBSERVATION,), "ln observed less ln modelled"),
)
_STATISTIC_TYPES = get_type_hints(RunCounts) | get_type_hints(TrajectoryRecord)


def draw_of(posterior: Posterior, point: Point, statistics: dict[str, float]) -> Draw:
    """The values to store for one point of a chain."""
    here, space = point.evaluation, posterior.space
    values = space.values(here.x)
    variables: dict[str, NDArray[Any]] = {**values, **posterior.process.derived(values, here.start)}
    variables["variance"] = np.where(posterior.observations.count > 0, point.variance, np.nan)
    in_use = space.steps.priors.count > 0
    variables |= _by_yearly_parameter(posterior, np.where(in_use, point.step_variance, np.nan))
    # Single precision halves the files; these can be recomputed from the parameters.
    with np.errstate(over="ignore"):
        for name, array in {**here.recorded, "fitted": here.fitted}.items():
            variables[name] = array.astype(np.float32)
        errors = here.errors.astype(np.float32)
    return {
        "posterior": variables,
        "sample_stats": {
            **{name: np.array(value, _type_of(name)) for name, value in statistics.items()},
            "residual": errors,
            "lp": np.array(posterior.log_marginal(here)),
            "species_log_likelihood": posterior.variance_priors.log_marginal(here.squares).sum(axis=0),
        },
    }


def _type_of(statistic: str) -> type:
    return _STATISTIC_TYPES.get(statistic, float)


def _by_yearly_parameter(posterior: Posterior, by_step_variance: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """A row of species for each yearly parameter that has steps, under the name of their variance."""
    space, species = posterior.space, len(posterior.process.species)
    rows = by_step_variance.reshape(-1, species)
    counts = space.steps.priors.count.reshape(-1, species)
    return {
        name: row
        for name, row, count in zip(space.step_variance_names, rows, counts, strict=True)
        if count.any()
    }


def within_layout(draw: Draw, layout: dict[str, Any]) -> Draw:
    """Only what the run has stored from its beginning, which an earlier release may have made."""
    return {group: {name: draw[group][name] for name in names} for group, names in layout["types"].items()}


def layout_of(posterior: Posterior, example: Draw) -> dict[str, Any]:
    """Each variable's axes, label and unit, and which elements convergence is judged on. It is stored with
    the run, so that reading the run back needs no model."""
    process, space, observations = posterior.process, posterior.space, posterior.observations
    recorded = [output for output in process.outputs if output.name in process.recorded]
    declared = {
        variable.name: variable
        for variable in (*space.parameters.values(), *process.derived_variables, *recorded, *_ALWAYS_STORED)
    }
    stored = {name: value for group in example.values() for name, value in group.items()}
    # What has no declaration is a statistic, a step variance, or derived by a user's model.
    variables = [
        declared.get(name) or Variable(name, (YEAR, SPECIES)[2 - value.ndim :])
        for name, value in stored.items()
    ]
    coords = {
        **process.coords,
        SOURCE: observations.names,
        OBSERVATION: range(observations.size),
    }
    judged: dict[str, Any] = {
        **space.split(space.priors.free),
        "variance": posterior.variance_priors.estimated,
        **_by_yearly_parameter(posterior, space.steps.priors.estimated),
        **{name: np.ones(stored[name].shape, bool) for name in process.recorded},
    }
    used = {YEAR, SPECIES, *(axis for variable in variables for axis in variable.axes)}
    return {
        "dims": {variable.name: list(variable.axes) for variable in variables},
        "labels": {variable.name: variable.label for variable in variables if variable.label},
        "units": {variable.name: variable.unit for variable in variables if variable.unit},
        "coords": {axis: list(labels) for axis, labels in coords.items() if axis in used},
        # For each error: its positions along the first three axes, and its row within its source.
        "observations": {
            YEAR: observations.year.tolist(),
            SOURCE: observations.source.tolist(),
            SPECIES: observations.species.tolist(),
            "row": observations.row.tolist(),
        },
        "judged": {name: mask.tolist() for name, mask in judged.items()},
        "types": {
            group: {name: str(value.dtype) for name, value in each.items()} for group, each in example.items()
        },
    }
