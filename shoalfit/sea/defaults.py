"""Telling a user what the model is, and which of its values they did not give."""

import pandas as pd

import spectrum
from calibrate.names import listed
from shoalfit.sea.sea_tables import SeaTables, settings_in_use
from spectrum.model import parts_of

_IN_THE_ARRAYS = ("lambda_", "n", "p", "r_pp", "w_pp_cutoff")


def describe_settings(sea: SeaTables) -> str:
    """The settings on one line, as a TOML file would give them."""
    settings = settings_in_use(sea.settings) | {"spin_up": sea.spin_up}
    if sea.saved is not None:  # the others only describe its arrays
        settings = {key: value for key, value in settings.items() if key not in _IN_THE_ARRAYS}
    shown = {key: f"{value:.6g}" if isinstance(value, float) else value for key, value in settings.items()}
    return ", ".join(f"{key.rstrip('_')} = {value}" for key, value in shown.items())


def describe_model(sea: SeaTables, model: spectrum.Model) -> list[str]:
    """Lines for a terminal: the model's size, its settings, and every default that was filled in."""
    lines = [
        f"{len(model.species)} species: {listed(model.species)}",
        f"Gears: {listed(model.gears)}",
        f"Sizes: {model.w.size} bins from {model.w[0]:.4g} g to {model.w[-1]:.6g} g",
        f"Settings: {describe_settings(sea)}",
    ]
    if features := sorted(parts_of(model).physiology.features - {"saved resource", "largest prey"}):
        lines.append(f"Features: {listed(features)}")
    if sea.saved is not None:
        return [
            *lines,
            "This is a saved mizer model. Its arrays are used as they are, whatever its tables say.",
        ]
    if sea.interaction is None:
        lines.append("There is no interaction table, so every interaction is 1.")
    table = model.species_table.set_index("species")[model.defaulted.columns]
    lines += _defaults("species", table.where(model.defaulted.to_numpy()))
    gears = model.gear_table.set_index(["gear", "species"]).rename(index=str)
    given = pd.DataFrame() if sea.gears is None else sea.gears.set_index(["gear", "species"])
    return lines + _defaults("gear", gears.where(given.reindex_like(gears).isna()))


def _defaults(kind: str, filled: pd.DataFrame) -> list[str]:
    """`filled` has NaN wherever the user gave the value."""

    def shown(value: object) -> str:
        return "-" if pd.isna([value])[0] else f"{value:.4g}" if isinstance(value, float) else str(value)

    cells = filled.dropna(axis="columns", how="all").map(shown)
    if cells.empty:
        return []
    lines = ["", f"Defaults filled into the {kind} table (grams and years; - marks a value not filled):"]
    shared = [name for name in cells if cells[name].nunique() == 1]
    if shared:
        lines.append("For all: " + ", ".join(f"{name} = {cells[name].iloc[0]}" for name in shared))
    varying = cells.drop(columns=shared)
    if not varying.empty:
        lines.append(varying[(varying != "-").any(axis="columns")].reset_index().to_string(index=False))
    return lines
