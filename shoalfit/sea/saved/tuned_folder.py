"""The file in which `shoalfit steady` keeps a tuned model."""

import json
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from calibrate.errors import InputError
from calibrate.store.result_files import write_file
from shoalfit.sea.saved.model import Per, SavedModel
from shoalfit.tables import limits
from shoalfit.tables.text import read_bytes

TUNED_FILE = "tuned_model.json"
_FORMAT = "shoalfit tuned model"
_VERSION = 1


class TunedModel(NamedTuple):
    """A model with its steady state and effort, and the two settings that a mizer object cannot hold."""

    model: SavedModel
    dt: float
    per: Per | None


def is_tuned_folder(path: Path) -> bool:
    """Whether `path` is a folder that `shoalfit steady` wrote, or the model's file in one."""
    return path.name == TUNED_FILE or (path / TUNED_FILE).is_file()


def write_tuned_model(tuned: TunedModel, folder: Path) -> None:
    """Write the file whole, or not at all."""
    stored = {
        "format": _FORMAT,
        "format_version": _VERSION,
        "software": f"shoalfit {metadata.version('shoalfit')}",
        "dt": tuned.dt,
        "per": tuned.per,
        "model": tuned.model.to_dict(),
    }
    write_file(folder / TUNED_FILE, json.dumps(stored, allow_nan=False).encode())


def read_tuned_model(path: Path) -> TunedModel:
    """The model in such a folder or file."""
    file = path / TUNED_FILE if path.is_dir() else path
    content = read_bytes(file, limits.UNPACKED_BYTES)
    try:
        stored = json.loads(content)
        if stored["format"] != _FORMAT:
            raise ValueError(stored["format"])
        if stored["format_version"] > _VERSION:
            problem = f"its format, version {stored['format_version']}, is from a newer shoalfit"
            raise InputError(file, None, problem, "Upgrade shoalfit")
        tuned = TunedModel(SavedModel.from_dict(stored["model"]), stored["dt"], stored["per"])
    except (ValueError, KeyError, TypeError, IndexError, RecursionError):
        raise InputError(file, None, "the file is damaged", "Run `shoalfit steady` again") from None
    tuned.model.species.attrs["source"] = file.parent.name
    return tuned
