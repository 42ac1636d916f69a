"""The layout of the approximate model.

CELLS species lie side by side on one *sheet*, which has a vector for each size bin. So the recurrence over
sizes is a plain vector loop. A packed array is the resource, and then the sheets, with zeros between them.
Species of like size share a sheet, since it is as long as its largest, and it has an even number of bins.

Most kernels work on one sheet, and their callers do all that they can with it before they take the next. Its
arrays then stay in the CPU's fastest cache. The sheets are in single or in double precision, and the kernels
are compiled for either. Arrays by species, and all records, are always in double.

No loop tests where a species' life starts or ends. The bins before its first have so fast a growth that
recruits pass straight through, and those after its last have so high a mortality that they stay empty.
"""

from typing import NamedTuple

from numpy import uint64

from spectrum.kernels.compile import inlined
from spectrum.kernels.layout import Floats, Integers
from spectrum.kernels.simd import CELLS, Vector, cells, cells_like, element, fma, picked

INSTANT = 1e15  # per year: the growth and the mortality outside a species' life
NEAR = 3  # a species eats its own fish within this many bins of their size by the exact kernel; see `_spread`
CHUNK = 6  # nodes that one pass of a sum keeps in registers; each row of nodes starts with as many zeros


class Sheets(NamedTuple):
    """Where the sheets lie, and the coarse grid of the feeding sums.

    That grid has a node for each `block` bins, and each block of bins shares itself among three nodes. Arrays
    of nodes are sheet by node by lane.
    """

    species: int
    resource_end: int  # one past the last bin that holds resource
    egg_weight: float  # that of the grid's first bin, where all recruits enter
    block: int
    first_fish_node: int
    tap_zero: int  # where tap 0 lies in a row of taps
    members: Integers  # sheet by lane: the species. Spare lanes repeat the last
    start: Integers  # by sheet: its place in a packed array
    blocks: Integers  # by sheet: its length
    reach: (
        Integers  # sheet by two: the first tap that matters, and one past the last. Tap d is d nodes lighter
    )
    shares: Floats  # bin of a block by its three nodes
    taps: Floats  # sheet by tap by lane
    own_prey: Floats  # sheet by bin of a block by neighbour by lane: what the nodes miss of cannibalism
    own_predators: Floats  # its transpose
    overlap: Floats  # predators' sheet by prey, in the order of `members`, by lane
    overlap_by_prey: Floats  # its transpose
    on_resource: Floats  # sheet by lane: each predator's overlap with the resource
    can_kill: Floats  # nodes: 1 for the prey that the predator can kill, or else 0
    gathered: Floats  # scratch nodes, as are the next three
    mixed: Floats
    hunters: Floats
    hunted: Floats
    summed: Floats  # scratch nodes of one sheet
    resource_nodes: Floats  # scratch, by node
    one_vector: Floats  # scratch


class SheetFisheries(NamedTuple):
    """The n-th fishery of each species is in layer n."""

    target: Integers  # by fishery: its species
    layer: Integers  # by fishery
    selection: Floats  # layer by packed array
    values: Floats  # scratch, layer by species, as is the next
    more_values: Floats


@inlined
def bins(web: Sheets, sheet: int) -> range:
    """Where the vectors of a sheet lie in a packed array."""
    return range(web.start[sheet], web.start[sheet] + web.blocks[sheet] * web.block * CELLS, CELLS)


@inlined
def uniform(web: Sheets, value: float) -> Vector:
    """A vector with that value in every lane."""
    return cells_like(web.one_vector, value)


@inlined
def across(web: Sheets, values: Floats, sheet: int) -> Vector:
    """The vector of a sheet's species, from an array by species."""
    return picked(values, web.members, sheet * CELLS, web.one_vector)


@inlined
def hand_out(web: Sheets, vector: Vector, values: Floats, sheet: int) -> None:
    """The reverse of `across`."""
    web.one_vector[cells(0)] = vector
    for lane in range(CELLS - 1, -1, -1):  # so that a species' own lane is written after any spare ones
        values[uint64(element(web.members, sheet * CELLS + lane))] = element(web.one_vector, lane)


@inlined
def to_layers(fisheries: SheetFisheries, by_fishery: Floats, by_layer: Floats) -> None:
    """Places without a fishery keep what they held, which their selection of 0 hides."""
    for row in range(by_fishery.size):
        by_layer[fisheries.layer[row], fisheries.target[row]] = by_fishery[row]


@inlined
def from_layers(fisheries: SheetFisheries, by_layer: Floats, by_fishery: Floats) -> None:
    """The reverse of `to_layers`."""
    for row in range(by_fishery.size):
        by_fishery[row] = by_layer[fisheries.layer[row], fisheries.target[row]]


@inlined
def weighted_sum(web: Sheets, sheet: int, values: Floats, weights: Floats) -> Vector:
    """Σ values x weights over a sheet's bins. Two running sums spare the CPU a wait for each term."""
    span = bins(web, sheet)
    even = odd = uniform(web, 0.0)
    for k in range(span.start, span.stop, 2 * CELLS):
        even = fma(values[cells(k)], weights[cells(k)], even)
        odd = fma(values[cells(k + CELLS)], weights[cells(k + CELLS)], odd)
    return even + odd
