"""Loads the model class that a run file names, and carries it to workers that cannot see its file."""

import contextlib
import copyreg
import hashlib
import inspect
import pickle
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from calibrate.errors import InputError
from calibrate.posterior.density import Posterior
from calibrate.posterior.gradient_check import gradient_mismatch
from calibrate.posterior.model import Model
from calibrate.posterior.model_process import ModelProcess

_RESERVED = {"catchability", "variance", "random_walk_variance", "fitted", "lp"}
_RESERVED |= {"chain", "draw", "year", "gear", "species"}


def load_model(file: Path, custom: dict[str, Any], species: list[str], years: list[int]) -> Model:
    name = custom["class"]
    with _blaming(file, f"loading {name}", "Correct the class or its options"):
        found = getattr(_module(str(file), custom["source"]), name, None)
        if not (inspect.isclass(found) and issubclass(found, Model)):
            problem = f"it has no class {name} that derives from shoalfit.Model"
            raise InputError(file, None, problem, "Correct the class, or its name in the run file")
        model: Model = found(species, years, **custom["options"])
    if (getattr(model, "species", None), getattr(model, "years", None)) != (tuple(species), tuple(years)):
        fix = "Call super().__init__(species, years), and leave those two attributes alone"
        raise InputError(file, name, "it has not kept its species and years", fix)
    _check_names(file, name, model)
    with _blaming(file, f"copying {name} for the workers", "Keep only what pickle can hold on the instance"):
        pickle.loads(pickle.dumps(model))
    return model


def try_model(file: Path, posterior: Posterior, warnings: list[str]) -> None:
    """Run one year at the priors' medians, so that a slip is reported by its line before any long work."""
    assert isinstance(posterior.process, ModelProcess)
    model, space = posterior.process.model, posterior.space
    name = type(model).__name__
    medians = space.medians
    values = space.values(medians)
    with _blaming(file, f"a trial run of {name}", "Correct the model"), np.errstate(all="ignore"):
        start = model.spin_up(values, None)
        if not isinstance(start, np.ndarray):
            raise InputError(file, name, "spin_up does not return an array", "Return one array of floats")
        arguments = [start, *values.values()]
        before = [np.copy(each) for each in arguments]
        state, outputs = model.advance(start, values, values[model.yearly][0], 0)
    shapes, wanted = (np.shape(state), np.shape(outputs)), (len(model.outputs), len(model.species))
    if shapes != (start.shape, wanted):
        problem = f"advance returns shapes {shapes[0]} and {shapes[1]}"
        fix = f"Return a state of shape {start.shape}, then outputs by species of shape {wanted}"
        raise InputError(file, name, problem, fix)
    if not all(np.array_equal(*pair, equal_nan=True) for pair in zip(before, arguments, strict=True)):
        # Chains share their states with rejected proposals, so the posterior would be silently wrong.
        raise InputError(file, name, "advance changes its arguments", "Write x = x + y in place of x += y")
    if not posterior.process.why_no_gradients:
        with _blaming(file, f"a trial of {name}.differentiate", "Correct it"):
            mismatch = gradient_mismatch(posterior, medians)
        if mismatch:
            warnings.append(
                f"{file.name}: the gradient of {name} disagrees with finite differences: {mismatch}. Correct "
                "its `differentiate`; nuts will be slow, and --mode-only wrong."
            )


def _check_names(file: Path, name: str, model: Model) -> None:
    for key in ("shared", "per_species", "outputs", "driven", "recorded"):
        words = getattr(model, key)
        if not (isinstance(words, tuple | list) and all(isinstance(word, str) for word in words)):
            raise InputError(file, name, f"{key} is not a tuple of names", 'Write one name as ("name",)')
    words = [*model.shared, *model.per_species, model.yearly, *model.recorded]
    for word in words:
        if words.count(word) > 1 or word in _RESERVED or not str(word).isidentifier():
            raise InputError(file, name, f"'{word}' is repeated, reserved or not a plain word", "Rename it")
    for key in ("recorded", "driven"):
        for word in set(getattr(model, key)) - {*model.outputs, *getattr(Model, key)}:
            raise InputError(file, name, f"the {key} '{word}' is not among its outputs", "Add it to them")
    if model.spin_up_rate not in (None, *model.per_species[-1:]):
        raise InputError(file, name, "spin_up_rate is not the last of per_species", "Move it there")


@contextlib.contextmanager
def _blaming(file: Path, doing: str, fix: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(file)]
        line = lines[-1] if lines else getattr(error, "lineno", None)
        problem = f"{doing} raised {type(error).__name__}: {error}"
        raise InputError(file, f"line {line}" if line else None, problem, fix) from error


def _module(file: str, source: str) -> ModuleType:
    name = f"shoalfit_model_{hashlib.sha256((file + source).encode()).hexdigest()[:12]}"
    if name in sys.modules:
        return sys.modules[name]
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = file
    try:
        exec(compile(source, file, "exec"), module.__dict__)
    except BaseException:
        del sys.modules[name]
        raise

    # Pickle would look a class up in a module that no worker can import, so an instance carries the source.
    def reduce(model: Model) -> Any:
        return _blank, (file, source, type(model).__name__), model.__getstate__()

    for found in vars(module).values():
        if inspect.isclass(found) and issubclass(found, Model) and found.__module__ == name:
            copyreg.pickle(found, reduce)
    return module


def _blank(file: str, source: str, class_name: str) -> Model:
    return object.__new__(getattr(_module(file, source), class_name))
