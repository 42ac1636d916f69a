"""From spectrum's rate arrays to a model that mizer runs alike.

mizer derives an array from the tables again whenever the user changes a parameter, unless the array has a
comment. So the tables are brought into line with the arrays where they can be, and the rest are marked.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import spectrum
from calibrate.names import listed
from shoalfit.sea.saved.model import BY_SPECIES_AND_SIZE, ON_THE_FULL_GRID, ZERO_IF_ABSENT, SavedModel
from shoalfit.sea.saved.to_arrays import LETHAL
from shoalfit.sea.saved.wrap_around import LARGE, NOTICEABLE, rate_change, wrap_effect
from spectrum.feeding_kernels import check_kernels, feeding_kernel, kernel_forms
from spectrum.from_tables import build_physiology, with_r_max
from spectrum.gears import SELECTIVITY_COLUMNS, selectivity_of
from spectrum.model import Parts
from spectrum.physiology import Floats, Physiology

_TOLERANCE = 1e-9
# The columns that a slot is proportional to.
_COEFFICIENTS = {
    "search_vol": ("gamma",),
    "intake_max": ("h",),
    "metab": ("ks", "k"),
    "mu_b": ("z0", "z_ext"),
    "ext_encounter": ("E_ext",),
    "ext_diffusion": ("D_ext",),
}


class ForMizer(NamedTuple):
    """A model ready to be written."""

    model: SavedModel
    marked: frozenset[str]  # the slots that its tables do not reproduce
    notes: list[str]  # where mizer will differ from shoalfit


def for_mizer(parts: Parts, effort: Floats) -> ForMizer:
    """The model in its initial state. `effort` is by gear, or by gear and species."""
    body = parts.physiology
    arrays = {
        slot: getattr(body, field)
        for slot, field in (BY_SPECIES_AND_SIZE | ZERO_IF_ABSENT | ON_THE_FULL_GRID).items()
        if getattr(body, field) is not None
    }
    arrays |= {"w_full": body.grid.w_full, "w_min_idx": body.first + 1.0, "interaction": body.interaction}
    arrays["initial_n"] = body.initial_n * body.alive
    table = _with_coefficients_of(arrays, _filled_table(parts), body)
    derived = _derived(table, body)
    # mizer needs no mortality to drop the fish beyond their end.
    arrays["mu_b"] = np.where(arrays["mu_b"] > LETHAL**0.5, derived["mu_b"], arrays["mu_b"])
    marked = {slot for slot, values in derived.items() if not _same(slot, arrays.get(slot, 0.0), values)}
    if "maturity" in marked:  # mizer would derive psi from the marked array
        marked.add("psi")

    notes = _lost_ends(body, table)
    kernel = _kernel_slots(body, table, notes)
    gears, fishing, reproduced = _fishing(parts, table, effort)
    marked |= {"pred_kernel"} & set(kernel)
    if not reproduced:
        marked.add("selectivity")
    settings = body.settings
    model = SavedModel(
        species=table.dropna(axis="columns", how="all"),
        gears=gears,
        gear_names=parts.gears.names,
        arrays=arrays | kernel | fishing,
        resource_params={
            "kappa": settings.kappa,
            "lambda": settings.lambda_,
            "r_pp": settings.r_pp,
            "n": settings.n,
            "w_pp_cutoff": settings.w_pp_cutoff,
        },
        recruitment=body.recruitment,
        resource_dynamics=body.resource_dynamics,
        predation_diffusion=body.predation_diffusion,
        kernel_wraps=body.kernel_wraps,
    )
    return ForMizer(model, frozenset(marked), notes)


def _same(slot: str, actual: Floats | float, derived: Floats) -> bool:
    # Older versions of mizer did not round a maturity below 1e-8 to 0.
    return np.allclose(actual, derived, _TOLERANCE, 1e-8 if slot in ("maturity", "psi") else 0.0)


def _filled_table(parts: Parts) -> pd.DataFrame:
    """The species table, with the values that a run uses, and every column that mizer would fill in."""
    body, settings = parts.physiology, parts.physiology.settings
    table = with_r_max(parts.species_table, body.recruitment, parts.r_max).reset_index(drop=True)
    table = table.assign(alpha=body.alpha, erepro=body.erepro, interaction_resource=body.interaction_resource)

    def default(column: str, value: Any) -> None:
        table[column] = table[column].where(table[column].notna(), value) if column in table else value

    default("R_max", np.inf)
    default("w_repro_max", _where_growth_ends(table, body))
    default("w_mat25", table["w_mat"] / 3**0.1)
    default("n", settings.n)
    default("p", settings.p)
    default("q", settings.lambda_ - 2 + table["n"])
    default("d", table["n"] - 1)
    default("pred_kernel_type", "lognormal")
    default("is_background", False)
    for column, value in {"beta": 30.0, "sigma": 2.0, "m": 1.0, "k": 0.0, "z_ext": 0.0}.items():
        default(column, value)
    for column in ("gamma", "h", "ks", "z0", "E_ext", "D_ext"):  # the arrays then give their true sizes
        default(column, 1.0)
    return table


def _where_growth_ends(table: pd.DataFrame, body: Physiology) -> pd.Series:
    """w_inf where psi reaches 1 just above it, as in a model from tables. Otherwise w_max, as in mizer."""
    ends_at_w_inf = ((body.psi == 1) | (body.grid.w <= table["w_inf"].to_numpy(float)[:, None])).all(axis=1)
    return table["w_inf"].where(ends_at_w_inf, table["w_max"])


def _derived(table: pd.DataFrame, body: Physiology) -> dict[str, Floats]:
    """By slot: the arrays that mizer would make from the table and the resource's parameters."""
    plain = table.assign(pred_kernel_type="lognormal")  # the kernel is compared by itself
    with np.errstate(all="ignore"):
        built = build_physiology(plain, body.gamma_is_given, body.interaction, body.grid, body.settings)
    slots = BY_SPECIES_AND_SIZE | ZERO_IF_ABSENT | ON_THE_FULL_GRID
    arrays = {slot: getattr(built, field) for slot, field in slots.items() if not slot.startswith("initial")}
    return {slot: np.zeros_like(body.psi) if values is None else values for slot, values in arrays.items()}


def _with_coefficients_of(arrays: dict[str, Floats], table: pd.DataFrame, body: Physiology) -> pd.DataFrame:
    """The table with each coefficient scaled, so that its formula meets the array at maturity."""
    derived = _derived(table, body)
    mature = np.searchsorted(body.grid.w, table["w_mat"].to_numpy()).clip(body.first, body.end - 1)
    at_maturity = np.arange(len(table)), mature
    table = table.copy()
    for slot, columns in _COEFFICIENTS.items():
        with np.errstate(all="ignore"):
            factor = (arrays[slot][at_maturity] if slot in arrays else 0.0) / derived[slot][at_maturity]
        changes = (
            (factor >= 0) & (np.abs(factor - 1) > 1e-12) & (np.isfinite(factor) | (slot == "intake_max"))
        )
        for column in columns:
            table[column] = table[column] * np.where(changes, factor, 1.0)
    return table


def _lost_ends(body: Physiology, table: pd.DataFrame) -> list[str]:
    outgrow = (body.psi[np.arange(len(table)), body.end - 1] < 1) & (body.end < body.grid.no_w)
    if body.diffuses or not outgrow.any():
        return []
    names = listed(table["species"][outgrow], 6)
    return [f"{names}: these fish still grow at w_max. Here they leave the model there; in mizer they stay."]


def _kernel_slots(body: Physiology, table: pd.DataFrame, notes: list[str]) -> dict[str, Floats]:
    """The kernel as a Fourier transform, which mizer runs faster, or as an array, which it never changes."""
    as_array = {"pred_kernel": np.array(body.preference)}
    if body.kernel_array is not None:
        return as_array
    half = np.fft.rfft(body.kernel)
    as_transform = {"ft_pred_kernel_e": np.array([half.real, half.imag])}
    if not body.kernel_wraps and wrap_effect(body) > LARGE:
        notes.append(
            "The feeding kernel is written as an array, because mizer's usual method would let these "
            "predators eat prey heavier than themselves. Changes to beta and sigma will not affect it."
        )
        return as_array
    try:
        check_kernels(table)
        differs = np.abs(feeding_kernel(table, body.grid) - body.kernel).max(axis=1) > 1e-9 * body.kernel.max(
            axis=1
        )
    except spectrum.TableError:  # a form that only its author's R code knows
        differs = (kernel_forms(table) != "lognormal").to_numpy()
    if not differs.any():
        return as_transform
    # mizer's two rules for predation do not apply to an array.
    if rate_change(body, replace(body, prey_end=None, predation_floor=0.0)) < NOTICEABLE:
        return as_array
    notes.append(
        f"{listed(table['species'][differs], 6)}: the feeding kernel is not what the species table gives, "
        "as in the model that was read. mizer runs it as it is, but setParams() would replace it."
    )
    return as_transform


def _fishing(
    parts: Parts, species: pd.DataFrame, effort: Floats
) -> tuple[pd.DataFrame, dict[str, Floats], bool]:
    """gear_params, the slots of fishing, and whether the first reproduces the selectivity."""
    gears, w = parts.gears, parts.physiology.grid.w
    table = gears.table.reset_index(drop=True)
    table = table.reindex(
        columns=list(dict.fromkeys(["species", "gear", "sel_func", *table, "knife_edge_size"]))
    )
    table["sel_func"] = table["sel_func"].astype(object)
    catchability = np.zeros((len(gears.names), len(species)))
    selectivity = np.zeros((*catchability.shape, w.size))
    reproduced = True
    for position, pair in enumerate(zip(gears.gear, gears.species, strict=True)):
        row, fish, selection = table.iloc[position], species.iloc[pair[1]], gears.selection[position]
        columns = SELECTIVITY_COLUMNS.get(row["sel_func"])
        if not columns or row.reindex(list(columns)).isna().any():  # mizer needs a form that it knows
            table.loc[position, ["sel_func", "knife_edge_size"]] = "knife_edge", fish["w_mat"]
            row = table.iloc[position]
        curve = selectivity_of(row, w, (w / fish["a"]) ** (1 / fish["b"]), {})
        catchability[pair] = row["catchability"]
        if np.allclose(row["catchability"] * curve, selection, _TOLERANCE, 1e-12 * selection.max()):
            selectivity[pair] = curve
            continue
        reproduced = False
        catchability[pair] = max(row["catchability"], selection.max())  # a selectivity is at most 1
        selectivity[pair] = selection / catchability[pair]

    effort = np.broadcast_to(effort[:, None] if effort.ndim == 1 else effort, catchability.shape)
    # mizer has one effort for each gear. Where ours differs by species, it goes into the catchability.
    is_shared = (effort == effort[:, :1]).all(axis=1)
    catchability *= np.where(is_shared[:, None], 1.0, effort)
    table["catchability"] = catchability[gears.gear, gears.species]
    slots = {
        "catchability": catchability,
        "selectivity": selectivity,
        "initial_effort": np.where(is_shared, effort[:, 0], 1.0),
    }
    return table.dropna(axis="columns", how="all"), slots, reproduced
