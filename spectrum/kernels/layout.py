"""The arrays that the kernels work on.

A packed state is biomass per bin, in grams, in one flat vector:

    | resource below the fish grid | resource on the fish grid | species 0 | species 1 | ...
      `below` bins                   `width` bins                `width`     `width`

so from `below` on it is a matrix of prey by size. Rates by size use the same layout. `below` and `width` are
padded to whole blocks, and every bin outside a species' life holds zero.

An array that a model or a run has no use for is empty, and the kernels then skip the work that goes with it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spectrum.kernels.simd import LANES

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Precision = type[np.float64] | type[np.float32]  # only the approximate model's arrays can be in single

BLOCK = 4 * LANES  # outputs that one pass of a kernel sum keeps in registers

BEVERTON_HOLT, RICKER, SHEPHERD, CONSTANT_RECRUITMENT = range(4)
SEMICHEMOSTAT, LOGISTIC, CONSTANT_RESOURCE = range(3)


class Feeding(NamedTuple):
    """Who can eat whom. Tap d of a predator is its preference for prey d bins lighter, and d can be negative.

    A kernel that depends on more than that difference is given as `by_predator` and `by_prey` instead.
    """

    species: int
    below: int
    width: int
    resource_end: int  # one past the last bin that holds resource, in the packed state
    tap_zero: int  # where tap 0 lies in a row of `taps`
    least_predation: float  # per year: a predator's rate on a bin counts as 0 up to this, if it is above 0
    first: Integers  # each species' first bin
    end: Integers  # one past its last bin
    first_tap: Integers
    end_tap: Integers
    end_killing_tap: Integers  # where the sum over predators may stop
    killing_end: Integers  # by predator: the place in the packed resource from which it kills nothing
    taps: Floats  # predator by tap, from the longest reach to the shortest, with BLOCK zeros at both ends
    by_predator: Floats  # flat, or empty: species by predator's bin by prey's bin on the whole grid
    by_prey: Floats  # the same, with the last two axes swapped
    overlap: Floats  # predator by prey; prey 0 is the resource
    overlap_by_prey: Floats  # its transpose
    prey_buffer: Floats  # scratch: BLOCK zeros, then one predator's prey on the whole grid
    predation_buffer: Floats  # scratch: predator by whole grid


class Biology(NamedTuple):
    """Constants by size, in the packed layout unless marked."""

    bin_ratio: float  # w[k + 1] / w[k]
    recruitment_function: int
    resource_dynamics: int
    search: Floats  # gamma w^q
    external_encounter: Floats  # g/year
    per_max_intake: Floats  # 1 / (h w^n)
    metabolism: Floats  # ks w^p + k w
    per_weight: Floats  # 1 / w
    growth_share: Floats  # (1 - psi) / dw: bins crossed for each gram of surplus
    egg_share: Floats  # erepro psi / (2 w_first w): eggs for each gram of fish and of surplus
    background_mortality: Floats
    alive: Floats  # 1 inside the species' life
    maturity: Floats
    renewal: Floats  # resource only: r_pp w^(n - 1)
    capacity: Floats  # resource only: grams in the bin
    assimilation: Floats  # by species, as are all the rest: alpha
    egg_weight: Floats  # w_first
    shepherd_power: Floats
    gamma_scale: Floats  # multiplies the search
    egg_scale: Floats  # multiplies the eggs, except in a steady state
    per_r_max: Floats  # 1 / R_max, or the same scale of another recruitment function


class Diffusion(NamedTuple):
    """Growth that differs between fish of one size, in g²/year. All are empty in a model without it."""

    external: Floats  # packed
    prey_weight: Floats  # packed: each bin's weight. Empty unless predation adds diffusion
    bin_width: Floats  # by size: dw
    weighted_prey: Floats  # packed scratch, as is the next
    rate: Floats


class Fisheries(NamedTuple):
    """One row for each pair of a gear and a species that it catches."""

    target: Integers  # the species
    selection: Floats  # catchability x selectivity, by size


class Forcing(NamedTuple):
    """What drives a run of whole years."""

    effort: Floats  # year by fishery
    recruit_factor: Floats  # year by species: multiplies the recruits
    season: Floats  # by step of the year: a further factor on the recruits, with a mean of 1
    snapshot_steps: Floats  # by snapshot: its time of year, in steps. It interpolates between two states


class Records(NamedTuple):
    """What a run of whole years gives, in grams; or the derivatives of one number by all that."""

    catch: Floats  # year by fishery
    biomass: Floats  # year by species, at the start of the year, as is the next
    ssb: Floats
    recruits: Floats  # year by species, in numbers
    mean_state: Floats  # a packed row for each year, or none: the mean over the starts of its steps
    mean_crossing: Floats  # likewise: bins crossed in a year by growth
    snapshots: Floats  # snapshot by year by packed state


class RateDerivatives(NamedTuple):
    """The reverse passes add to these derivatives of one number. Those that are empty are not computed."""

    per_r_max: Floats  # by species, as is the next; these two are never empty
    log_egg_scale: Floats
    log_search: Floats  # packed, as are the next six
    log_external_encounter: Floats
    log_max_intake: Floats
    log_metabolism: Floats
    log_growth_share: Floats
    log_egg_share: Floats
    log_background_mortality: Floats
    selection: Floats  # fishery by size


class Work(NamedTuple):
    """Scratch space, packed unless marked. `_bar` is the derivative of the final result by that quantity."""

    fixed_mortality: Floats  # background plus fishing
    surplus: Floats
    pressure: Floats
    predation: Floats
    carry: Floats
    flow: Floats
    year_sum: Floats
    year_sum_bar: Floats
    mortality_bar: Floats
    fixed_mortality_bar: Floats
    crossing_bar: Floats  # by the bins crossed in a year
    laying_bar: Floats  # by the eggs that a gram of fish lays, beyond what comes through `eggs`
    pressure_bar: Floats
    food_bar: Floats
    middle_bar: Floats
    eggs: Floats  # by species, as is the next
    recruits: Floats


class Tape(NamedTuple):
    """What the reverse pass needs, one row a step. A tape of one row is overwritten in place."""

    state: Floats
    food: Floats  # for the resource bins: its mortality
    retained: Floats  # for the resource bins: its decay over the step
    eggs: Floats


def aligned_zeros(*shape: int, precision: Precision = np.float64) -> Floats:
    """Zeros that start on a cache line, so that no aligned vector straddles two."""
    size = int(np.prod(shape))
    buffer: Floats = np.zeros(size + 16, precision)
    start = -buffer.ctypes.data % 64 // buffer.itemsize
    return buffer[start : start + size].reshape(shape)


def whole_blocks(count: int, block: int = BLOCK) -> int:
    """The count, rounded up to a multiple of the block."""
    return -(-count // block) * block
