"""The kinds of study, each a module with a function `load(path, data)`."""

import importlib
from pathlib import Path

from calibrate.inputs.toml_files import key_error, read_toml_data
from calibrate.study.protocol import Study

_MODULES = {"single_species": "calibrate.assessment.study", "multispecies": "calibrate.multispecies.study"}


def load_study(path: Path, data: Path | None = None) -> Study:
    kind = read_toml_data(path).get("kind")
    if not isinstance(kind, str) or kind not in _MODULES:
        problem = "it is missing" if kind is None else f"there is no kind of study called {kind!r}"
        raise key_error(
            path, "kind", problem, "Write " + " or ".join(f'kind = "{name}"' for name in _MODULES)
        )
    return importlib.import_module(_MODULES[kind]).load(path, data)
