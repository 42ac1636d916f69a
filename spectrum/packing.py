"""Lays a model's constants and states out as the kernels want them."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spectrum.kernels import layout
from spectrum.kernels.by_size import Lives
from spectrum.kernels.fixed_point import Balance
from spectrum.kernels.layout import (
    BLOCK,
    Biology,
    Diffusion,
    Feeding,
    Fisheries,
    Floats,
    Integers,
    Precision,
    RateDerivatives,
    Records,
    Tape,
    Work,
    aligned_zeros,
    whole_blocks,
)
from spectrum.physiology import Physiology

SMALLEST_TAP = 1e-10  # of a predator's largest; dropping the rest moves results by less than that
# Predation by the longest taps comes from the largest predators, which clear far less water than the many
# small ones. So that sum can stop sooner for the same accuracy.
KILLING_TAP_RATIO = 100.0
_LEAST_RENEWAL = 1e-100  # per year: spares a semichemostat with neither renewal nor predators its 0/0
_RECRUITMENT = {
    "beverton_holt": layout.BEVERTON_HOLT,
    "ricker": layout.RICKER,
    "shepherd": layout.SHEPHERD,
    "constant": layout.CONSTANT_RECRUITMENT,
}
_RESOURCE = {
    "semichemostat": layout.SEMICHEMOSTAT,
    "logistic": layout.LOGISTIC,
    "constant": layout.CONSTANT_RESOURCE,
}
# The rate arrays that the kernels take as they are, and for which the reverse passes give a derivative.
_PLAIN_RATES = ("search", "external_encounter", "metabolism", "background_mortality")


def _past_last(rows: NDArray[np.bool_]) -> Integers:
    return (rows.shape[1] - rows[:, ::-1].argmax(axis=1)).astype(np.int64)


def all_taps(physiology: Physiology) -> tuple[Floats, int]:
    """Each predator's preferences from the heaviest prey to the lightest, and the place of its own size."""
    kernel = physiology.kernel
    heavier = physiology.grid.no_w - 1 if physiology.kernel_wraps else 0
    return np.hstack([kernel[:, kernel.shape[1] - heavier :], kernel]), heavier


class Packing:
    """Converts between arrays on the size grid and the packed layout, and makes the kernels' arrays.

    `block` is given only to read a state that a CPU with another vector width has packed.
    """

    precision: Precision = np.float64  # of the packed arrays

    def __init__(self, physiology: Physiology, block: int = BLOCK) -> None:
        grid, species = physiology.grid, physiology.first.size
        self.below = whole_blocks(grid.w_full.size - grid.no_w, block)
        self.width = whole_blocks(grid.no_w + 1, block)  # the reverse pass reads one dead bin past every life
        origin = self.below + self.width * np.arange(1, species + 1)
        self._arrange(physiology, self.below, origin, stride=1, size=origin[-1] + self.width + block)

    def _arrange(self, physiology: Physiology, below: int, origin: Integers, stride: int, size: int) -> None:
        """The resource reaches the fish grid at `below`, and the last place of all must never be used."""
        grid = physiology.grid
        self.physiology = physiology
        self.species = physiology.first.size
        self.size = int(size)
        first, end = np.array(physiology.first, np.int64), np.array(physiology.end, np.int64)
        self.lives = Lives(np.array(origin, np.int64), stride, first, end)
        self._resource = slice(below + grid.no_w - grid.w_full.size, below + grid.no_w)
        self._resource_end = (
            self._resource.start + int(np.flatnonzero(physiology.has_resource).max(initial=-1)) + 1
        )
        self._grams = grid.w_full * grid.dw_full  # in a bin, for a unit of density
        self._alive = physiology.alive
        # Species by size. The bins outside a species' life all point to the last place, which holds 0.
        self._places = np.where(self._alive, origin[:, None] + stride * np.arange(grid.no_w), size - 1)
        self._living_places = self._places[self._alive]
        self._living_bins = np.flatnonzero(self._alive)
        # Where the resource's bins and then each species' lie. Taking these leaves out the padding.
        self.unpadded = np.concatenate([np.arange(size)[self._resource], self._places.ravel()])

    def _zeros(self, *shape: int) -> Floats:
        return aligned_zeros(*shape, precision=self.precision)

    def _new(self, is_by_species: bool, *rows: int) -> Floats:
        return aligned_zeros(*rows, self.species) if is_by_species else self._zeros(*rows, self.size)

    def fish(self, packed: Floats) -> Floats:
        """A copy of the species by size."""
        return packed.take(self._places).astype(float, copy=False)

    def resource(self, packed: Floats) -> Floats:
        """A view of the resource by size."""
        return packed[self._resource]

    def pack(self, fish: Floats | float = 0.0, resource: Floats | float = 0.0) -> Floats:
        """A packed array, with 0 outside each species' life."""
        packed = self._zeros(self.size)
        self._set_fish(packed, np.broadcast_to(fish, self._alive.shape))
        self.resource(packed)[:] = resource
        return packed

    def _set_fish(self, packed: Floats, fish: Floats) -> None:
        packed[self._living_places] = fish.take(self._living_bins)

    def pack_state(self, n: Floats, resource: Floats) -> Floats:
        """From number densities to grams in each bin."""
        return self.pack(n * self._grams[-n.shape[1] :], resource * self._grams)

    def unpack_state(self, packed: Floats) -> tuple[Floats, Floats]:
        """The number densities of the fish and of the resource."""
        fish = self.fish(packed) / self._grams[-self.physiology.grid.no_w :]
        return fish, self.resource(packed) / self._grams

    def feeding(self, smallest_tap: float = SMALLEST_TAP) -> Any:
        """Who eats whom, without preferences below that share of a predator's largest."""
        body, whole = self.physiology, self.below + self.width
        kernel, heavier = all_taps(body)
        largest = kernel.max(axis=1, keepdims=True)
        matters = kernel > smallest_tap * largest
        kills = matters & (kernel > KILLING_TAP_RATIO * smallest_tap * largest)
        taps = aligned_zeros(self.species, whole + whole_blocks(heavier) + 2 * BLOCK)
        tap_zero = BLOCK + whole - 1
        taps[:, tap_zero + heavier - np.arange(kernel.shape[1])] = kernel * matters
        first_tap = matters.argmax(axis=1).astype(np.int64) - heavier
        end_tap = _past_last(matters) - heavier
        end_killing_tap = _past_last(kills) - heavier
        dense = np.zeros((self.species, 0, 0))
        if body.kernel_array is not None:
            dense = aligned_zeros(self.species, self.width, whole)
            dense[:, : body.grid.no_w, self._resource] = body.kernel_array
            first_tap[:] = -self.width
            end_tap[:] = end_killing_tap[:] = whole
        killing_end = np.full(self.species, whole)
        if body.prey_end is not None:
            killing_end = self._resource.start + body.prey_end
        overlap = np.column_stack([body.interaction_resource, body.interaction])
        return Feeding(
            species=self.species,
            below=self.below,
            width=self.width,
            resource_end=self._resource_end,
            tap_zero=tap_zero,
            least_predation=float(body.predation_floor),
            first=self.lives.first,
            end=self.lives.end,
            first_tap=first_tap,
            end_tap=end_tap,
            end_killing_tap=end_killing_tap,
            killing_end=np.array(killing_end, np.int64),
            taps=taps,
            by_predator=dense.ravel(),
            by_prey=dense.swapaxes(1, 2).ravel(),
            overlap=np.ascontiguousarray(overlap, float),
            overlap_by_prey=np.ascontiguousarray(overlap.T, float),
            prey_buffer=aligned_zeros(whole + 2 * BLOCK),
            predation_buffer=aligned_zeros(self.species, whole),
        )

    def biology(self) -> Biology:
        """The constants by size."""
        body, grid = self.physiology, self.physiology.grid
        renewal, capacity = self._resource_rates()
        shepherd_power = np.ones(self.species) if body.shepherd_exponent is None else body.shepherd_exponent
        biology = Biology(
            bin_ratio=float(grid.ratio),
            recruitment_function=_RECRUITMENT[body.recruitment],
            resource_dynamics=_RESOURCE[body.resource_dynamics],
            search=self.pack(),
            external_encounter=self.pack(),
            per_max_intake=self.pack(),
            metabolism=self.pack(),
            per_weight=self.pack(1 / grid.w),
            growth_share=self.pack(),
            egg_share=self.pack(),
            background_mortality=self.pack(),
            alive=self.pack(1.0),
            maturity=self.pack(body.maturity),
            renewal=renewal,
            capacity=capacity,
            assimilation=np.array(body.alpha, float),
            egg_weight=grid.w[body.first],
            shepherd_power=np.array(shepherd_power, float),
            gamma_scale=np.ones(self.species),
            egg_scale=np.ones(self.species),
            per_r_max=np.ones(self.species),
        )
        rates = {name: getattr(body, name) for name in (*_PLAIN_RATES, "max_intake", "psi")}
        self.set_rates(biology, {name: array for name, array in rates.items() if array is not None})
        return biology

    def _resource_rates(self) -> tuple[Floats, Floats]:
        """The packed renewal and capacity. Where the resource cannot change, its start is its capacity."""
        body = self.physiology
        renewal, capacity = body.resource_renewal, body.resource_capacity
        if body.resource_dynamics == "semichemostat":
            capacity = np.where(renewal > 0, capacity, 0.0)
            renewal = np.maximum(renewal, _LEAST_RENEWAL)
        else:
            changes = (renewal != 0) & (body.resource_dynamics == "logistic")
            capacity = np.where(changes, capacity, body.initial_resource)
        packed_renewal = aligned_zeros(self.size)
        packed_renewal[:] = 1.0  # spares the padding a division by zero
        self.resource(packed_renewal)[:] = renewal
        return packed_renewal, self.pack(resource=capacity * self._grams)

    def set_rates(self, biology: Biology, rates: Mapping[str, Floats]) -> None:
        """Write those of the rate arrays that are given, which have the names of `Physiology`'s fields."""
        body = self.physiology
        for name in _PLAIN_RATES:
            if name in rates:
                self._set_fish(getattr(biology, name), rates[name])
        if "max_intake" in rates:
            biology.per_max_intake[self._living_places] = 1 / rates["max_intake"].take(self._living_bins)
        if "psi" in rates:
            eggs_per_gram = (body.erepro / (2 * biology.egg_weight))[:, None]
            self._set_fish(biology.growth_share, (1 - rates["psi"]) / body.grid.dw)
            self._set_fish(biology.egg_share, eggs_per_gram * rates["psi"] / body.grid.w)

    def diffusion(self) -> Diffusion:
        """The arrays of diffusion, which are empty if the model has none."""
        body, empty = self.physiology, np.zeros(0)
        if not body.diffuses:
            return Diffusion(*[empty] * len(Diffusion._fields))
        return Diffusion(
            external=self.pack(0.0 if body.external_diffusion is None else body.external_diffusion),
            prey_weight=self.pack(body.grid.w, body.grid.w_full) if body.predation_diffusion else empty,
            bin_width=np.array(body.grid.dw),
            weighted_prey=self.pack(),
            rate=self.pack(),
        )

    def fisheries(self, target: Integers) -> tuple[Any, Integers]:
        """Fisheries on these species that select nothing yet, and by fishery and size, the flat places of
        their selection."""
        places = self.width * np.arange(target.size)[:, None] + np.arange(self.physiology.grid.no_w)
        return Fisheries(np.array(target, np.int64), aligned_zeros(target.size, self.width)), places

    def work(self) -> Work:
        """New scratch space."""
        by_species = ("eggs", "recruits")
        return Work(*(self._new(name in by_species) for name in Work._fields))

    def tape(self, rows: int) -> Tape:
        """A tape for one step fewer than that."""
        return Tape(*(self._new(name == "eggs", rows) for name in Tape._fields))

    def balance(self) -> Balance:
        """Space for the steady state's map."""
        by_species = ("lifetime_eggs", "recruits")
        return Balance(*(self._new(name in by_species) for name in Balance._fields))

    def records(
        self, years: int, fisheries: int, mean_state: bool = False, growth: bool = False, snapshots: int = 0
    ) -> Records:
        """Zeros for the records of a run, with those by size that are asked for."""

        def by_size(*shape: int) -> Floats:
            return aligned_zeros(*shape, self.size) if all(shape) else np.zeros((*shape, self.size))

        return Records(
            catch=np.zeros((years, fisheries)),
            biomass=np.zeros((years, self.species)),
            ssb=np.zeros((years, self.species)),
            recruits=np.zeros((years, self.species)),
            mean_state=by_size(years * mean_state),
            mean_crossing=by_size(years * growth),
            snapshots=by_size(snapshots, years),
        )

    def rate_derivatives(self, wanted: Collection[str], selection: Floats) -> RateDerivatives:
        """Zeros for the derivatives by the rate arrays that are `wanted`, named as in `set_rates`."""

        def packed(name: str) -> Floats:
            return self._zeros(self.size if name in wanted else 0)

        return RateDerivatives(
            per_r_max=np.zeros(self.species),
            log_egg_scale=np.zeros(self.species),
            log_search=packed("search"),
            log_external_encounter=packed("external_encounter"),
            log_max_intake=packed("max_intake"),
            log_metabolism=packed("metabolism"),
            log_growth_share=packed("psi"),
            log_egg_share=packed("psi"),
            log_background_mortality=packed("background_mortality"),
            selection=self._zeros(len(selection) * ("selection" in wanted), selection.shape[1]),
        )
