"""Brings the chains of a version 1 checkpoint up to date. Unlike other upgrades, this needs the model."""

from dataclasses import asdict

import numpy as np

from calibrate.posterior.density import Posterior
from calibrate.store.files import Tree
from calibrate.tuning.approximation_error import ApproximationError
from calibrate.tuning.metric import Metric


def with_current_chains(checkpoint: Tree, posterior: Posterior) -> Tree:
    """The same checkpoint, with its chains and their tuning in today's form."""
    if "tuning" in checkpoint:
        return checkpoint
    old = checkpoint["chains"]
    chains = {
        number: {
            **{key: chain[key] for key in ("iteration", "log_scales", "visits", "totals")},
            "point": _current_point(chain["point"], posterior),
        }
        for number, chain in old.items()
    }
    return {**checkpoint, "chains": chains, "tuning": _current_tuning(old, posterior)}


def _current_point(old: Tree, posterior: Posterior) -> Tree:
    """Version 1 held states as the kernels of one CPU lay them out, and outputs in place of errors."""
    if "run" not in old:
        return old
    start = posterior.process.upgraded_state(old["run"]["start"])
    return {
        "evaluation": asdict(posterior.evaluate_from(old["run"]["x"], start)),
        "variance": old["variance"],
        "step_variance": old["walk_variance"],
    }


def _current_tuning(chains: Tree, posterior: Posterior) -> Tree:
    """Version 1 tuned each chain apart. Each keeps its own proposals until they are next tuned together."""
    if not chains or not all(chain["shapes"] for chain in chains.values()):
        return {}
    furthest = max(chains.values(), key=lambda chain: chain["iteration"])
    is_final = not furthest["precision"].size
    proposals = {}
    for number, chain in chains.items():
        # A chain that lags behind one with final proposals may meet no further tuning, so it takes those.
        source = furthest if is_final and chain["precision"].size else chain
        proposals[number] = {
            move: _current_proposal(move, shape, posterior, is_padded="run" in source["point"])
            for move, shape in source["shapes"].items()
        }
    precision = None if is_final else np.mean([chain["precision"] for chain in chains.values()], axis=0)
    return {"iteration": furthest["iteration"] - 1, "precision": precision, "proposals": proposals}


def _current_proposal(move: str, shape: Tree, posterior: Posterior, is_padded: bool) -> Tree:
    if not move.startswith("nuts"):
        return {"proposal_factor": shape.get("factor", shape.get("factors"))} if shape else {}
    proposal: Tree = {"proposal_factor": Metric.from_root(shape["factor"][posterior.space.free]).factor}
    if "bias" in shape:  # its first row is the error at x = 0, and any others are the slopes
        anchor = shape.get("anchor")
        if anchor is not None and is_padded:
            anchor = posterior.process.upgraded_state(anchor)
        slopes = shape["bias"][1:] if len(shape["bias"]) > 1 else None
        error = ApproximationError(anchor, np.zeros(posterior.space.size), shape["bias"][0], slopes)
        proposal["approximation_error"] = vars(error)
    return proposal
