"""Saving models in an .rds file for mizer."""

from collections.abc import Sequence
from pathlib import Path

from calibrate.errors import InputError
from calibrate.store.result_files import make_folder, write_file
from shoalfit.sea.saved.from_arrays import ForMizer
from shoalfit.sea.saved.writing import mizer_params
from shoalfit.tables.r_values import RValue
from shoalfit.tables.r_writing import rds_bytes


def check_destination(file: Path) -> None:
    """Call this before long work, so that a wrong name costs nothing."""
    if file.suffix.lower() != ".rds" or file.is_dir():
        raise InputError(file, None, "this is not the name of an .rds file", "Give one, such as params.rds")
    make_folder(file.parent)


def write_rds(models: ForMizer | Sequence[ForMizer], description: str, file: Path) -> None:
    """Write one MizerParams, or a list of them."""
    if isinstance(models, ForMizer):
        value = mizer_params(models, description)
    else:
        value = RValue("list", [mizer_params(model, description) for model in models])
    write_file(file, rds_bytes(value))


def time_step_notes(dt: float) -> list[str]:
    """A mizer model has no time step of its own, and project() takes 0.1."""
    return (
        [] if dt == 0.1 else [f"A mizer model does not hold its time step. Use project(params, dt = {dt:g})."]
    )
