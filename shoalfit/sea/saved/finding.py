"""Finding the mizer model in an R file, and refusing one that needs its author's own R code."""

from pathlib import Path

from calibrate.errors import InputError
from calibrate.names import listed, quoted
from shoalfit.sea.saved.model import RECRUITMENT_FUNCTIONS, RESOURCE_FUNCTIONS
from shoalfit.tables.r_values import NULL, RValue

# Slots that must be empty, and what they hold.
_OWN_CODE = {
    "extensions": "the extension package",
    "other_dynamics": "its own R function for the component",
    "other_encounter": "its own R function for food from",
    "other_mort": "its own R function for mortality from",
}


def _is_model(value: RValue) -> bool:
    params = value.attributes.get("params", value)
    return params.kind == "S4" and "species_params" in params.attributes


def find_model(objects: dict[str, RValue], key: str | None, path: Path) -> RValue:
    """The MizerParams or MizerSim that `key` names, or the only one in the file.

    A model in a list goes by its name there, or else by its number from 1.
    """
    models = {}
    for name, value in objects.items():
        if _is_model(value):
            models[name] = value
        elif value.kind == "list":
            names = dict(enumerate(value.attribute("names").strings(), start=1))
            for number, item in enumerate(value.elements, start=1):
                if _is_model(item):
                    models[f"{name}${names.get(number) or number}".removeprefix("$")] = item
    if not models:
        fix = 'Save one in R with saveRDS(params, "params.rds")'
        raise InputError(path, None, "this is not a MizerParams object or a MizerSim, and holds none", fix)
    if key is None and len(models) == 1:
        return next(iter(models.values()))
    if key in models:
        return models[key]
    if list(models) == [""]:
        raise InputError(path, None, "it holds one model, which has no name", "Leave out `object`")
    problem = f"it holds {len(models)} models" if key is None else f"it holds no model {quoted(key)}"
    fix = f'Pick one of {listed(models)} with --object NAME, or with object = "NAME" under [model]'
    raise InputError(path, None, problem, fix)


def _needs(path: Path, slot: str, what: str) -> InputError:
    problem = f"the model needs {what}, and shoalfit runs no R code"
    return InputError(path, f"slot '{slot}'", problem, "Run this model in mizer: without that it is another")


def _function_name(value: RValue, slot: str, path: Path) -> str:
    if value.kind != "character" or len(value) != 1:
        problem = "it does not name a function, as happens in models from before mizer 2"
        fix = "If the function is mizer's own, pass the model through validParams() and save it again"
        raise InputError(path, f"slot '{slot}'", problem, fix)
    return value.strings()[0]


def function_names(params: RValue, path: Path) -> tuple[str, str]:
    """The names of the recruitment and resource functions. Refuses any that is not mizer's own."""
    if params.classes != ["MizerParams"]:
        raise _needs(path, "class", f"the R package that defines its class {listed(params.classes)}")
    is_version_1 = "rates_funcs" not in params.attributes
    unstructured = {"resource_dynamics": "its own R function for the resource"} if is_version_1 else {}
    for slot, what in (_OWN_CODE | unstructured).items():
        if len(held := params.attribute(slot)):
            raise _needs(path, slot, f"{what} {listed(held.attribute('names').strings() or held.strings())}")

    functions = params.attribute("rates_funcs").named()
    for rate, function in functions.items():
        name = _function_name(function, "rates_funcs", path)
        if rate != "RDD" and name != f"mizer{rate}":
            raise _needs(path, "rates_funcs", f"the R function {name} for the rate {rate}")
    slot = "srr" if is_version_1 else "rates_funcs"
    recruitment = _function_name(
        params.attribute(slot) if is_version_1 else functions.get("RDD", NULL), slot, path
    )
    if recruitment not in RECRUITMENT_FUNCTIONS:
        raise _needs(path, slot, f"the R function {recruitment} for recruitment")
    slot = "plankton_dynamics" if is_version_1 else "resource_dynamics"
    resource = _function_name(params.attribute(slot), slot, path)
    if resource not in RESOURCE_FUNCTIONS:
        raise _needs(path, slot, f"the R function {resource} for the resource")

    for option, value in params.attribute("second_order_w").named().items():
        if value.strings() != ["upwind"] if value.kind == "character" else any(value.elements):
            problem = (
                f"the model uses a second-order scheme ({option}), and shoalfit has only the first-order one"
            )
            raise InputError(path, "slot 'second_order_w'", problem, "Run this model in mizer")
    return recruitment, resource
