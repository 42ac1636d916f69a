"""TOML files to validated settings, with errors that name the line, the key and the fix."""

import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ValidationError,
    ValidationInfo,
)
from pydantic_core import ErrorDetails

from calibrate.errors import InputError
from calibrate.names import nearest, quoted
from calibrate.schema import invalid
from shoalfit.tables import limits
from shoalfit.tables.in_memory import held_keywords, held_table, keyword_name
from shoalfit.tables.text import read_text

Schema = TypeVar("Schema", bound=BaseModel)
Key = tuple[str | int, ...]


def _locate(path: Path, info: ValidationInfo) -> Path:
    if not info.context:  # built in code, not read from a file
        return path
    if held_table(path) is not None:
        info.context["tables_used"].add(path)
        return path
    written = str(path)
    if written == ".":
        return Path(info.context["folder"])
    if re.search(r"[\x00-\x1f]", written):
        raise invalid(f"the path {written!r} holds a backslash escape", "Write paths with forward slashes")
    try:
        for spelling in (written, written.strip().replace("\\", "/")):
            found: Path = info.context["folder"] / Path(spelling).expanduser()
            if found.exists():
                return found
        beside = [entry.name for entry in found.parent.iterdir()] if found.parent.is_dir() else []
    except (OSError, RuntimeError) as error:
        raise invalid(f"{quoted(written)} cannot be reached ({error})", "Check the path") from None
    close = nearest(found.name, beside, cutoff=0.8)
    fix = f"Write '{close}' if that is meant" if close else "Correct the path"
    start = info.context["folder"] if info.context["from_keywords"] else "this file"
    raise invalid(f"{found} does not exist", f"{fix}; paths are relative to {start}")


def _not_blank(written: object) -> object:
    if isinstance(written, str) and not written.strip():
        raise invalid("the path is empty", "Give a path, or remove the key")
    return written


InputPath = Annotated[Path, BeforeValidator(_not_blank), AfterValidator(_locate)]
"""An existing file or folder, named relative to the TOML file. The validated path is absolute.

Among keywords it may be a DataFrame. The path is then on no disk, but `open_table` and `read_text` read it.
"""


def _note_table(name: str, info: ValidationInfo) -> str:
    if info.context and held_table(name) is not None:
        info.context["tables_used"].add(Path(name))
    return name


TableName = Annotated[str, AfterValidator(_note_table)]
"""The name of a file that its reader looks for itself, or of a DataFrame among keywords."""


def read_toml_data(path: str | Path) -> dict[str, Any]:
    """The file's keys and values, unchecked."""
    return _parse(read_text(path, limits.TOML_BYTES), path)


def read_toml(path: str | Path, schema: type[Schema]) -> Schema:
    """The settings of a TOML file, or of the keywords that `path` stands for, checked against `schema`."""
    data = read_toml_data(path)
    keywords = held_keywords(path)
    tables_used: set[Path] = set()
    context = {
        "folder": Path(path).absolute().parent,
        "from_keywords": keywords is not None,
        "tables_used": tables_used,
    }
    try:
        settings = schema.model_validate(data, context=context)
    except ValidationError as error:
        key, problem, fix = _explain(error.errors(), data)
        raise InputError(path, _place(path, key), problem, fix) from None
    for table in keywords.tables if keywords else ():
        if table not in tables_used:
            problem = "a DataFrame can only stand where a table's file can"
            raise InputError(path, f"keyword {table}", problem, "Give plain values, lists or dicts here")
    return settings


def key_error(path: str | Path, key: str, problem: str, fix: str) -> InputError:
    """An error about a dotted `key`, with its line, for checks that need more than the file itself."""
    return InputError(path, _place(path, tuple(key.split("."))), problem, fix)


def _parse(text: str, path: str | Path) -> dict[str, Any]:
    # Text copied from a web page brings no-break spaces and code fences with it.
    pasted = re.sub(r"(?m)^```\w*$", "", re.sub("[\u00a0\u202f\u3000\u200b]", " ", text))
    for attempt in (text, pasted):
        try:
            data = tomllib.loads(attempt)
        except (ValueError, RecursionError) as error:
            reason = str(error)
            continue
        if not data:
            raise InputError(path, None, "the file has no settings", "Start from one of `shoalfit example`")
        return data
    lines = text.rstrip("\n").split("\n")
    at = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", reason)
    number = min(int(at[1]), len(lines)) if at and at[1] else len(lines)
    line = lines[number - 1].strip()
    problem = f"{quoted(line)} is not valid TOML ({reason[: at.start() if at else 80].lower()})"
    raise InputError(path, f"line {number}", problem, _syntax_fix(line, reason))


def _syntax_fix(line: str, reason: str) -> str:
    if "overwrite" in reason or "twice" in reason:
        return "Give each key and each section once"
    fixes = {
        r"\\": "Write paths with forward slashes",
        "[“”‘’]": 'Use straight quotation marks (")',
        r"=\s*-?\d+,\d": "Write numbers with a decimal point and no thousands separator",
        r"=\s*-?\.\d": "Put a zero before the decimal point",
        r"=\s*[\d.]+\s*[-+*/^]\s*\d": "Write the result as a decimal number",
        r"=\s*(TRUE|FALSE|True|False)\b": "Write true and false in lower case",
        r"^[\w.-]+ +[\w .-]+=": 'Put a key that has spaces in quotation marks: "Blue whiting" = ...',
    }
    general = "Write key = value, with text in quotation marks"
    return next((fix for pattern, fix in fixes.items() if re.search(pattern, line)), general)


def _key(error: ErrorDetails, data: Any) -> Key:
    """The error's location as keys of the file, without pydantic's labels for the members of a union."""
    key: list[str | int] = []
    for part in error["loc"]:
        if (isinstance(data, dict) and part in data) or (
            isinstance(data, list) and isinstance(part, int) and part < len(data)
        ):
            key.append(part)
            data = data[part]  # type: ignore[index]
    if error["type"] == "missing":
        key.append(error["loc"][-1])
    elif error["type"] == "invalid" and error["ctx"]["key"]:
        key.append(error["ctx"]["key"])
    return tuple(key)


def _explain(errors: list[ErrorDetails], data: dict[str, Any]) -> tuple[Key, str, str]:
    # Of a union's members, the one that got furthest into the value is the one that was meant.
    keys = [_key(error, data) for error in errors]
    key = max((key for key in keys if key[: len(keys[0])] == keys[0]), key=len)
    here = [error for error, its_key in zip(errors, keys, strict=True) if its_key == key]
    for error in here:
        if error["type"] == "invalid":
            words = "".join(
                f". Or write {e['ctx']['expected']}" for e in here if e["type"] == "literal_error"
            )
            return key, error["ctx"]["problem"], error["ctx"]["fix"] + words
        if error["type"] in ("value_error", "assertion_error"):
            problem, _, fix = str(error["ctx"]["error"]).partition(". ")
            return key, problem, fix or "Correct it"
        if error["type"] == "missing":
            return key, "it is required but missing", "Add it"
        if error["type"] == "extra_forbidden":
            return key, "this key is unknown", "Remove it"
    wanted = " or ".join(dict.fromkeys(_wanted(error) for error in here))
    return key, f"{quoted(here[0]['input'])} is not allowed", wanted.replace(" or It should be", " or")


def _wanted(error: ErrorDetails) -> str:
    if error["type"] in ("model_type", "dict_type", "model_attributes_type"):
        return "It should be a table of keys, such as a [section]"
    if error["type"] == "path_type":
        return "It should be a path in quotation marks"
    return re.sub(r", (unable to parse|got a) .*", "", error["msg"]).replace("Input", "It", 1)


def _place(path: str | Path, key: Key) -> str | None:
    if not key:
        return None
    if held_keywords(path):
        return f"keyword {keyword_name(key)}"
    dotted = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in key)
    lines = _key_lines(read_text(path))
    line = next((lines[key[:end]] for end in range(len(key), 0, -1) if key[:end] in lines), None)
    return f"{f'line {line}, ' if line else ''}key {quoted(dotted.removeprefix('.'))}"


def _key_lines(text: str) -> dict[Key, int]:
    """The line of each key and section. tomllib keeps no positions."""

    def parts(dotted: str) -> Key:
        return tuple(part.strip("\"'") for part in re.findall(r"\"[^\"]*\"|'[^']*'|[\w-]+", dotted))

    lines: dict[Key, int] = {}
    entries: dict[Key, int] = {}  # the latest entry of each [[array of tables]]
    section: Key = ()
    for number, line in enumerate(text.split("\n"), 1):
        if heading := re.fullmatch(r"\s*(\[\[?)([^\[\],]+)\]\]?\s*(#.*)?", line):
            *parents, last = parts(heading[2]) or ("",)
            section = ()
            for parent in parents:
                section += (parent,)
                section += (entries[section],) if section in entries else ()
            section += (last,)
            if heading[1] == "[[":
                entries[section] = entries.get(section, -1) + 1
                section += (entries[section],)
            key = section
        elif assignment := re.match(r"([^=#{]+)=", line):
            key = section + parts(assignment[1])
        else:
            continue
        for end in range(1, len(key) + 1):
            lines.setdefault(key[:end], number)
    return lines
