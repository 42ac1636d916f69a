"""What a command may be given as its model: a TOML file, a saved mizer model, or a tuned model's folder."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError

from calibrate.errors import InputError
from shoalfit.sea.model_section import ModelSection
from shoalfit.sea.saved.tuned_folder import is_tuned_folder
from shoalfit.sea.sea_tables import SeaTables, read_sea

R_SUFFIXES = (".rds", ".rda", ".rdata")


def is_saved_model(path: Path) -> bool:
    """Whether `path` is named as an R file is, or is a folder that `shoalfit steady` wrote."""
    return path.suffix.lower() in R_SUFFIXES or is_tuned_folder(path)


def read_saved_sea(path: Path, object: str | None = None, per: str | None = None) -> SeaTables:
    """A saved or tuned model alone, to be run from its saved state. `object` picks one of several."""
    section = ModelSection.model_validate({"mizer_params": path, "spin_up": "saved"})
    return read_sea(with_options(section, object=object, per=per))


def with_options(section: ModelSection, **options: Any) -> ModelSection:
    """The section with a command's options, where they are given, in place of its keys."""
    given = {key: value for key, value in options.items() if value is not None}
    try:
        return ModelSection.model_validate(section.model_dump(by_alias=True) | given) if given else section
    except ValidationError as error:
        first = error.errors()[0]
        option = first["loc"][0] if first["loc"] else first["ctx"]["key"]
        raise InputError(f"--{option}", None, first["msg"], "Correct the option, or leave it out") from None
