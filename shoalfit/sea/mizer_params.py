"""Import of a saved MizerParams object.

mizer runs on the object's arrays, which users may have changed since its tables made them. So the model is
built from the tables, and each array is compared with ours: a difference is a feature that we lack.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import spectrum
from calibrate.errors import InputError
from calibrate.names import Names, listed
from shoalfit.sea.gear_tables import read_gears
from shoalfit.sea.species_table import read_species
from shoalfit.tables import limits
from shoalfit.tables.cells import Sheet
from shoalfit.tables.r_files import is_r_file, parse_rds, table_rows
from shoalfit.tables.table import Table
from shoalfit.tables.text import read_bytes

_TOLERANCE = 1e-8

# Slots that must be empty, or all zero.
_UNUSED = {
    "extensions": "extension packages",
    "other_dynamics": "other ecosystem components",
    "other_encounter": "extra sources of food",
    "other_mort": "extra sources of mortality",
    "ext_encounter": "external encounter (food from outside the model)",
    "ext_diffusion": "external diffusion",
    "use_predation_diffusion": "predation diffusion",
    "pred_kernel": "a feeding kernel given as an array",
}
_CHECKED_OTHERWISE = {
    *("species_params", "gear_params", "interaction", "resource_params", "resource_dynamics", "rates_funcs"),
    *("second_order_w", "w", "w_full", "w_min_idx", "maturity", "psi", "intake_max", "search_vol"),
    *("metab", "mu_b", "ft_pred_kernel_e", "selectivity", "catchability", "rr_pp", "cc_pp"),
    *("initial_n", "initial_n_pp", "initial_effort"),
}
# These follow from the slots above, or describe the object without entering its dynamics.
_WITHOUT_EFFECT = {
    *("dw", "dw_full", "ft_pred_kernel_p", "ft_pred_kernel_d", "ft_mask", "given_species_params"),
    *("other_params", "initial_n_other", "sc", "A", "linecolour", "linetype", "class"),
    *("metadata", "mizer_version", "time_created", "time_modified"),
}


class Imported(NamedTuple):
    species: pd.DataFrame
    interaction: pd.DataFrame
    gears: pd.DataFrame
    settings: spectrum.Settings


def read_mizer_params(path: Path, notes: list[str]) -> Imported:
    content = read_bytes(path)
    saved = parse_rds(content, path) if is_r_file(content) else None
    return import_params(vars(saved) if hasattr(saved, "species_params") else {}, path, notes)


def import_params(slots: dict[str, Any], path: Path, notes: list[str]) -> Imported:
    if not slots:
        fix = 'Save one with saveRDS(params, "params.rds"); for a MizerSim, save getParams(sim)'
        raise InputError(path, None, "this is not a MizerParams object", fix)
    try:
        _refuse_other_dynamics(slots, path)
        imported = _tables(slots, path, notes)
        _compare_arrays(slots, _model(imported), path)
    except (KeyError, IndexError, TypeError) as error:
        problem = f"the object is not laid out as expected ({error}), and may be from an old mizer"
        raise InputError(path, None, problem, "Pass it through validParams() and save it again") from error
    notes.append(
        f"{path.name}: the abundances and effort saved in it (initial_n, initial_n_pp, initial_effort) are "
        "not used. Runs begin with the spin-up, from the standard start."
    )
    return imported


def _lacking(path: Path, slot: str, feature: str) -> InputError:
    fix = "Take it out in mizer and save again, or export the species, interaction and gear tables instead"
    return InputError(path, f"slot '{slot}'", f"shoalfit does not model {feature}", fix)


def _in_use(value: Any) -> bool:
    if isinstance(value, list | dict):
        return len(value) > 0
    values = pd.Series(np.ma.compressed(np.ma.asanyarray(value))).dropna()
    return bool(values.astype(bool).any())


def _refuse_other_dynamics(slots: dict[str, Any], path: Path) -> None:
    for slot, value in slots.items():
        if slot not in _CHECKED_OTHERWISE | _WITHOUT_EFFECT and _in_use(value):
            raise _lacking(path, slot, _UNUSED.get(slot, "what this slot holds"))
    for rate, (function, *_) in slots["rates_funcs"].items():
        usual = ("BevertonHoltRDD", "noRDD") if rate == "RDD" else (f"mizer{rate}",)
        if function not in usual:
            raise _lacking(path, "rates_funcs", f"the function {function} for the rate {rate}")
    if (dynamics := slots["resource_dynamics"][0]) != "resource_semichemostat":
        raise _lacking(path, "resource_dynamics", f"the resource dynamics {dynamics}")
    scheme = slots.get("second_order_w", {})
    if any(value[0] != "upwind" if key == "flux" else _in_use(value) for key, value in scheme.items()):
        raise _lacking(path, "second_order_w", "second-order numerical schemes")


def _table(frame: pd.DataFrame, path: Path) -> Table:
    return Table(path, Sheet(table_rows(frame, path), row_word="row"))


def _tables(slots: dict[str, Any], path: Path, notes: list[str]) -> Imported:
    given = slots["species_params"].copy()
    # With every rate given, w_inf only marks where all surplus goes to eggs: in mizer, w_repro_max.
    given["w_max"] = given["w_max" if "w_max" in given else "w_inf"]
    given["w_inf"] = given["w_repro_max" if "w_repro_max" in given else "w_max"]
    if slots["rates_funcs"]["RDD"][0] == "noRDD":
        given["R_max"] = np.inf
    species, _ = read_species(_table(given, path), notes)
    names = Names(species["species"])
    if len(slots["gear_params"]) == 0:
        raise InputError(path, "slot 'gear_params'", "there is no gear", "Add one; its effort may be 0")
    gears = read_gears(_table(slots["gear_params"], path), names)
    interaction = pd.DataFrame(np.asarray(slots["interaction"], float), names.names, names.names)
    interaction.attrs["source"] = path.name
    limits.check_limit(path, len(slots["w"]), limits.SIZE_BINS, "size bins")
    resource = {str(key): float(value[0]) for key, value in slots["resource_params"].items()}
    renewal = float(np.asarray(slots["rr_pp"])[0] / slots["w_full"][0] ** (resource["n"] - 1))
    settings = spectrum.Settings(
        no_w=len(slots["w"]),
        kappa=resource["kappa"],
        lambda_=resource["lambda"],
        n=resource["n"],
        p=float(species["p"].iloc[0]),
        r_pp=resource["r_pp"] if np.isclose(resource.get("r_pp", 0), renewal, _TOLERANCE, 0) else renewal,
        w_pp_cutoff=resource["w_pp_cutoff"],
    )
    imported = Imported(species, interaction, gears, settings)
    # A gamma that mizer derived must follow kappa during a calibration, as ours does.
    derived = imported._replace(species=species.drop(columns="gamma"))
    same = np.allclose(_model(derived).species_table["gamma"], species["gamma"], _TOLERANCE, 0)
    return derived if same else imported


def _model(imported: Imported) -> spectrum.Model:
    return spectrum.Model(imported.species, imported.interaction, imported.gears, settings=imported.settings)


def _compare_arrays(slots: dict[str, Any], model: spectrum.Model, path: Path) -> None:
    def compare(slot: str, feature: str, theirs: Any, ours: Any, floor: float = 0.0) -> None:
        theirs = np.asarray(theirs)
        if theirs.shape != np.shape(ours) or not np.allclose(theirs, ours, _TOLERANCE, floor):
            raise _lacking(path, slot, feature)

    # These constants are not part of spectrum's public interface.
    body, fisheries = model._body, model._gears
    compare(
        "w", "a size grid that does not run from the least w_min to the greatest w_max", slots["w"], model.w
    )
    compare("w_full", "a resource grid with another lower end (min_w_pp)", slots["w_full"], model.w_full)
    compare("w_min_idx", "an egg size other than w_min", slots["w_min_idx"], body.first + 1)
    for slot, rate, ours in (
        ("maturity", "a maturity ogive", body.maturity),
        ("psi", "an investment in reproduction", body.psi),
        ("intake_max", "a maximum intake rate", body.max_intake),
        ("search_vol", "a search volume", body.search),
        ("metab", "a metabolic rate", body.metabolism),
        ("mu_b", "an external mortality", body.z0[:, None] * np.ones_like(model.w)),
    ):
        feature = f"{rate} that differs from what the species table gives"
        compare(slot, feature, np.asarray(slots[slot])[body.alive], ours[body.alive])
    kernel = np.fft.ifft(np.asarray(slots["ft_pred_kernel_e"])).real
    compare("ft_pred_kernel_e", "a feeding kernel other than the lognormal", kernel, body.kernel, 1e-10)
    balanced = "that is not a power law, as steady() and setResource() can leave"
    compare("rr_pp", f"a resource renewal rate {balanced}", slots["rr_pp"], body.resource_renewal)
    compare("cc_pp", f"a resource capacity {balanced}", slots["cc_pp"], body.resource_capacity)

    saved_gears = Names(map(str, slots["catchability"].coords["gear"].values))
    if len(saved_gears.names) != len(model.gears) or not all(map(saved_gears.find, model.gears)):
        raise _lacking(path, "catchability", f"gears that gear_params lacks ({listed(saved_gears.names)})")
    theirs = np.asarray(slots["selectivity"]) * np.asarray(slots["catchability"])[..., None]
    order = np.array([saved_gears.names.index(str(saved_gears.find(gear))) for gear in model.gears])
    ours = np.zeros_like(theirs)
    ours[order[fisheries.gear], fisheries.species] = fisheries.selection
    feature = "a selectivity or catchability that differs from what gear_params gives"
    compare("selectivity", feature, theirs * body.alive, ours * body.alive, 1e-12)
