"""Loads the model class that a run file names, and carries it to workers that cannot see its file."""

import copyreg
import hashlib
import inspect
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

from calibrate.errors import InputError
from calibrate.posterior.model import Model

_RESERVED = {
    "catchability",
    "variance",
    "random_walk_variance",
    "fitted",
    "chain",
    "draw",
    "year",
    "gear",
    "species",
}


def load_model(file: Path, custom: dict[str, Any], species: list[str], years: list[int]) -> Model:
    try:
        model = _construct(str(file), custom, species, years)
    except InputError:
        raise
    except Exception as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(file)
        ]
        line = lines[-1] if lines else getattr(error, "lineno", None)
        problem = f"loading {custom['class']} raised {type(error).__name__}: {error}"
        raise InputError(
            file, line and f"line {line}", problem, "Correct the class or its options"
        ) from error
    names = [*model.shared, *model.per_species, model.yearly, *model.recorded]
    for name in names:
        if names.count(name) > 1 or name in _RESERVED or not name.isidentifier():
            raise InputError(
                file, custom["class"], f"'{name}' is repeated, reserved or not a plain word", "Rename it"
            )
    for name in set(model.recorded) - set(model.outputs):
        raise InputError(
            file, custom["class"], f"the recorded '{name}' is not among its outputs", "Add it to them"
        )
    if model.spin_up_rate not in (None, *model.per_species[-1:]):
        raise InputError(
            file, custom["class"], "spin_up_rate is not the last of per_species", "Move it there"
        )
    return model


def _construct(file: str, custom: dict[str, Any], species: list[str], years: list[int]) -> Model:
    module = ModuleType(f"shoalfit_model_{hashlib.sha256(custom['source'].encode()).hexdigest()[:12]}")
    module.__file__, sys.modules[module.__name__] = file, module
    exec(compile(custom["source"], file, "exec"), module.__dict__)
    found = getattr(module, custom["class"], None)
    if not (inspect.isclass(found) and issubclass(found, Model)):
        problem = f"it has no class {custom['class']} that derives from calibrate.Model"
        raise InputError(file, None, problem, "Correct the class, or its name in the run file")

    model: Model = found(species, years, **custom["options"])
    # Pickle would look the class up in a module that no worker can import, so they build this instance again.
    # Any other instance, such as a copy that serves as an approximation, is left to the default.
    recipe = _construct, (file, custom, species, years)
    copyreg.pickle(found, lambda each: recipe if each is model else object.__reduce_ex__(each, 4))
    return model
