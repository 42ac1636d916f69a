"""The state of a sea, and the one array of floats in which it leaves the process."""

from typing import NamedTuple

import numpy as np

from spectrum.packing import Packing
from spectrum.physiology import Floats

_VERSION_1_BLOCKS = (16, 32)  # the padding with vectors of 4 and of 8 lanes


class SeaState(NamedTuple):
    """In the engine's units. The spectra are packed for one engine on this CPU."""

    spectrum: Floats
    per_r_max: Floats  # by species: 1 / R_max
    egg_scale: Floats  # by species: multiplies erepro
    log_prior: float = 0.0  # this and the next are `viability.log_prior`
    guide: float = 0.0
    fell_back: bool = False  # a steady spin-up had to run literal years
    settled: Floats | None = None  # the spectrum before any early years, which is the next solve's hint
    middle: Floats | None = None  # the approximate model's spectrum in the middle of the year before


class StateFormat:
    """Flattens a state without its padding, so that the array means the same on every CPU."""

    def __init__(self, packing: Packing, has_settled: bool) -> None:
        self._packing = packing
        self._has_settled = has_settled
        bins, species = packing.unpadded.size, packing.species
        lengths = {"log_prior": 1, "guide": 1, "fell_back": 1, "per_r_max": species, "egg_scale": species}
        lengths |= {"spectrum": bins, "settled": bins * has_settled, "middle": bins}
        ends = np.cumsum(list(lengths.values())).tolist()
        self._places = {
            name: slice(end - lengths[name], end) for name, end in zip(lengths, ends, strict=True)
        }
        self._start_length = self._places["middle"].start

    def flatten(self, state: SeaState) -> Floats:
        """The array. It is longer for a state with a `middle`."""
        flat = np.empty(self._start_length if state.middle is None else self._places["middle"].stop)
        for name in ("log_prior", "guide", "fell_back", "per_r_max", "egg_scale"):
            flat[self._places[name]] = getattr(state, name)
        for name in ("spectrum", "settled", "middle"):
            if (packed := getattr(state, name)) is not None:
                flat[self._places[name]] = packed.take(self._packing.unpadded)
        return flat

    def unflatten(self, flat: Floats) -> SeaState:
        """The reverse of `flatten`."""
        return SeaState(
            spectrum=self._packed(flat, "spectrum"),
            per_r_max=self.field(flat, "per_r_max"),
            egg_scale=self.field(flat, "egg_scale"),
            log_prior=self.field(flat, "log_prior").item(),
            guide=self.field(flat, "guide").item(),
            fell_back=self.field(flat, "fell_back").item() == 1,
            settled=self._packed(flat, "settled") if self._has_settled else None,
            middle=self._packed(flat, "middle") if flat.size > self._start_length else None,
        )

    def field(self, flat: Floats, name: str) -> Floats:
        """A view of one field of `SeaState`."""
        return flat[self._places[name]]

    def hint(self, flat: Floats) -> Floats:
        """The packed spectrum that the spin-up ended with."""
        return self._packed(flat, "settled" if self._has_settled else "spectrum")

    def failed(self) -> Floats:
        """The start of a sea that has no state."""
        return np.full(self._start_length, np.nan)

    def upgraded(self, old: Floats) -> Floats:
        """Today's array from a version 1 start: a padded spectrum, 1 / R_max, and three single numbers."""
        if old.size == self._start_length:
            return old
        species = self._packing.species
        for block in _VERSION_1_BLOCKS:
            packing = Packing(self._packing.physiology, block)
            if old.size == packing.size + species + 3:
                spectrum = np.zeros(self._packing.size)
                spectrum[self._packing.unpadded] = old[packing.unpadded]
                per_r_max, (log_prior, guide, fell_back) = np.split(old[packing.size :], [species])
                state = SeaState(spectrum, per_r_max, np.ones(species), log_prior, guide, fell_back == 1)
                return self.flatten(state)
        raise ValueError(f"a stored state of {old.size} numbers does not belong to this model")

    def _packed(self, flat: Floats, name: str) -> Floats:
        packed = np.zeros(self._packing.size)
        packed[self._packing.unpadded] = flat[self._places[name]]
        return packed
