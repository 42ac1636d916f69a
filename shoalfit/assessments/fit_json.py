"""The result files that every assessment writes."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from assess.engine import Fit
from calibrate.store.provenance import software
from calibrate.store.result_files import write_file

FIT_FORMAT_VERSION = 1
SUMMARY_COLUMNS = [
    "year",
    "species",
    *(f"{quantity}{part}" for quantity in ("ssb", "fbar", "recruitment") for part in ("", "_low", "_high")),
]


def write_fit_json(out: Path, fit: Fit, inputs: Mapping[str, str], extra: Mapping[str, Any]) -> None:
    """`inputs` is the text of each input file; `extra` holds the model's own results. NaN becomes null."""
    verdict = fit.verdict
    document = {
        "format": "shoalfit fit",
        "format_version": FIT_FORMAT_VERSION,
        "nll": fit.nll,
        "converged": fit.converged,
        "messages": verdict.messages,
        "max_gradient": verdict.max_gradient,
        "on_bound": verdict.on_bound,
        "unidentified": verdict.unidentified,
        "joint_nll": fit.joint_nll,
        "estimates": {
            name: {"estimate": estimate, "se": error}
            for name, estimate, error in zip(fit.names, fit.theta, fit.standard_errors, strict=True)
        },
        **extra,
        "software": software("jax"),
        "inputs": inputs,
    }
    write_file(out / "fit.json", (json.dumps(_plain(document), indent=1, allow_nan=False) + "\n").encode())


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
