"""A model as the MizerParams object of mizer 3.2.1, with every slot as mizer itself lays it out."""

import colorsys
import time
from collections.abc import Iterable
from importlib import metadata

import numpy as np

from shoalfit.sea.saved.from_arrays import ForMizer
from shoalfit.sea.saved.model import (
    BY_SPECIES_AND_SIZE,
    ON_THE_FULL_GRID,
    RATE_FUNCTIONS,
    RECRUITMENT_FUNCTIONS,
    ZERO_IF_ABSENT,
    SavedModel,
)
from shoalfit.sea.saved.to_arrays import parts_from
from shoalfit.sea.saved.wrap_around import WRAP_MARK
from shoalfit.tables.r_values import NULL, RValue, r_array, r_frame, r_list, r_strings, r_vector
from spectrum.physiology import Physiology

_MIZER_VERSION = (3, 2, 1)
_EMPTY_LISTS = ("other_dynamics", "other_params", "other_encounter", "other_mort", "initial_n_other")
_OTHER_LINES = {
    "Resource": "green",
    "Total": "black",
    "Background": "grey",
    "Fishing": "red",
    "External": "grey",
}
_COMMENT = "Set by shoalfit. The parameter tables do not give these values."


def mizer_params(exported: ForMizer, description: str) -> RValue:
    """The S4 object. `description` goes into its metadata."""
    model = exported.model
    body = parts_from(model).physiology
    slots = _bookkeeping(model, description) | _arrays(model, body) | _kernels(model, body) | _tables(model)
    for slot in exported.marked:
        slots[slot] = slots[slot].with_attributes(comment=r_strings([_COMMENT]))
    slots["class"] = r_strings(["MizerParams"]).with_attributes(package=r_strings(["mizer"]))
    return RValue("S4", (), slots)


def size_labels(weights: Iterable[float]) -> list[str]:
    """To three digits, as R prints them: in scientific notation only where that is shorter."""
    rounded = [float(f"{weight:.3g}") for weight in weights]
    return [
        min(
            np.format_float_positional(weight, trim="-"),
            np.format_float_scientific(weight, trim="-"),
            key=len,
        )
        for weight in rounded
    ]


def _bookkeeping(model: SavedModel, description: str) -> dict[str, RValue]:
    species = list(model.species["species"])
    now = r_vector(time.time()).with_attributes(
        **{"class": r_strings(["POSIXct", "POSIXt"])}, tzone=r_strings([""])
    )
    version_class = {"class": r_strings(["package_version", "numeric_version"])}
    recruitment = next(name for name, form in RECRUITMENT_FUNCTIONS.items() if form == model.recruitment)
    functions = {rate: f"mizer{rate}" for rate in RATE_FUNCTIONS} | {"RDD": recruitment}
    colours = dict(zip(species, _colours(len(species)), strict=True)) | _OTHER_LINES
    about = {
        "description": r_strings([f"{description} Written by shoalfit {metadata.version('shoalfit')}."]),
        WRAP_MARK: r_vector(model.kernel_wraps, "logical"),
    }
    return {
        "metadata": r_list(about),
        "mizer_version": RValue("list", [r_vector(_MIZER_VERSION, "integer")], version_class),
        "extensions": r_strings([]),
        "time_created": now,
        "time_modified": now,
        **{slot: r_list({}) for slot in _EMPTY_LISTS},
        "rates_funcs": r_list({rate: r_strings([name]) for rate, name in functions.items()}),
        "resource_dynamics": r_strings([f"resource_{model.resource_dynamics}"]),
        "resource_params": r_list({name: r_vector(value) for name, value in model.resource_params.items()}),
        "use_predation_diffusion": r_vector(model.predation_diffusion, "logical"),
        "second_order_w": r_list({"flux": r_strings(["upwind"]), "bin_average": r_vector(False, "logical")}),
        "A": r_vector(np.ones(len(species))),
        "linecolour": r_strings(colours.values(), names=colours),
        "linetype": r_strings(["solid"] * len(colours), names=colours),
    }


def _colours(count: int) -> list[str]:
    """Hues a golden section apart, which keeps neighbours distinct however many there are."""
    shades = (
        colorsys.hls_to_rgb(position * 0.618 % 1, 0.35 + 0.1 * (position % 3), 0.7)
        for position in range(count)
    )
    return ["#" + "".join(f"{round(255 * part):02x}" for part in shade) for shade in shades]


def _arrays(model: SavedModel, body: Physiology) -> dict[str, RValue]:
    arrays, grid = model.arrays, body.grid
    species = list(model.species["species"])
    by_size = {"sp": species, "w": size_labels(grid.w)}
    resource_sizes = size_labels(grid.w_full)
    return {
        "w": r_vector(grid.w),
        "dw": r_vector(grid.dw),
        "w_full": r_vector(grid.w_full),
        "dw_full": r_vector(grid.dw_full),
        "sc": r_vector(grid.w),
        "w_min_idx": r_vector(arrays["w_min_idx"], names=species),
        **{
            slot: r_array(arrays.get(slot, np.zeros_like(body.psi)), by_size)
            for slot in BY_SPECIES_AND_SIZE | ZERO_IF_ABSENT
        },
        **{slot: r_vector(arrays[slot], names=resource_sizes) for slot in ON_THE_FULL_GRID},
        "interaction": r_array(arrays["interaction"], {"predator": species, "prey": species}),
        "selectivity": r_array(arrays["selectivity"], {"gear": model.gear_names, **by_size}),
        "catchability": r_array(arrays["catchability"], {"gear": model.gear_names, "sp": species}),
        "initial_effort": r_vector(arrays["initial_effort"], names=model.gear_names),
    }


def _kernels(model: SavedModel, body: Physiology) -> dict[str, RValue]:
    species, grid = list(model.species["species"]), body.grid
    by_frequency = {"sp": species, "k": [str(k) for k in range(1, grid.w_full.size + 1)]}
    by_prey = r_array(np.fft.fft(body.kernel), by_frequency, "complex")
    mirrored = body.kernel[:, -np.arange(grid.w_full.size)]
    can_be_eaten = grid.w_full < model.species["w_max"].to_numpy()[:, None]
    whole = r_vector(np.nan, "logical").with_attributes(dim=r_vector(1, "integer"))
    if "pred_kernel" in model.arrays:
        axes = {"sp": species, "w_pred": size_labels(grid.w), "w_prey": size_labels(grid.w_full)}
        whole = r_array(model.arrays["pred_kernel"], axes)
    return {
        "pred_kernel": whole,
        "ft_pred_kernel_e": by_prey,
        "ft_pred_kernel_d": by_prey,
        "ft_pred_kernel_p": r_array(np.fft.fft(mirrored), by_frequency, "complex"),
        "ft_mask": r_vector(can_be_eaten, "logical").with_attributes(
            dim=r_vector(can_be_eaten.shape, "integer"), dimnames=RValue("list", [r_strings(species), NULL])
        ),
    }


def _tables(model: SavedModel) -> dict[str, RValue]:
    species = model.species["species"]
    fisheries = model.gears["species"] + ", " + model.gears["gear"]
    return {
        "species_params": r_frame(model.species, species, ["species_params"]),
        # If this differed, the user's next change to any column would bring its old values back.
        "given_species_params": r_frame(model.species, species, ["given_species_params", "species_params"]),
        "gear_params": r_frame(model.gears, fisheries, ["gear_params"]),
    }
