"""The layout of the approximate model.

LANES species lie side by side on one *sheet*, which has a vector for each size bin. So the recurrence over
sizes is a plain vector loop. A packed array is the resource, and then the sheets, with zeros between them.

No loop tests where a species' life starts or ends. The bins before its first have so fast a growth that
recruits pass straight through, and those after its last have so high a mortality that they stay empty.
"""

from typing import NamedTuple

from spectrum.kernels.compile import inlined
from spectrum.kernels.layout import Floats, Integers
from spectrum.kernels.simd import LANES, Vector, lanes, strided

INSTANT = 1e15  # per year: the growth and the mortality outside a species' life
NEAR = 3  # a species eats its own fish within this many bins of their size by the exact kernel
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
    start: Integers  # by sheet: its place in a packed array
    blocks: Integers  # by sheet: its length
    reach: (
        Integers  # sheet by two: the first tap that matters, and one past the last. Tap d is d nodes lighter
    )
    shares: Floats  # bin of a block by its three nodes
    taps: Floats  # sheet by tap by lane
    own_prey: Floats  # sheet by bin of a block by neighbour by lane: what the nodes miss of cannibalism
    own_predators: Floats  # its transpose
    overlap: Floats  # predators' sheet by prey species by lane
    overlap_by_prey: Floats  # its transpose
    on_resource: Floats  # sheet by lane: each predator's overlap with the resource
    can_kill: Floats  # nodes: 1 for the prey that the predator can kill, or else 0
    gathered: Floats  # scratch nodes, as are the next three
    mixed: Floats
    hunted: Floats
    summed: Floats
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
    return range(web.start[sheet], web.start[sheet] + web.blocks[sheet] * web.block * LANES, LANES)


@inlined
def across(values: Floats, sheet: int) -> Vector:
    """The vector of a sheet's species, from an array by species. Spare lanes repeat the last species."""
    return strided(values, sheet * LANES, 1, values.size - sheet * LANES)


@inlined
def hand_out(vector: Vector, scratch: Floats, values: Floats, sheet: int) -> None:
    """The reverse of `across`."""
    scratch[lanes(0)] = vector
    for lane in range(min(LANES, values.size - sheet * LANES)):
        values[sheet * LANES + lane] = scratch[lane]


@inlined
def to_layers(fisheries: SheetFisheries, by_fishery: Floats, by_layer: Floats) -> None:
    """Places without a fishery keep what they held, which their selection of 0 hides."""
    for row in range(by_fishery.size):
        by_layer[fisheries.layer[row], fisheries.target[row]] = by_fishery[row]
