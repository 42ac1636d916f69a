"""Reading a saved MizerParams or MizerSim, of any version, into a `SavedModel`."""

import dataclasses
import math
from pathlib import Path

import numpy as np
import pandas as pd

from calibrate.errors import InputError
from calibrate.names import listed, tidy
from shoalfit.sea.gear_tables import GEAR_COLUMNS
from shoalfit.sea.saved.finding import find_model, function_names
from shoalfit.sea.saved.model import (
    BY_SPECIES_AND_SIZE,
    ON_THE_FULL_GRID,
    RECRUITMENT_FUNCTIONS,
    RESOURCE_FUNCTIONS,
    SavedModel,
)
from shoalfit.sea.saved.to_arrays import parts_from
from shoalfit.sea.saved.wrap_around import WRAP_MARK, wrap_effect, wraps_by_effect
from shoalfit.tables import limits
from shoalfit.tables.r_values import NUMERIC, RValue
from shoalfit.tables.text import read_bytes
from spectrum.from_tables import RECRUITMENT_COLUMNS
from spectrum.physiology import Floats

_REPAIR = "Pass the model through validParams() in mizer, and save it again"
_OLDER_COLUMNS = {
    "w_max": "w_inf",
    "R_max": "r_max",
    "interaction_resource": "interaction_p",
    "constant_reproduction": "constant_recruitment",
}
_LEAST_INTAKE = 1e-100  # g/year. It stands for 0, which a run would divide by
_RESOURCE_PARAMS = ("kappa", "lambda", "r_pp", "n", "w_pp_cutoff")


def read_saved_model(path: Path, key: str | None = None) -> SavedModel:
    """The model in an .rds, .rda or .RData file. `key` picks one where there are several."""
    from shoalfit.tables.r_parsing import read_r_objects  # rdata takes long to import

    return saved_model_of(find_model(read_r_objects(read_bytes(path), path), key, path), path)


def saved_model_of(value: RValue, path: Path) -> SavedModel:
    """Check a MizerParams or a MizerSim, and keep what a run and an export need."""
    params = value.attributes.get("params", value)
    recruitment, resource = function_names(params, path)
    species = _species_table(params, recruitment, path)
    gear_names = tuple(map(tidy, params.attribute("catchability").labels(0)))
    limits.check_limit(path, len(gear_names), limits.GEARS, "gears")
    if len(set(gear_names)) < len(gear_names):
        raise InputError(path, "slot 'catchability'", "two gears have the same name", "Rename one in mizer")
    slots = _Slots(params, path)
    if params is not value:
        slots.take_last_state(value)
    saved = SavedModel(
        species=species,
        gears=_gear_table(params),
        gear_names=gear_names,
        arrays=slots.arrays(len(species), gear_names),
        resource_params=_resource_params(params),
        recruitment=RECRUITMENT_FUNCTIONS[recruitment],
        resource_dynamics=RESOURCE_FUNCTIONS[resource],
        predation_diffusion=_is_true(params.attribute("use_predation_diffusion")),
    )
    saved.species.attrs["source"] = path.name
    mark = params.attribute("metadata").named().get(WRAP_MARK)
    effect = wrap_effect(parts_from(dataclasses.replace(saved, kernel_wraps=True)).physiology)
    return dataclasses.replace(
        saved, kernel_wraps=wraps_by_effect(effect, None if mark is None else _is_true(mark))
    )


def _is_true(value: RValue) -> bool:
    return value.kind in NUMERIC and list(value.elements) == [1]


def _resource_params(params: RValue) -> dict[str, float]:
    """They only describe the resource's arrays. Version 1 has them as slots, and some objects have none."""
    given = params.attribute("resource_params").named() or params.attributes
    values = {name: given[name] for name in _RESOURCE_PARAMS if name in given}
    return {
        name: float(value.elements[0])
        for name, value in values.items()
        if value.kind in NUMERIC and len(value) == 1 and math.isfinite(value.elements[0])
    }


def _species_table(params: RValue, recruitment: str, path: Path) -> pd.DataFrame:
    def refusal(problem: str) -> InputError:
        return InputError(path, "slot 'species_params'", problem, _REPAIR)

    table = params.attribute("species_params").frame()
    limits.check_limit(path, len(table), limits.SPECIES, "species")
    if table.empty or "species" not in table or table["species"].isna().any():
        raise refusal("it does not name every species")
    table["species"] = table["species"].map(_as_name).astype(object)
    if table["species"].duplicated().any():
        raise refusal("two species have the same name")
    for column, older in _OLDER_COLUMNS.items():
        if column not in table and older in table:
            table[column] = table[older]
    for column in ("n", "p", "q"):  # slots of their own in version 1
        if column not in table and (slot := params.attribute(column)).kind == "double" and len(slot) == 1:
            table[column] = slot.elements[0]
    for column, default in (("interaction_resource", 1.0), ("R_max", np.inf)):
        table[column] = table[column].fillna(default) if column in table else default
    if recruitment in ("noRDD", "srrNone"):
        table["R_max"] = np.inf

    form = RECRUITMENT_FUNCTIONS[recruitment]
    exponent = ["sheperd_c"] if form == "shepherd" else []
    for column in (
        "alpha",
        "erepro",
        "interaction_resource",
        "w_max",
        RECRUITMENT_COLUMNS[form][0],
        *exponent,
    ):
        if column not in table:
            raise refusal(f"there is no column '{column}'")
        values = table[column] = pd.to_numeric(table[column], errors="coerce").astype(float)
        usable = values > 0 if column in ("R_max", "w_max") else values.between(0, np.inf, inclusive="left")
        if not usable.all():
            raise refusal(
                f"{column} of {listed(table['species'][~usable], 6)} is {values[~usable].iloc[0]:g}"
            )
    return table


def _gear_table(params: RValue) -> pd.DataFrame:
    table = params.attribute("gear_params").frame()
    if "gear_params" not in params.attributes:  # version 1 has each species' gear in the species table
        table = params.attribute("species_params").frame().filter(["species", *GEAR_COLUMNS])
    for column in {"species", "gear"} & set(table):
        table[column] = table[column].map(_as_name).astype(object)
    return table


def _as_name(cell: object) -> str:
    """A species' or gear's name as R shows it. Trait-based models number their species."""
    return tidy(f"{cell:.15g}" if isinstance(cell, float) else str(cell))


class _Slots:
    """An object's arrays, each checked for its shape and its values."""

    def __init__(self, params: RValue, path: Path) -> None:
        self._slots = dict(params.attributes)
        self._path = path
        if "ext_diffusion" not in self._slots and "diffusion" in self._slots:
            self._slots["ext_diffusion"] = self._slots["diffusion"]

    def take_last_state(self, simulation: RValue) -> None:
        """Start from a MizerSim's last time."""
        for slot, by_time in (("initial_n", "n"), ("initial_n_pp", "n_pp"), ("initial_effort", "effort")):
            series = simulation.attribute(by_time)
            if series.kind not in NUMERIC or not len(series):
                raise self._refusal(by_time, "the simulation has no values here")
            names = RValue("character", series.labels(1))
            last = series.elements[series.shape[0] - 1 :: series.shape[0]]
            self._slots[slot] = RValue("double", last, {"names": names})

    def arrays(self, species: int, gear_names: tuple[str, ...]) -> dict[str, Floats]:
        """What `SavedModel.arrays` holds."""
        w_full = self._grid()
        sizes = len(self._slots["w"])
        arrays = {
            "w_full": w_full,
            "w_min_idx": self._read("w_min_idx", species),
            "interaction": self._read("interaction", species, species),
            "catchability": self._read("catchability", len(gear_names), species),
            "selectivity": self._read("selectivity", len(gear_names), species, sizes),
            "initial_effort": self._effort(gear_names),
        }
        if not np.isin(arrays["w_min_idx"], np.arange(1, sizes + 1)).all():
            raise self._refusal("w_min_idx", "an egg size lies off the grid")
        arrays |= {slot: self._read(slot, species, sizes) for slot in BY_SPECIES_AND_SIZE}
        arrays |= {slot: self._read(slot, w_full.size) for slot in ON_THE_FULL_GRID}
        arrays["intake_max"] = np.maximum(arrays["intake_max"], _LEAST_INTAKE)
        for slot in ("ext_encounter", "ext_diffusion"):
            if len(self._slots.get(slot, ())) and (values := self._read(slot, species, sizes)).any():
                arrays[slot] = values
        if len(self._slots.get("pred_kernel", ())) > 1:
            arrays["pred_kernel"] = self._read("pred_kernel", species, sizes, w_full.size)
        elif "rates_funcs" in self._slots:  # mizer itself discards a version 1 object's transform
            half = self._read("ft_pred_kernel_e", species, w_full.size)[:, : w_full.size // 2 + 1]
            arrays["ft_pred_kernel_e"] = np.array([half.real, half.imag])
        return arrays

    def _refusal(self, slot: str, problem: str) -> InputError:
        return InputError(self._path, f"slot '{slot}'", problem, _REPAIR)

    def _read(self, slot: str, *shape: int) -> Floats:
        value = self._slots.get(slot)
        if value is None or value.kind not in (("complex",) if slot.startswith("ft_") else NUMERIC):
            raise self._refusal(slot, "it is missing, or does not hold numbers")
        if len(value) != math.prod(shape) or (len(value.shape) == len(shape) and value.shape != shape):
            raise self._refusal(slot, f"its dimensions are {value.shape}, where the model's are {shape}")
        array = np.ascontiguousarray(np.reshape(value.elements, shape, order="F"))
        if slot in ("rr_pp", "cc_pp"):  # balancing a resource gives 0/0 where there is none
            array = np.where(np.isnan(array) & (self._read("initial_n_pp", *shape) == 0), 0.0, array)
        if slot == "initial_n":  # the rounding of a Fourier transform can leave a trace below 0
            grams = array * self._slots["w"].elements ** 2
            array = np.where(grams > -1e-12 * grams.max(axis=1, keepdims=True), np.maximum(array, 0), array)
        if (np.isnan(array) if slot == "intake_max" else ~np.isfinite(array)).any():
            raise self._refusal(slot, "it holds NA, NaN or Inf")
        if slot not in ("ext_encounter", "ft_pred_kernel_e", "mu_b", "metab") and (array < 0).any():
            raise self._refusal(slot, "it holds a negative number")
        return array

    def _grid(self) -> Floats:
        w, w_full = (self._read(slot, len(self._slots.get(slot, ()))) for slot in ("w", "w_full"))
        limits.check_limit(self._path, w.size, limits.SIZE_BINS, "size bins")
        limits.check_limit(self._path, w_full.size, 10 * limits.SIZE_BINS, "size bins for the resource")
        if not 3 <= w.size <= w_full.size or not np.allclose(w_full[-w.size :], w, rtol=1e-9, atol=0):
            raise self._refusal("w", "the fish's sizes are not the last of the resource's")
        if not (
            w_full[0] > 0 and w[1] > w[0] and np.allclose(w_full[1:], w_full[:-1] * w[1] / w[0], 1e-8, 0)
        ):
            raise self._refusal("w_full", "the sizes are not evenly spaced on a log scale")
        return w_full

    def _effort(self, gear_names: tuple[str, ...]) -> Floats:
        """By gear. mizer takes NA, and a gear that is not named, as 0."""
        saved = self._slots.get("initial_effort")
        if saved is None or saved.kind not in NUMERIC:
            return np.zeros(len(gear_names))
        names = list(map(tidy, saved.attribute("names").strings())) or gear_names
        by_name = dict(zip(names, saved.elements, strict=False))
        effort = np.array([by_name.get(gear, 0.0) for gear in gear_names], float)
        if (effort < 0).any() or np.isinf(effort).any():
            raise self._refusal("initial_effort", "it holds a negative or infinite number")
        return np.nan_to_num(effort)
