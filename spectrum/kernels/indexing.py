"""Where things lie in the packed layout, and the simplest loops over it."""

from spectrum.kernels.compile import inlined
from spectrum.kernels.layout import Feeding, Fisheries, Floats, Tape
from spectrum.kernels.simd import LANES, fma, lanes, splat, total

GROUP = 4  # species that take turns in a recurrence over sizes, which is serial, to keep the CPU busy


@inlined
def row_start(web: Feeding, species: int) -> int:
    """Where a species' row starts in a packed array."""
    return web.below + (species + 1) * web.width


@inlined
def life(web: Feeding, species: int) -> range:
    """Where the vectors that cover a species' life start, in a packed array."""
    row = row_start(web, species)
    return range(row + (web.first[species] & -LANES), row + web.end[species], LANES)


@inlined
def first_bin(web: Feeding, species: int) -> int:
    """Where the bin that a species' recruits enter lies, in a packed array."""
    return row_start(web, species) + web.first[species]


@inlined
def selection_shift(web: Feeding, fisheries: Fisheries, row: int) -> int:
    """From a place in a packed array to the same size of that fishery's row of `selection`."""
    return row * web.width - row_start(web, fisheries.target[row])


@inlined
def group(web: Feeding, first: int) -> tuple[int, int, int, int, int]:
    """Where the rows of GROUP species start, with the last repeated if there are too few, and the longest
    life among them."""
    last = web.species - 1
    j, m, n = min(first + 1, last), min(first + 2, last), min(first + 3, last)
    longest = max(web.end[first], web.end[j], web.end[m], web.end[n])
    return row_start(web, first), row_start(web, j), row_start(web, m), row_start(web, n), longest


@inlined
def tape_row(tape: Tape, row: int) -> int:
    """That row, or the only one of a tape that keeps no history."""
    return min(row, tape.state.shape[0] - 1)


@inlined
def fill(array: Floats, value: float) -> None:
    """Set every element."""
    for k in range(array.size):
        array[k] = value


@inlined
def copy(source: Floats, target: Floats) -> None:
    """Copy `source` to the start of `target`."""
    for k in range(source.size):
        target[k] = source[k]


@inlined
def add_to_fish(web: Feeding, amount: float, source: Floats, target: Floats) -> None:
    """target += amount x source, for all the fish of two packed arrays."""
    for i in range(web.species):
        for k in life(web, i):
            target[lanes(k)] = fma(amount, source[lanes(k)], target[lanes(k)])


@inlined
def weighted_sum(web: Feeding, species: int, values: Floats, weights: Floats, shift: int) -> float:
    """Σ values[k] weights[k + shift] over one species' life."""
    result = splat(0.0)
    for k in life(web, species):
        result = fma(values[lanes(k)], weights[lanes(k + shift)], result)
    return total(result)


@inlined
def exposed(web: Feeding, fisheries: Fisheries, row: int, values: Floats) -> float:
    """The sum of a packed array over the sizes that one fishery selects."""
    i = fisheries.target[row]
    return weighted_sum(web, i, values, fisheries.selection, selection_shift(web, fisheries, row))
