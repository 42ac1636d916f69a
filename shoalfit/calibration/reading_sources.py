"""The [observations] sections: their tables as plain values, and what the model could never predict."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

import spectrum
from calibrate.errors import InputError
from calibrate.names import Names, listed
from calibrate.posterior.process import Process
from calibrate.results.inputs import Inputs
from shoalfit.calibration.reading_priors import by_species, support
from shoalfit.calibration.run_file import RunFile
from shoalfit.observations.kind import Reading, Stored
from shoalfit.tables.toml_files import key_error

_SMALLEST_STOCK_OVER_CATCH = 0.02  # no stock yields fifty times its own weight in a year


class SourceTables:
    """Reads every source's table. `describe` and `check` then follow, in that order."""

    def __init__(
        self, path: Path, run: RunFile, species: list[str], sea: spectrum.Model | None, warnings: list[str]
    ) -> None:
        self._path = path
        self._sections = run.observations
        self._files = {name: getattr(section, "file", None) for name, section in run.observations.items()}
        estimated = frozenset(run.priors)
        per = run.model.per if run.model else None
        self._readings = {
            name: Reading(path, name, species, sea, estimated, self._sharing_file(name), warnings, per)
            for name in run.observations
        }
        self._rows = {name: section.read(self._readings[name]) for name, section in run.observations.items()}

    def _sharing_file(self, name: str) -> tuple[str, ...]:
        return tuple(
            other for other, file in self._files.items() if other != name and file == self._files[name]
        )

    def observed_years(self) -> tuple[int, int]:
        """The first and the last."""
        years = [rows["year"] for rows in self._rows.values() if "year" in rows]
        if not years:
            raise key_error(
                self._path, "years", "no observation belongs to one year", "Add years = [first, last]"
            )
        return int(pd.concat(years).min()), int(pd.concat(years).max())

    def describe(self, years: list[int]) -> dict[str, Stored]:
        """The `observations` of a run's inputs."""
        return {name: self._describe(name, years) for name in self._sections}

    def _describe(self, name: str, years: list[int]) -> Stored:
        section, reading, rows = self._sections[name], self._readings[name], self._rows[name]
        if "year" in rows:
            inside = rows["year"].between(years[0], years[-1])
            if not inside.any():
                raise key_error(
                    self._path, "years", f"no observation of {name} is in these years", "Widen them"
                )
            if not inside.all():
                reading.warnings.append(
                    f"{Path(str(self._files[name])).name}: {(~inside).sum()} rows of {name} are "
                    "outside `years`, and are left out."
                )
            rows = self._rows[name] = rows[inside]
        stored = {"values": {}, **section.describe(rows, reading, years)}
        if section.stored_as:
            stored["kind"] = section.stored_as

        key, names = f"observations.{name}", Names(reading.species)
        present = {*stored["values"], *(row["species"] for row in stored.get("rows", ()))}
        observed = [species for species in reading.species if species in present]
        variance = by_species(self._path, f"{key}.variance", section.variance, names, needed=observed)
        stored["variance"] = {species: variance[species] for species in observed}
        given = section.catchability
        catchability = by_species(self._path, f"{key}.catchability", given, names, needed=[]) if given else {}
        for species, prior in catchability.items():
            low, high = support(prior)
            if low < 0 or high <= 0:
                problem = f"the multiplier of {species} could be zero or negative"
                raise reading.error("catchability", problem, "Use log_normal = [median, sd of the log]")
        stored["catchability"] = {
            species: catchability[species] for species in observed if species in catchability
        }
        return stored

    def check(self, inputs: Inputs, process: Process) -> None:
        """Refuse an observation that no parameters could explain, and warn of one in the wrong unit."""
        outputs = [output.name for output in process.outputs]
        for name, stored in inputs["observations"].items():
            if stored["output"] not in outputs:
                problem = f"the model has no output '{stored['output']}'"
                raise self._readings[name].error(None, problem, f"Set output to one of {listed(outputs)}")
            for line, species, years in _observed_years(self._rows[name], process.years):
                for year in years:
                    if reason := _why_zero(
                        stored.get("whole", stored["output"]), species, year, inputs, process
                    ):
                        fix = "Remove the row, or correct the gear table, the effort or the rate"
                        problem = f"{species} is observed in {year}, but {reason}"
                        place = f"line {line}" if line else None
                        raise InputError(self._files[name] or self._path, place, problem, fix)
            if "model" in inputs and (tiny := _far_below_catches(stored, inputs, process.driven)):
                self._readings[name].warnings.append(
                    f"{name}: the {stored.get('whole', stored['output'])} of {listed(tiny)} is a tiny share "
                    f"of the catch. If it is an index and not in tonnes, give observations.{name} a "
                    "catchability, such as catchability.log_normal = [1e-5, 3]."
                )


def _observed_years(rows: pd.DataFrame, years: tuple[int, ...]) -> list[tuple[object, str, Collection[int]]]:
    """For each row: its line, its species, and the years whose outputs it is compared with."""
    if "year" in rows:
        return [(line, species, [year]) for line, species, year in rows[["species", "year"]].itertuples()]
    spans = rows[["species", "first_year", "last_year"]].fillna({"first_year": -np.inf, "last_year": np.inf})
    return [
        (line, species, [year for year in years if first <= year <= last])
        for line, species, first, last in spans.itertuples()
    ]


def _why_zero(output: str, species: str, year: int, inputs: Inputs, process: Process) -> str | None:
    # Without a gear of known effort, the fishing mortality is the rate's alone.
    only_rates = "model" in inputs and all(effort == "estimated" for effort in inputs["effort"].values())
    follows_rate = output in process.driven or (output == "fishing_mortality" and only_rates)
    if "model" in inputs and follows_rate and process.rate:
        form = inputs["priors"][process.rate][species]
        if form.get("known", {}).get(str(year), form.get("fixed")) == 0:
            return "its fishing rate in that year is fixed at zero"
    return process.never_predicts(output, process.species.index(species), process.years.index(year))


def _far_below_catches(stored: Stored, inputs: Inputs, catch_outputs: tuple[str, ...]) -> list[str]:
    is_part = stored.get("measure") == "numbers" or stored.keys() & {"max_w", "max_l"}
    if is_part or stored.get("whole", stored["output"]) not in ("biomass", "ssb"):
        return []
    catches = [each["values"] for each in inputs["observations"].values() if each["output"] in catch_outputs]
    return [
        species
        for species, series in stored["values"].items()
        if species not in stored["catchability"]
        and any(
            np.median(list(series.values()))
            < _SMALLEST_STOCK_OVER_CATCH * np.median(list(catch[species].values()))
            for catch in catches
            if species in catch
        )
    ]
