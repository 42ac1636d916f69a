"""Describes the public names, commands and TOML keys as plain values, so that releases can be compared.

tests/released/interface-VERSION.json holds `describe(...)` of each release.
"""

import dataclasses
import importlib
import inspect
import typing

import pydantic
import typer.main

PACKAGES = ("spectrum", "calibrate", "assess", "calibrate.workers", "assess.engine")
REQUIRED = "(required)"


def describe(app, schemas):
    """`app` is the command line. `schemas` holds the class of each kind of TOML file."""
    names = {"calibrate.options.WorkerOptions": importlib.import_module("calibrate.options").WorkerOptions}
    for package in PACKAGES:
        module = importlib.import_module(package)
        names |= {f"{package}.{name}": getattr(module, name) for name in module.__all__}
    return {
        "names": {key: value for name, item in names.items() for key, value in _members(name, item).items()},
        "commands": {name: _options(each) for name, each in typer.main.get_command(app).commands.items()},
        "keys": {
            key: value for kind, schema in schemas.items() for key, value in _keys(kind, schema).items()
        },
    }


def _members(name, item):
    """The parameters of `item` and of each of its public methods. What cannot be called has None."""
    found = {name: _parameters(item)}
    if inspect.isclass(item) and item.__module__.split(".")[0] in PACKAGES:
        fields = [field.name for field in dataclasses.fields(item)] if dataclasses.is_dataclass(item) else []
        found |= {f"{name}.{field}": None for field in fields}
        for member, value in inspect.getmembers(item):
            if not member.startswith("_"):
                found[f"{name}.{member}"] = _parameters(value) if inspect.isfunction(value) else None
    return found


def _parameters(item):
    try:
        parameters = inspect.signature(item).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        {
            "name": each.name,
            "kind": each.kind.name,
            "default": REQUIRED if each.default is each.empty else repr(each.default),
        }
        for each in parameters
    ]


def _options(command):
    described = {}
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        details = {
            "default": REQUIRED if each.required else repr(each.default),
            "values": each.nargs,
            "repeats": each.multiple,
            "lowest": each.min,
            "highest": each.max,
        }
        flags = (
            [f"argument {arguments.index(each) + 1}"]
            if each in arguments
            else each.opts + each.secondary_opts
        )
        described |= dict.fromkeys(flags, details)
    return described


def _keys(prefix, annotation):
    """Each dotted key below a section, with its default. Names that users choose are left out of the key."""
    if not (typing.get_origin(annotation) is None and inspect.isclass(annotation)):
        return {k: v for inner in typing.get_args(annotation) for k, v in _keys(prefix, inner).items()}
    if not issubclass(annotation, pydantic.BaseModel):
        return {}
    if "kind" in annotation.model_fields:
        prefix += f"[{'|'.join(map(str, typing.get_args(annotation.model_fields['kind'].annotation)))}]"
    found = {}
    for name, field in annotation.model_fields.items():
        key = f"{prefix}.{field.alias or name}"
        is_plain = isinstance(field.default, int | float | str)
        found[key] = REQUIRED if field.is_required() else field.default if is_plain else None
        found |= _keys(key, field.annotation)
    return found
