"""Lays a model out as the approximate model's kernels want it; see `kernels.approximate.sheets`."""

import math

import numpy as np

from spectrum.coarse_kernels import coarse_kernels
from spectrum.kernels.approximate.sheets import CHUNK, INSTANT, NEAR, SheetFisheries, Sheets
from spectrum.kernels.layout import BLOCK, Biology, Floats, Integers, whole_blocks
from spectrum.kernels.simd import CELLS
from spectrum.packing import SMALLEST_TAP, Packing, all_taps
from spectrum.physiology import Physiology


class SheetPacking(Packing):
    """As `Packing`, with a species in each lane."""

    def __init__(self, physiology: Physiology) -> None:
        grid, slots = physiology.grid, np.arange(physiology.first.size)
        self._order = np.argsort(-physiology.end.astype(np.int64), kind="stable")  # the species in each slot
        self._coarse = coarse_kernels(*all_taps(physiology), grid.ratio)
        block = self._coarse.block
        self.below = whole_blocks(grid.w_full.size - grid.no_w, block)
        even_block = math.lcm(block, 2)
        self.width = whole_blocks(grid.no_w, even_block)
        longest = physiology.end[self._order[::CELLS]]
        self._blocks = np.array([whole_blocks(int(end), even_block) // block for end in longest], np.int64)
        gap = NEAR * CELLS  # zeros on both sides of a sheet, which the sums over neighbours read
        lengths = self._blocks * block * CELLS + gap
        self._start = whole_blocks(self.below + self.width, CELLS) + gap + np.cumsum(lengths) - lengths
        origin = (self._start[slots // CELLS] + slots % CELLS)[np.argsort(self._order)]
        self._arrange(
            physiology, self.below, origin, CELLS, whole_blocks(self._start[-1] + lengths[-1], BLOCK)
        )

    def biology(self) -> Biology:
        """The constants by size, with those that keep the bins outside each life empty."""
        biology = super().biology()
        for start, blocks in zip(self._start, self._blocks, strict=True):
            sheet = slice(start, start + blocks * self._coarse.block * CELLS)
            biology.background_mortality[sheet] += INSTANT * (1 - biology.alive[sheet])
        for origin, first in zip(self.lives.origin, self.lives.first, strict=True):
            unborn = slice(origin, origin + first * CELLS, CELLS)
            biology.background_mortality[unborn] = 0.0
            biology.metabolism[unborn] = -1.0  # which makes a surplus of 1
            biology.growth_share[unborn] = INSTANT
        return biology

    def feeding(self, smallest_tap: float = SMALLEST_TAP) -> Sheets:
        """Who eats whom, without coarse taps below that share of a predator's largest."""
        body, coarse, block = self.physiology, self._coarse, self._coarse.block
        first_fish_node = CHUNK + self.below // block
        nodes = first_fish_node + self.width // block + 2 + 2 * CHUNK
        lighter_by = np.arange(-self.width // block - 2, nodes - 3 * CHUNK)
        taps = coarse.taps[:, lighter_by]
        taps = self._on_sheets(taps * (np.abs(taps) > smallest_tap * np.abs(taps).max(axis=1, keepdims=True)))
        reach = [lighter_by[sheet.any(axis=1)] if sheet.any() else [0] for sheet in taps]
        can_kill = np.ones((self.species, nodes))
        if body.prey_end is not None and body.kernel_wraps:  # otherwise it has next to no prey that large
            node_middles = (np.arange(nodes) - CHUNK - 0.5) * block - self._resource.start
            can_kill[(node_middles >= body.prey_end[:, None]) & (np.arange(nodes) >= first_fish_node)] = 0.0
        own_prey, own_predators = self._cannibalism()
        return Sheets(
            species=self.species,
            resource_end=self._resource_end,
            egg_weight=float(body.grid.w[0]),
            block=block,
            first_fish_node=first_fish_node,
            tap_zero=int(-lighter_by[0]),
            members=np.pad(self._order, (0, -self.species % CELLS), "edge").astype(np.int64),
            start=self._start,
            blocks=self._blocks,
            reach=np.array([[each[0], each[-1] + 1] for each in reach], np.int64),
            shares=coarse.shares.astype(self.precision),
            taps=taps,
            own_prey=self._on_sheets(own_prey),
            own_predators=self._on_sheets(own_predators),
            overlap=self._on_sheets(body.interaction[:, self._order]),
            overlap_by_prey=self._on_sheets(body.interaction.T[:, self._order]),
            on_resource=self._on_sheets(body.interaction_resource),
            can_kill=self._on_sheets(can_kill),
            gathered=self._zeros(self._start.size, nodes, CELLS),
            mixed=self._zeros(self._start.size, nodes, CELLS),
            hunters=self._zeros(self._start.size, nodes, CELLS),
            hunted=self._zeros(self._start.size, nodes, CELLS),
            summed=self._zeros(nodes, CELLS),
            resource_nodes=self._zeros(nodes),
            one_vector=self._zeros(CELLS),
        )

    def _cannibalism(self) -> tuple[Floats, Floats]:
        """Species by bin of a block by neighbour, from the lightest: the corrections to the sums over prey
        and over predators."""
        block, offsets = self._coarse.block, np.arange(-NEAR, NEAR + 1)
        own_prey = self._coarse.error[:, :, -offsets] * np.diag(self.physiology.interaction)[:, None, None]
        # The whole error sums to 0 over a smooth spectrum, and so must this part of it.
        own_prey[:, :, [0, -1]] -= own_prey.sum(axis=2, keepdims=True) / 2
        return own_prey, own_prey[:, (np.arange(block)[:, None] + offsets) % block, NEAR - offsets]

    def _on_sheets(self, by_species: Floats) -> Floats:
        """From species by anything, to sheet by that by lane. Spare lanes hold 0."""
        sheets = self._zeros(self._start.size, *by_species.shape[1:], CELLS)
        for slot, species in enumerate(self._order):
            sheets[slot // CELLS, ..., slot % CELLS] = by_species[species]
        return sheets

    def fisheries(self, target: Integers) -> tuple[SheetFisheries, Integers]:
        layer = np.array(
            [np.count_nonzero(target[:row] == target[row]) for row in range(target.size)], np.int64
        )
        layers = layer.max(initial=0) + 1
        scratch = np.zeros((layers, self.species)), np.zeros((layers, self.species))
        fisheries = SheetFisheries(
            np.array(target, np.int64), layer, self._zeros(layers, self.size), *scratch
        )
        return fisheries, self.size * layer[:, None] + self._places[target]


class SingleSheetPacking(SheetPacking):
    """The same in single precision."""

    precision = np.float32
