"""The two feeding sums on the coarse grid. Each is the transpose of the other.

A kernel is smooth but for its cut at the predator's own size, so quadratic splines with a node every few bins
describe it well. Each sum gathers the bins onto the nodes, sums there, and spreads the result over the bins.
The cut matters where a species piles up in one bin and eats itself, so that part is put right bin by bin.
"""

from spectrum.kernels.approximate.sheets import CHUNK, NEAR, Sheets, uniform
from spectrum.kernels.compile import inlined, kernel
from spectrum.kernels.layout import Floats
from spectrum.kernels.simd import CELLS, cells, cells_like, element, fma, total


@kernel
def _gather(packed: Floats, start: int, blocks: int, shares: Floats, nodes: Floats, to: int) -> None:
    first = second = cells_like(nodes, 0.0)
    k = start
    for node in range(to, to + blocks * CELLS, CELLS):
        a = b = c = cells_like(nodes, 0.0)
        for j in range(0, shares.size, 3):
            value = packed[cells(k)]
            a = fma(element(shares, j), value, a)
            b = fma(element(shares, j + 1), value, b)
            c = fma(element(shares, j + 2), value, c)
            k += CELLS
        nodes[cells(node)] = first + a
        first, second = second + b, c
    nodes[cells(to + blocks * CELLS)] = first
    nodes[cells(to + (blocks + 1) * CELLS)] = second


@kernel
def _spread(
    nodes: Floats, at: int, blocks: int, shares: Floats, own: Floats, source: Floats, out: Floats, start: int
) -> None:
    """The transpose of `_gather`, plus the weights `own` on the neighbouring bins of `source`.

    It takes the same bin of every block in turn, because those share their weights, which stay in registers.
    """
    stride = shares.shape[0] * CELLS
    for j in range(shares.shape[0]):
        a, b, c = element(shares, 3 * j), element(shares, 3 * j + 1), element(shares, 3 * j + 2)
        row = (j * (2 * NEAR + 1) + NEAR) * CELLS
        below = own[cells(row - CELLS)], own[cells(row - 2 * CELLS)], own[cells(row - 3 * CELLS)]
        above = own[cells(row + CELLS)], own[cells(row + 2 * CELLS)], own[cells(row + 3 * CELLS)]
        itself, k = own[cells(row)], start + j * CELLS
        for node in range(at, at + blocks * CELLS, CELLS):
            first, second = a * nodes[cells(node)], b * nodes[cells(node + CELLS)]
            third = fma(c, nodes[cells(node + 2 * CELLS)], itself * source[cells(k)])
            first = fma(below[0], source[cells(k - CELLS)], first)
            second = fma(above[0], source[cells(k + CELLS)], second)
            first = fma(below[1], source[cells(k - 2 * CELLS)], first)
            second = fma(above[1], source[cells(k + 2 * CELLS)], second)
            first = fma(below[2], source[cells(k - 3 * CELLS)], first)
            second = fma(above[2], source[cells(k + 3 * CELLS)], second)
            out[cells(k)] = first + second + third
            k += stride


@kernel
def _mix(weights: Floats, nodes: Floats, first: int, end: int, out: Floats) -> None:
    """out[node, i] = Σ_s weights[s, i] nodes[node, s], for one sheet's species i, in whole chunks."""
    sheet_size = nodes.shape[1] * CELLS
    for node in range(first * CELLS, end * CELLS, CHUNK * CELLS):
        a = b = c = d = e = f = cells_like(out, 0.0)
        for s in range(weights.shape[0]):
            weight, p = weights[cells(s * CELLS)], (s // CELLS) * sheet_size + node + (s & (CELLS - 1))
            a = fma(weight, element(nodes, p), a)
            b = fma(weight, element(nodes, p + CELLS), b)
            c = fma(weight, element(nodes, p + 2 * CELLS), c)
            d = fma(weight, element(nodes, p + 3 * CELLS), d)
            e = fma(weight, element(nodes, p + 4 * CELLS), e)
            f = fma(weight, element(nodes, p + 5 * CELLS), f)
        out[cells(node)], out[cells(node + CELLS)], out[cells(node + 2 * CELLS)] = a, b, c
        out[cells(node + 3 * CELLS)], out[cells(node + 4 * CELLS)], out[cells(node + 5 * CELLS)] = d, e, f


@kernel
def _slide(
    taps: Floats, tap: int, step: int, count: int, signal: Floats, start: int, out: Floats, to: int
) -> None:
    """out[to + m] = Σ_t taps[tap + t step] signal[start + t + m], in vectors, for one chunk of m."""
    a = b = c = d = e = f = cells_like(out, 0.0)
    p = start * CELLS if count > 0 else 0
    u, v, w = signal[cells(p)], signal[cells(p + CELLS)], signal[cells(p + 2 * CELLS)]
    x, y = signal[cells(p + 3 * CELLS)], signal[cells(p + 4 * CELLS)]
    for t in range(count):
        weight, z = taps[cells((tap + t * step) * CELLS)], signal[cells(p + (t + 5) * CELLS)]
        a, b, c = fma(weight, u, a), fma(weight, v, b), fma(weight, w, c)
        d, e, f = fma(weight, x, d), fma(weight, y, e), fma(weight, z, f)
        u, v, w, x, y = v, w, x, y, z
    q = to * CELLS
    out[cells(q)], out[cells(q + CELLS)], out[cells(q + 2 * CELLS)] = a, b, c
    out[cells(q + 3 * CELLS)], out[cells(q + 4 * CELLS)], out[cells(q + 5 * CELLS)] = d, e, f


@inlined
def _prey_nodes(web: Sheets, sheet: int) -> tuple[int, int]:
    """The first node that a sheet's predators can reach, and one past the last."""
    fish, heaviest = web.first_fish_node, web.gathered.shape[1] - 2 * CHUNK
    end = min(fish + web.blocks[sheet] + 2 - web.reach[sheet, 0], heaviest)
    return max(fish - web.reach[sheet, 1] + 1, CHUNK), max(end, fish)


@inlined
def gather_prey(web: Sheets, sheet: int, prey: Floats) -> None:
    """Put one sheet of the prey on its nodes."""
    nodes = web.gathered[sheet]
    _gather(prey, web.start[sheet], web.blocks[sheet], web.shares, nodes, web.first_fish_node * CELLS)


@inlined
def gather_resource(web: Sheets, prey: Floats) -> None:
    """Put the resource on its nodes."""
    resource, shares = web.resource_nodes, web.shares
    first = second = 0.0
    resource_blocks = (web.resource_end + web.block - 1) // web.block
    for block in range(resource_blocks + 2):
        a = b = c = 0.0
        for j in range(web.block if block < resource_blocks else 0):
            value = element(prey, block * web.block + j)
            a = fma(element(shares, 3 * j), value, a)
            b = fma(element(shares, 3 * j + 1), value, b)
            c = fma(element(shares, 3 * j + 2), value, c)
        resource[CHUNK + block] = first + a
        first, second = second + b, c


@inlined
def sum_over_prey(web: Sheets, sheet: int, prey: Floats, out: Floats, killing: bool) -> None:
    """As `kernels.feeding.sum_over_prey`, for one sheet of predators, once all the prey are gathered."""
    fish, resource, blocks = web.first_fish_node, web.resource_nodes, web.blocks[sheet]
    mixed, summed, can_kill = web.mixed[sheet], web.summed, web.can_kill[sheet]
    lightest, end = _prey_nodes(web, sheet)
    _mix(web.overlap[sheet], web.gathered, fish, end, mixed)
    on_resource = web.on_resource[cells(sheet * CELLS)]
    for node in range(lightest, end):
        at = cells(node * CELLS)
        edible = on_resource * element(resource, node)
        if node >= fish:
            edible += mixed[at]
        mixed[at] = edible * can_kill[at] if killing else edible
    for node in range(fish, fish + blocks + 2, CHUNK):
        longest = min(web.reach[sheet, 1] - 1, node + CHUNK - 1 - lightest)
        count = longest - max(web.reach[sheet, 0], node - end + 1) + 1
        _slide(web.taps[sheet], web.tap_zero + longest, -1, count, mixed, node - longest, summed, node)
    _spread(summed, fish * CELLS, blocks, web.shares, web.own_prey[sheet], prey, out, web.start[sheet])


@inlined
def hunt(web: Sheets, sheet: int, predators: Floats, killing: bool) -> None:
    """Sum one sheet's predators over their sizes, for each node of prey."""
    fish, hunters, hunted, can_kill = (
        web.first_fish_node,
        web.hunters[sheet],
        web.hunted[sheet],
        web.can_kill[sheet],
    )
    _gather(predators, web.start[sheet], web.blocks[sheet], web.shares, hunters, fish * CELLS)
    lightest, end = _prey_nodes(web, sheet)
    for node in range(lightest, end, CHUNK):
        shortest = max(web.reach[sheet, 0], fish - node - CHUNK + 1)
        count = min(web.reach[sheet, 1], fish + web.blocks[sheet] + 2 - node) - shortest
        _slide(web.taps[sheet], web.tap_zero + shortest, 1, count, hunters, node + shortest, hunted, node)
    if killing:
        for k in range(fish * CELLS, end * CELLS, CELLS):
            hunted[cells(k)] = hunted[cells(k)] * can_kill[cells(k)]


@inlined
def sum_over_predators(web: Sheets, sheet: int, predators: Floats, out: Floats) -> None:
    """As `kernels.feeding.sum_over_predators`, for one sheet of prey. Every sheet must have hunted."""
    fish, blocks, own = web.first_fish_node, web.blocks[sheet], web.own_predators[sheet]
    _mix(web.overlap_by_prey[sheet], web.hunted, fish, fish + blocks + 2, web.summed)
    _spread(web.summed, fish * CELLS, blocks, web.shares, own, predators, out, web.start[sheet])


@inlined
def sum_over_grazers(web: Sheets, out: Floats) -> None:
    """The same for the resource."""
    resource, shares = web.resource_nodes, web.shares
    resource_blocks = (web.resource_end + web.block - 1) // web.block
    for node in range(CHUNK, CHUNK + resource_blocks + 2):
        eaten = uniform(web, 0.0)
        for sheet in range(web.start.size):
            at = cells((sheet * web.hunted.shape[1] + node) * CELLS)
            eaten = fma(web.on_resource[cells(sheet * CELLS)], web.hunted[at], eaten)
        resource[node] = total(eaten)
    for block in range(resource_blocks):
        a, b, c = resource[CHUNK + block], resource[CHUNK + block + 1], resource[CHUNK + block + 2]
        for j in range(web.block):
            value = fma(element(shares, 3 * j + 1), b, element(shares, 3 * j) * a)
            out[block * web.block + j] = fma(element(shares, 3 * j + 2), c, value)
