"""Lays a model's constants and states out as the kernels want them."""

import numpy as np
from numpy.typing import NDArray

from spectrum.kernels.layout import (
    BLOCK,
    Biology,
    Feeding,
    Fisheries,
    Floats,
    Integers,
    Tape,
    Work,
    aligned_zeros,
    whole_blocks,
)
from spectrum.kernels.steady import Balance
from spectrum.physiology import Physiology

SMALLEST_TAP = 1e-10  # of a predator's largest; dropping the rest moves results by less than that
# Predation by the longest taps comes from the largest predators, which clear far less water than the many
# small ones. So that sum can stop sooner for the same accuracy.
SMALLEST_KILLING_TAP = 1e-8


def _past_last(rows: NDArray[np.bool_]) -> Integers:
    return (rows.shape[1] - rows[:, ::-1].argmax(axis=1)).astype(np.int64)


class Packing:
    """Converts between densities on the size grid and the packed layout, and makes the kernels' arrays."""

    def __init__(self, physiology: Physiology) -> None:
        self.physiology = physiology
        grid = physiology.grid
        self.species = physiology.first.size
        self.below = whole_blocks(grid.w_full.size - grid.no_w)
        self.width = whole_blocks(grid.no_w + 1)  # the reverse pass reads one dead bin past every life
        self.size = self.below + (self.species + 1) * self.width + BLOCK
        self._resource = slice(self.below + grid.no_w - grid.w_full.size, self.below + grid.no_w)
        self._grams = grid.w_full * grid.dw_full  # in a bin, for a unit of density
        self._alive = physiology.alive

    def fish(self, packed: Floats) -> Floats:
        """A view of the species by size."""
        rows = packed[self.below + self.width : -BLOCK].reshape(self.species, self.width)
        return rows[:, : self.physiology.grid.no_w]

    def resource(self, packed: Floats) -> Floats:
        return packed[self._resource]

    def pack(self, fish: Floats | float = 0.0, resource: Floats | float = 0.0) -> Floats:
        packed = aligned_zeros(self.size)
        self.fish(packed)[:] = np.where(self._alive, fish, 0.0)
        self.resource(packed)[:] = resource
        return packed

    def pack_state(self, n: Floats, resource: Floats) -> Floats:
        return self.pack(n * self._grams[-n.shape[1] :], resource * self._grams)

    def unpack_state(self, packed: Floats) -> tuple[Floats, Floats]:
        return self.fish(packed) / self._grams[-self.physiology.grid.no_w :], self.resource(
            packed
        ) / self._grams

    def feeding(self, smallest_tap: float = SMALLEST_TAP) -> Feeding:
        body = self.physiology
        largest = body.kernel.max(axis=1, keepdims=True)
        matters = body.kernel > smallest_tap * largest
        whole = self.below + self.width
        taps = aligned_zeros(self.species, whole + 2 * BLOCK)
        taps[:, ::-1][:, BLOCK : BLOCK + matters.shape[1]] = body.kernel * matters
        overlap = np.column_stack([body.interaction_resource, body.interaction])
        return Feeding(
            species=self.species,
            below=self.below,
            width=self.width,
            resource_end=self._resource.start + int(np.count_nonzero(body.resource_capacity)),
            first=body.first,
            end=body.end,
            first_tap=matters.argmax(axis=1).astype(np.int64),
            end_tap=_past_last(matters),
            end_killing_tap=_past_last(matters & (body.kernel > SMALLEST_KILLING_TAP * largest)),
            taps=taps,
            overlap=np.ascontiguousarray(overlap),
            overlap_by_prey=np.ascontiguousarray(overlap.T),
            prey_buffer=aligned_zeros(whole + 2 * BLOCK),
            predation_buffer=aligned_zeros(self.species, whole),
        )

    def biology(self) -> Biology:
        body, grid = self.physiology, self.physiology.grid
        egg_weight = grid.w[body.first]
        renewal = aligned_zeros(self.size)
        renewal[:] = 1.0  # spares the padding a division by zero
        self.resource(renewal)[:] = body.resource_renewal
        return Biology(
            bin_ratio=grid.ratio,
            search=self.pack(body.search),
            per_max_intake=self.pack(1 / body.max_intake),
            metabolism=self.pack(body.metabolism),
            per_weight=self.pack(1 / grid.w),
            growth_share=self.pack((1 - body.psi) / grid.dw),
            egg_share=self.pack((body.erepro / (2 * egg_weight))[:, None] * body.psi / grid.w),
            alive=self.pack(1.0),
            maturity=self.pack(body.maturity),
            renewal=renewal,
            capacity=self.pack(resource=body.resource_capacity * self._grams),
            assimilation=np.array(body.alpha),
            background_mortality=np.array(body.z0),
            egg_weight=egg_weight,
        )

    def fisheries(self, target: Integers, selection: Floats) -> Fisheries:
        padded = aligned_zeros(target.size, self.width)
        padded[:, : selection.shape[1]] = selection * self._alive[target]
        return Fisheries(np.array(target), padded)

    def work(self) -> Work:
        by_species = ("eggs", "recruits", "search_boost")
        return Work(
            *(aligned_zeros(self.species if name in by_species else self.size) for name in Work._fields)
        )

    def tape(self, rows: int) -> Tape:
        return Tape(*(aligned_zeros(rows, size) for size in (self.size, self.size, self.size, self.species)))

    def balance(self) -> Balance:
        return Balance(*(aligned_zeros(size) for size in (self.size,) * 5 + (self.species,) * 2))
