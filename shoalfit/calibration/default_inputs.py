"""Today's defaults, laid out as a run's stored inputs are, so that a new option never refuses an old run."""

import dataclasses
import json
from typing import Any

from pydantic_core import to_jsonable_python

import spectrum
from calibrate.results.inputs import Inputs
from calibrate.schema import Section
from shoalfit.calibration.run_file import RunFile


def default_inputs(run: RunFile) -> Inputs:
    """They come from the sections' own declarations, so a new field needs no entry here.

    A new key of the inputs that is no field of these sections must be absent or None where it is not used.
    """
    defaults: Inputs = {
        "observations": {name: _defaults_of(source) for name, source in run.observations.items()},
        "history_matching": _defaults_of(run.history_matching),
        "sampling": _defaults_of(run.sampling),
        "moves": [_defaults_of(move) for move in run.moves],
    }
    if run.model:
        defaults["model"] = _defaults_of(run.model) | {"settings": dataclasses.asdict(spectrum.Settings())}
    return json.loads(json.dumps(defaults))


def _defaults_of(section: Section) -> dict[str, Any]:
    return {
        name: to_jsonable_python(field.get_default(call_default_factory=True))
        for name, field in type(section).model_fields.items()
        if not field.is_required()
    }
