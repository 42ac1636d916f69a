"""The arrays that the kernels work on.

A packed state is biomass per bin, in grams, in one flat vector:

    | resource below the fish grid | resource on the fish grid | species 0 | species 1 | ...
      `below` bins                   `width` bins                `width`     `width`

so from `below` on it is a matrix of prey by size. Rates by size use the same layout. `below` and `width` are
padded to whole blocks, and every bin outside a species' life holds zero.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spectrum.kernels.simd import LANES

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

BLOCK = 4 * LANES  # outputs that one pass of a kernel sum keeps in registers


class Feeding(NamedTuple):
    """Who can eat whom. Tap d of a predator is its preference for prey d bins lighter."""

    species: int
    below: int
    width: int
    resource_end: int  # one past the last bin that holds resource, in the packed state
    first: Integers  # each species' first bin
    end: Integers  # one past its last bin
    first_tap: Integers
    end_tap: Integers
    end_killing_tap: Integers  # where the sum over predators may stop
    taps: Floats  # predator by tap, from the longest reach to the shortest, with BLOCK zeros at both ends
    overlap: Floats  # predator by prey; prey 0 is the resource
    overlap_by_prey: Floats  # its transpose
    prey_buffer: Floats  # scratch: BLOCK zeros, then one predator's prey on the whole grid
    predation_buffer: Floats  # scratch: predator by whole grid


class Biology(NamedTuple):
    """Constants by size, in the packed layout unless marked."""

    bin_ratio: float  # w[k + 1] / w[k]
    search: Floats  # gamma w^q
    per_max_intake: Floats  # 1 / (h w^n)
    metabolism: Floats  # ks w^p + k w
    per_weight: Floats  # 1 / w
    growth_share: Floats  # (1 - psi) / dw: bins crossed for each gram of surplus
    egg_share: Floats  # erepro psi / (2 w_first w): eggs for each gram of fish and of surplus
    alive: Floats  # 1 inside the species' life
    maturity: Floats
    renewal: Floats  # resource only: r_pp w^(n - 1)
    capacity: Floats  # resource only: grams in the bin
    assimilation: Floats  # by species: alpha
    background_mortality: Floats  # by species: z0
    egg_weight: Floats  # by species: w_first


class Fisheries(NamedTuple):
    """One row for each pair of a gear and a species that it catches."""

    target: Integers  # the species
    selection: Floats  # catchability x selectivity, by size


class Work(NamedTuple):
    """Scratch space, packed unless marked. `_bar` is the derivative of the final result by that quantity."""

    fixed_mortality: Floats  # background plus fishing
    surplus: Floats
    pressure: Floats
    predation: Floats
    laying: Floats
    carry: Floats
    flow: Floats
    year_sum: Floats
    caught_bar: Floats
    mortality_bar: Floats
    fixed_mortality_bar: Floats
    surplus_bar: Floats
    pressure_bar: Floats
    food_bar: Floats
    middle_bar: Floats
    eggs: Floats  # by species, as are the next two
    recruits: Floats
    search_boost: Floats  # multiplies gamma


class Tape(NamedTuple):
    """What the reverse pass needs, one row a step. A tape of one row is overwritten in place."""

    state: Floats
    food: Floats  # for the resource bins: its mortality
    retained: Floats  # for the resource bins: its decay over the step
    eggs: Floats


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no aligned vector straddles two."""
    size = int(np.prod(shape))
    buffer = np.zeros(size + 8)
    start = -buffer.ctypes.data % 64 // 8
    return buffer[start : start + size].reshape(shape)


def whole_blocks(count: int) -> int:
    return -(-count // BLOCK) * BLOCK
