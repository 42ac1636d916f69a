"""What a stored series measures, in words for a figure and as the unit of a table's column."""

from typing import NamedTuple

from calibrate.results.inputs import Inputs
from shoalfit.observations.kind import Stored

_UNITS_OF_SIZE = {"l": "cm", "w": "g"}


class SeriesLabel(NamedTuple):
    axis: str  # such as "Catch (t)"
    suffix: str  # of a column: "t", "numbers" or "per_year"


def series_label(inputs: Inputs, source: str) -> SeriesLabel:
    """Of a source that is a series by year and species."""
    stored = inputs["observations"][source]
    output = stored.get("whole", stored["output"])
    if "model" not in inputs:
        return SeriesLabel(f"{output} (t)", "t")
    if output == "fishing_mortality":
        return SeriesLabel("Fishing mortality (per year)", "per_year")
    per = f" per {inputs['model']['per']}" if inputs["model"].get("per") else ""
    if stored.get("measure") == "numbers":
        quantity = {"ssb": "Spawners", "biomass": "Abundance"}.get(output, "Catch")
        return SeriesLabel(f"{quantity} (numbers{per})", "numbers")
    quantity = {"ssb": "SSB", "biomass": "Biomass"}.get(output, "Catch")
    return SeriesLabel(f"{quantity} (t{per})", "t")


def with_size_range(stored: Stored, species: str) -> str:
    """The species' name, and the sizes of it that the source counts, such as "Cod, 20-40 cm"."""
    for letter, unit in _UNITS_OF_SIZE.items():
        low = stored.get(f"min_{letter}", {}).get(species)
        high = stored.get(f"max_{letter}", {}).get(species)
        if low and high:
            return f"{species}, {low:g}-{high:g} {unit}"
        if low:
            return f"{species}, from {low:g} {unit}"
        if high:
            return f"{species}, under {high:g} {unit}"
    return species
