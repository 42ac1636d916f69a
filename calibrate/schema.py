"""The base of every group of settings, whether it comes from a file or from keywords."""

import re
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationInfo, model_validator
from pydantic_core import PydanticCustomError

from calibrate.names import listed, nearest


def invalid(problem: str, fix: str, key: str | None = None) -> PydanticCustomError:
    """What a validator raises. `key` points below the field or section that is being validated."""
    return PydanticCustomError("invalid", "{problem}. {fix}", {"problem": problem, "fix": fix, "key": key})


class Section(BaseModel):
    """A table of a TOML file. It refuses unknown keys, nan and inf, and true or false for a number."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, populate_by_name=True)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: Any, info: ValidationInfo) -> Any:
        if not isinstance(data, dict):
            return data
        fields = {field.alias or name: field for name, field in cls.model_fields.items()}
        if info.context and info.context.get("from_keywords"):
            data = cls._spelt_as_in_a_file(data)
        for key, value in data.items():
            if key in fields:
                if isinstance(value, bool) and not re.search(
                    "bool|Any|True|False", str(fields[key].annotation)
                ):
                    raise invalid("it cannot be true or false", "Give a value", key)
            # Python's spelling of a key (lambda_) is for code, not for files.
            elif cls.model_config["extra"] == "forbid" and (info.context or key not in cls.model_fields):
                close = nearest(key, fields)
                fix = f"Write '{close}' if that is meant" if close else "Remove it or move it to its section"
                raise invalid("this key is unknown", f"{fix}; the keys here are {listed(fields, 40)}", key)
        return data

    @classmethod
    def _spelt_as_in_a_file(cls, keywords: dict[str, Any]) -> dict[str, Any]:
        """Keywords may say `table` for `file`, and use Python's spelling of a key, such as `lambda_`."""
        spellings = {name: field.alias for name, field in cls.model_fields.items() if field.alias}
        if "file" in cls.model_fields and "table" not in cls.model_fields:
            spellings["table"] = "file"
        for written, key in spellings.items():
            if written != key and written in keywords and key in keywords:
                raise invalid(f"it means the same as '{key}'", "Give one of the two", written)
        return {spellings.get(written, written): value for written, value in keywords.items()}
