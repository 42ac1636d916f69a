"""The outputs of a sea, from the engine's records, and their reverse."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from calibrate.posterior.process import SPECIES, YEAR, Values, Variable
from spectrum.gears import Gears
from spectrum.kernels.by_size import Lives, reverse_unpack_by_size, unpack_by_size
from spectrum.kernels.layout import Records
from spectrum.packing import Packing
from spectrum.physiology import Floats

GRAMS_PER_TONNE = 1e6
SIZE = "size"
_BY_SPECIES, _BY_SIZE = (YEAR, SPECIES), (YEAR, SPECIES, SIZE)
_STOCKS = (
    Variable("biomass", _BY_SPECIES, "Biomass", "t"),
    Variable("ssb", _BY_SPECIES, "Spawning stock biomass", "t"),
    Variable("recruitment", _BY_SPECIES, "Recruitment", "numbers"),
)
_FISHING_MORTALITY = Variable("fishing_mortality", _BY_SPECIES, "Fishing mortality", "per year")
_KINDS = {
    "biomass_by_size": ("Biomass by size", "t"),
    "catch_by_size": ("Catch by size", "t"),
    "growth_by_size": ("Growth by size", "g a year"),
}


class BySize(NamedTuple):
    """An output by size. Its name is KIND, then :GEAR for a catch, then @TIME for one time of year."""

    kind: str
    gear: str | None = None
    time: float | None = None

    @classmethod
    def parse(cls, name: str, gears: Collection[str]) -> "BySize":
        """Raises a ValueError for any other name."""
        rest, time = name, None
        if "@" in name and name.partition(":")[2] not in gears:
            rest, _, written = name.rpartition("@")
            time = float(written)
        kind, _, gear = rest.partition(":")
        is_known = gear in gears if kind == "catch_by_size" else kind in _KINDS and not gear
        if not is_known or (time is not None and (kind == "growth_by_size" or not 0 <= time <= 1)):
            raise ValueError(f"the size spectrum has no output '{name}'")
        return cls(kind, gear or None, time)


class Conditions(NamedTuple):
    """What the outputs need besides the records."""

    scale: float  # from the engine's units to grams
    effort: Floats  # year by fishery
    selection: Floats  # fishery by size


class OutputDerivatives(NamedTuple):
    """The derivatives of one number, through the outputs alone."""

    records: Records
    log_scale: float
    effort: Floats
    selection: Floats | float


class Outputs:
    """The outputs that every sea has, and those further ones that are `wanted`."""

    def __init__(self, packing: Packing, gears: Gears, wanted: Collection[str]) -> None:
        self._packing = packing
        self._gears = gears
        self._dw = np.tile(packing.physiology.grid.dw, (packing.species, 1))
        self._ones = np.ones(self._dw.shape)
        variables = [
            *(Variable(gear, _BY_SPECIES, f"Catch by {gear}", "t") for gear in gears.names),
            *_STOCKS,
        ]
        further = [name for name in dict.fromkeys(wanted) if name not in [each.name for each in variables]]
        self._has_mortality = _FISHING_MORTALITY.name in further
        self.by_size = {
            name: BySize.parse(name, gears.names) for name in further if name != _FISHING_MORTALITY.name
        }
        variables += [_FISHING_MORTALITY] * self._has_mortality
        variables += [Variable(name, _BY_SIZE, *_KINDS[each.kind]) for name, each in self.by_size.items()]
        self.variables = tuple(variables)
        self.times = tuple(sorted({each.time for each in self.by_size.values() if each.time is not None}))
        # By gear, fishery by species: 1 where that fishery is the gear's on that species.
        on_species = np.eye(packing.species)[gears.species]
        self._of_gear = {
            gear: on_species * (gears.gear == index)[:, None] for index, gear in enumerate(gears.names)
        }
        self._fully_selected = on_species * gears.selection.max(axis=1, keepdims=True)
        self._scratch: dict[tuple[str, int], Records] = {}

    def records(self, years: int, purpose: str = "run") -> Records:
        """Space for the records that these outputs need. The next call for that purpose reuses it."""
        if (purpose, years) not in self._scratch:
            means = {each.kind for each in self.by_size.values() if each.time is None}
            self._scratch[purpose, years] = self._packing.records(
                years,
                self._gears.species.size,
                mean_state=bool(means - {"growth_by_size"}),
                growth="growth_by_size" in means,
                snapshots=len(self.times),
            )
        return self._scratch[purpose, years]

    def of(self, records: Records, given: Conditions) -> dict[str, Floats]:
        """Every output, with the years first."""
        to_tonnes = given.scale / GRAMS_PER_TONNE
        catch = records.catch * to_tonnes
        outputs = {gear: catch.dot(fisheries) for gear, fisheries in self._of_gear.items()}
        outputs["biomass"] = records.biomass * to_tonnes
        outputs["ssb"] = records.ssb * to_tonnes
        outputs["recruitment"] = records.recruits * given.scale
        if self._has_mortality:
            outputs[_FISHING_MORTALITY.name] = given.effort @ self._fully_selected
        for name, each in self.by_size.items():
            outputs[name] = np.empty((len(catch), *self._dw.shape))
            unpack_by_size(*self._factors(each, records, given), outputs[name])
        return outputs

    def reverse(
        self, records: Records, given: Conditions, bars: Values, by_selection: bool = False
    ) -> OutputDerivatives:
        """From the derivatives by some of the outputs. That by the selection is found only if asked for."""
        to_tonnes = given.scale / GRAMS_PER_TONNE
        records_bar = self.records(len(given.effort), "reverse")
        for record_bar in records_bar:
            record_bar.fill(0.0)
        catch_bar = records_bar.catch
        for gear, fisheries in self._of_gear.items():
            if gear in bars:
                catch_bar += np.dot(bars[gear], fisheries.T)
        catch_bar *= to_tonnes
        log_scale_bar = np.vdot(records.catch, catch_bar)
        for name, record, record_bar, factor in (
            ("biomass", records.biomass, records_bar.biomass, to_tonnes),
            ("ssb", records.ssb, records_bar.ssb, to_tonnes),
            ("recruitment", records.recruits, records_bar.recruits, given.scale),
        ):
            if name in bars:
                record_bar[:] = factor * bars[name]
                log_scale_bar += np.vdot(record, record_bar)
        effort_bar = np.zeros(given.effort.shape)
        selection_bar: Floats | float = 0.0
        if _FISHING_MORTALITY.name in bars:
            effort_bar += bars[_FISHING_MORTALITY.name] @ self._fully_selected.T
        for name, each in self.by_size.items():
            if name not in bars:
                continue
            record, lives, by_year, by_size = self._factors(each, records, given)
            by_year_bar = np.empty((0, 0) if each.kind == "growth_by_size" else by_year.shape)
            by_size_bar = np.zeros(by_size.shape if by_selection and each.gear is not None else (0, 0))
            found = self._record(each, records_bar), by_year_bar, by_size_bar
            reverse_unpack_by_size(record, lives, by_year, by_size, np.ascontiguousarray(bars[name]), *found)
            if by_year_bar.size:
                log_scale_bar += np.vdot(by_year, by_year_bar)
            if each.gear is not None:
                effort_bar += to_tonnes * by_year_bar @ self._of_gear[each.gear].T
            if each.gear is not None and by_selection:
                selection_bar = selection_bar + self._of_gear[each.gear] @ by_size_bar
        return OutputDerivatives(records_bar, float(log_scale_bar), effort_bar, selection_bar)

    def _record(self, output: BySize, records: Records) -> Floats:
        if output.time is not None:
            return np.asarray(records.snapshots[self.times.index(output.time)])
        return records.mean_crossing if output.kind == "growth_by_size" else records.mean_state

    def _factors(
        self, output: BySize, records: Records, given: Conditions
    ) -> tuple[Floats, Lives, Floats, Floats]:
        """The arguments of `unpack_by_size`."""
        record = self._record(output, records), self._packing.lives
        to_tonnes = given.scale / GRAMS_PER_TONNE
        if output.gear is not None:
            fisheries = self._of_gear[output.gear]
            return *record, to_tonnes * given.effort @ fisheries, fisheries.T @ given.selection
        if output.kind == "growth_by_size":
            return *record, np.ones(records.ssb.shape), self._dw
        return *record, np.full(records.ssb.shape, to_tonnes), self._ones
