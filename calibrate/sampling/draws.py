"""What is kept of each iteration, and the names and axes that it is kept under."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibrate.posterior.density import Point, Posterior
from calibrate.posterior.parameters import CATCHABILITY

Draw = dict[str, dict[str, NDArray[Any]]]  # by group (posterior, sample_stats) and variable


def draw_of(posterior: Posterior, point: Point, statistics: dict[str, float]) -> Draw:
    model, run, count = posterior.model, point.run, posterior.variance_priors.count
    values = posterior.space.values(run.x)
    variables: dict[str, NDArray[Any]] = {**values, **model.derived(values, run.start)}
    variables["variance"] = np.where(count > 0, point.variance, np.nan)
    if posterior.space.walking.any():
        variables["random_walk_variance"] = np.where(posterior.space.walking, point.walk_variance, np.nan)
    # Single precision halves the files; these can be recomputed from the parameters.
    with np.errstate(over="ignore"):
        for name in model.recorded:
            variables[name] = run.outputs[:, model.outputs.index(name)].astype(np.float32)
        variables["fitted"] = posterior.fitted(run.outputs, values.get(CATCHABILITY, 1.0)).astype(np.float32)
    kinds = {
        name: float if name.endswith("_acceptance") else bool if name == "diverging" else int
        for name in statistics
    }
    return {
        "posterior": variables,
        "sample_stats": {
            **{name: np.array(value, kinds[name]) for name, value in statistics.items()},
            "lp": np.array(posterior.log_marginal(run)),
            "species_log_likelihood": posterior.variance_priors.log_marginal(run.squares).sum(axis=0),
        },
    }


def layout_of(posterior: Posterior, example: Draw) -> dict[str, Any]:
    """Each variable's axes, their labels, and which elements convergence is judged on. Stored with the run,
    so that reading it back needs no model."""
    model, space = posterior.model, posterior.space
    by_rank = {0: [], 1: ["species"], 2: ["year", "species"], 3: ["year", "gear", "species"]}
    dims = {name: by_rank[value.ndim] for group in example.values() for name, value in group.items()}
    dims |= {name: ["gear", "species"] for name in ("variance", CATCHABILITY) if name in dims}
    judged: dict[str, Any] = {
        **space.split(space.priors.free),
        "variance": posterior.variance_priors.estimated,
    }
    judged |= {"random_walk_variance": space.walk_priors.estimated} if space.walking.any() else {}
    judged |= {name: np.ones(example["posterior"][name].shape, bool) for name in model.recorded}
    return {
        "dims": dims,
        "coords": {
            "year": list(model.years),
            "gear": list(posterior.sources),
            "species": list(model.species),
        },
        "judged": {name: mask.tolist() for name, mask in judged.items()},
        "types": {
            group: {name: str(value.dtype) for name, value in each.items()} for group, each in example.items()
        },
    }
