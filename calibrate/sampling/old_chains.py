"""Brings the chains of a version 1 checkpoint up to date. Unlike other upgrades, this needs the model."""

from dataclasses import asdict

from calibrate.posterior.density import Posterior
from calibrate.store.files import Tree


def with_current_chains(checkpoint: Tree, posterior: Posterior) -> Tree:
    """The same checkpoint, with each chain in today's form."""
    chains = {number: _current(chain, posterior) for number, chain in checkpoint["chains"].items()}
    return {**checkpoint, "chains": chains}


def _current(chain: Tree, posterior: Posterior) -> Tree:
    """Version 1 held states as the kernels of one CPU lay them out, and outputs in place of errors."""
    old = chain["point"]
    if "run" not in old:
        return chain
    upgraded_state = posterior.process.upgraded_state
    evaluation = posterior.evaluate_from(old["run"]["x"], upgraded_state(old["run"]["start"]))
    point = {
        "evaluation": asdict(evaluation),
        "variance": old["variance"],
        "step_variance": old["walk_variance"],
    }
    shapes = {
        move: {name: upgraded_state(array) if name == "anchor" else array for name, array in shape.items()}
        for move, shape in chain["shapes"].items()
    }
    return {**chain, "point": point, "shapes": shapes}
