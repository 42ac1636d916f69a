"""The kinds of study, each a module with a function `load(path, data)`."""

import importlib
from pathlib import Path

from shoalfit.studies.protocol import Study
from shoalfit.tables.toml_files import key_error, read_toml_data

_MODULES = {
    "single_species": "shoalfit.assessments.single.study",
    "multispecies": "shoalfit.assessments.multispecies.study",
}


def load_study(path: Path, data: Path | None = None) -> Study:
    kind = read_toml_data(path).get("kind")
    if not isinstance(kind, str) or kind not in _MODULES:
        problem = "it is missing" if kind is None else f"there is no kind of study called {kind!r}"
        raise key_error(
            path, "kind", problem, "Write " + " or ".join(f'kind = "{name}"' for name in _MODULES)
        )
    return importlib.import_module(_MODULES[kind]).load(path, data)
