"""Tables that give a rate at each size directly, in place of the formulas of the species table."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calibrate.errors import InputError
from calibrate.names import Names, listed
from shoalfit.sea.saved.model import BY_SPECIES_AND_SIZE, ON_THE_FULL_GRID, ZERO_IF_ABSENT
from shoalfit.tables.table import Column, open_table, refuse_duplicates
from spectrum.model import Parts
from spectrum.physiology import Floats

_FISH_FIELDS = {
    slot: field for slot, field in (BY_SPECIES_AND_SIZE | ZERO_IF_ABSENT).items() if slot != "initial_n"
}
_RESOURCE_FIELDS = {slot: ON_THE_FULL_GRID[slot] for slot in ("rr_pp", "cc_pp")}
# For each key of [model]: the columns that say where a row applies, and the columns of values.
LAYOUTS = {
    "rates_by_size": (("species", "w"), tuple(_FISH_FIELDS)),
    "resource_by_size": (("w",), tuple(_RESOURCE_FIELDS)),
    "feeding_kernel": (("species", "ppmr"), ("preference",)),
}
_ALIASES = {
    "w": ("weight", "weight_g", "w_g"),
    "mu_b": ("ext_mort",),
    "rr_pp": ("resource_rate",),
    "cc_pp": ("resource_capacity",),
}


def read_size_table(key: str, path: Path, species: Names) -> pd.DataFrame:
    """The table that one of the keys in `LAYOUTS` names, in order of size. Its values may be blank."""
    places, values = LAYOUTS[key]
    table = open_table(path, (*places, *values))
    size = places[-1]
    frame = table.select(
        *([Column("species", "text", names=species)] if "species" in places else []),
        Column(size, aliases=_ALIASES.get(size, ())),
        *(Column(name, required=False, blanks=True, aliases=_ALIASES.get(name, ())) for name in values),
    ).dropna(axis="columns", how="all")
    if frame.shape[1] == len(places):
        raise table.error(table.header_line, "it has no column of values", f"Add one of {listed(values)}")
    refuse_duplicates(frame, places, path)
    for name in frame.columns.difference(["species", "ext_encounter"]):
        if name in (size, "intake_max"):
            usable, wanted = frame[name] > 0, "above zero"
        elif name in ("psi", "maturity"):
            usable, wanted = frame[name].between(0, 1), "from 0 to 1"
        else:
            usable, wanted = frame[name] >= 0, "of zero or more"
        for line in frame.index[frame[name].notna() & ~usable]:
            raise table.error(line, f"{name} is {frame[name][line]:g}", f"Give a number {wanted}")
    return frame.sort_values(list(places))


def with_size_tables(parts: Parts, tables: dict[str, pd.DataFrame]) -> Parts:
    """The model with these tables' values in place of its own. A species without values keeps its own."""
    body, grid = parts.physiology, parts.physiology.grid
    row_of = {name: row for row, name in enumerate(parts.species_table["species"])}
    changed: dict[str, Any] = {}

    def replace_rows(
        field: str, table: pd.DataFrame, size: str, column: str, at: Floats, **ends: float
    ) -> None:
        own = getattr(body, field)
        changed[field] = np.zeros_like(body.psi) if own is None else np.array(own)
        for name, rows in table.dropna(subset=column).groupby("species"):
            changed[field][row_of[name]] = _interpolated(rows[size], rows[column], at, **ends)

    if (rates := tables.get("rates_by_size")) is not None:
        for slot in _FISH_FIELDS.keys() & set(rates):
            replace_rows(_FISH_FIELDS[slot], rates, "w", slot, grid.w)
        if "search_vol" in rates:
            searchers = rates.dropna(subset="search_vol")["species"]
            changed["gamma_is_given"] = body.gamma_is_given | np.isin(list(row_of), searchers)
        if "maturity" in rates:  # where psi is not given too, it stays the same share of maturity
            share = np.divide(body.psi, body.maturity, out=_investment(parts), where=body.maturity > 0)
            follows = np.where(body.psi == 1, 1.0, share * changed["maturity"])
            psi = changed.get("psi", body.psi)
            changed["psi"] = np.where((psi == body.psi).all(axis=1, keepdims=True), follows, psi)
    if (kernels := tables.get("feeding_kernel")) is not None:
        if body.kernel_array is not None:
            problem = "the saved model's own kernel is an array by both sizes, which this table cannot amend"
            raise InputError(
                kernels.attrs.get("source", "feeding_kernel"), None, problem, "Leave the table out"
            )
        ratios = grid.w_full / grid.w_full[0]
        replace_rows("kernel", kernels, "ppmr", "preference", ratios, left=0.0, right=0.0)
        changed["kernel"][:, 0] = 0.0
    if (resource := tables.get("resource_by_size")) is not None:
        for slot in _RESOURCE_FIELDS.keys() & set(resource):
            rows = resource.dropna(subset=slot)
            beyond = {"right": 0.0} if slot == "cc_pp" else {}
            changed[_RESOURCE_FIELDS[slot]] = _interpolated(rows["w"], rows[slot], grid.w_full, **beyond)
        if "cc_pp" in resource and np.array_equal(body.initial_resource, body.resource_capacity):
            changed["initial_resource"] = changed["resource_capacity"]
    return parts._replace(physiology=replace(body, **changed))


def _investment(parts: Parts) -> Floats:
    """The share of a mature fish's surplus that goes to eggs, by the species table."""
    w_inf, m, n = (parts.species_table[name].to_numpy(float)[:, None] for name in ("w_inf", "m", "n"))
    return np.nan_to_num(np.minimum(1, (parts.physiology.grid.w / w_inf) ** (m - n)))


def _interpolated(sizes: pd.Series, values: pd.Series, at: Floats, **ends: float) -> Floats:
    """A power law between two positive values, and a straight line in log size between any others."""
    log_sizes, given = np.log(sizes.to_numpy(float)), values.to_numpy(float)
    log_at = np.log(at)
    for edge in log_sizes[[0, -1]]:  # a size that was written with few digits still counts as its bin's
        log_at = np.where(np.abs(log_at - edge) < 1e-5, edge, log_at)
    straight = np.interp(log_at, log_sizes, given, left=ends.get("left"), right=ends.get("right"))
    logs = np.log(np.where(given > 0, given, np.nan))
    power_law = np.exp(np.interp(log_at, log_sizes, logs, left=np.nan, right=np.nan))
    return np.where(np.isnan(power_law), straight, power_law)
