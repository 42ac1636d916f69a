"""Units, as a column's header states them: `catch_kg`, `Catch (kg)`, `l_inf_mm`."""

import pandas as pd

from shoalfit.tables.table import Table

# Each unit as a power of ten of the one that the model works in.
TONNES = {"t": 0, "tonnes": 0, "tonne": 0, "kt": 3, "kg": -3, "g": -6}
GRAMS = {"g": 0, "kg": 3}
CENTIMETRES = {"cm": 0, "mm": -1}


def with_units(names: tuple[str, ...], units: dict[str, int]) -> list[str]:
    return [*(f"{name}_{unit}" for name in names for unit in units), *names]


def find_with_unit(
    table: Table, names: tuple[str, ...], units: dict[str, int]
) -> tuple[str, str | None] | None:
    """The header for the earliest of `names` that the table has, and the unit that it states, if any."""
    for name in names:
        for unit in units:
            if header := table.find(f"{name}_{unit}"):
                return header, unit
        if header := table.find(name):
            return header, None
    return None


def rescale(values: pd.Series, power: int) -> pd.Series:
    """Times 10^power, in decimal, so that 12.3 kg is exactly the number that 0.0123 t is."""

    def shift(value: float) -> float:
        digits, _, exponent = repr(float(value)).partition("e")
        return float(f"{digits}e{int(exponent or 0) + power}")

    return values.map(shift, na_action="ignore") if power else values
