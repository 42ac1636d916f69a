"""The two kernel sums, which are nearly all of a step's arithmetic. Each is the transpose of the other."""

from spectrum.kernels.compile import inlined, kernel
from spectrum.kernels.layout import BLOCK, Feeding, Floats
from spectrum.kernels.simd import LANES, element, fma, lanes, splat, zero_unless_above

HALF_BLOCK = BLOCK // 2  # a species' last block is often so nearly empty that half the work will do


@inlined
def _mix(
    weights: Floats, at: int, count: int, rows: Floats, start: int, stride: int, out: Floats, to: int
) -> None:
    """out[to + m] = Σ_t weights[at + t] rows[start + t stride + m], for one block of m."""
    a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = splat(0.0)
    for t in range(0, count - 1, 2):
        p, u, v = start + t * stride, element(weights, at + t), element(weights, at + t + 1)
        a0, b0 = fma(u, rows[lanes(p)], a0), fma(v, rows[lanes(p + stride)], b0)
        a1, b1 = fma(u, rows[lanes(p + LANES)], a1), fma(v, rows[lanes(p + stride + LANES)], b1)
        a2, b2 = fma(u, rows[lanes(p + 2 * LANES)], a2), fma(v, rows[lanes(p + stride + 2 * LANES)], b2)
        a3, b3 = fma(u, rows[lanes(p + 3 * LANES)], a3), fma(v, rows[lanes(p + stride + 3 * LANES)], b3)
    if count & 1:
        p, u = start + (count - 1) * stride, element(weights, at + count - 1)
        a0, a1 = fma(u, rows[lanes(p)], a0), fma(u, rows[lanes(p + LANES)], a1)
        a2, a3 = fma(u, rows[lanes(p + 2 * LANES)], a2), fma(u, rows[lanes(p + 3 * LANES)], a3)
    out[lanes(to)], out[lanes(to + LANES)] = a0 + b0, a1 + b1
    out[lanes(to + 2 * LANES)], out[lanes(to + 3 * LANES)] = a2 + b2, a3 + b3


@inlined
def _slide(
    weights: Floats, at: int, step: int, count: int, signal: Floats, start: int, out: Floats, to: int
) -> None:
    """out[to + m] = Σ_t weights[at + t step] signal[start + t + m], for one block of m.

    Weights that lie LANES apart meet the same vectors of the signal, so taking four of them together needs
    11 loads for 16 multiply-adds, not 20. Two sets of sums hide the latency of the multiply-add.
    """
    a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = splat(0.0)
    whole = count & -BLOCK
    for chunk in range(0, whole, BLOCK):
        for lane in range(LANES):
            p, q, gap = start + chunk + lane, at + (chunk + lane) * step, LANES * step
            u0, u1 = element(weights, q), element(weights, q + gap)
            u2, u3 = element(weights, q + 2 * gap), element(weights, q + 3 * gap)
            x0, x1 = signal[lanes(p)], signal[lanes(p + LANES)]
            x2, x3 = signal[lanes(p + 2 * LANES)], signal[lanes(p + 3 * LANES)]
            x4, x5 = signal[lanes(p + 4 * LANES)], signal[lanes(p + 5 * LANES)]
            x6 = signal[lanes(p + 6 * LANES)]
            a0, a1, a2, a3 = fma(u0, x0, a0), fma(u0, x1, a1), fma(u0, x2, a2), fma(u0, x3, a3)
            b0, b1, b2, b3 = fma(u1, x1, b0), fma(u1, x2, b1), fma(u1, x3, b2), fma(u1, x4, b3)
            a0, a1, a2, a3 = fma(u2, x2, a0), fma(u2, x3, a1), fma(u2, x4, a2), fma(u2, x5, a3)
            b0, b1, b2, b3 = fma(u3, x3, b0), fma(u3, x4, b1), fma(u3, x5, b2), fma(u3, x6, b3)
    if count & 2 * LANES:
        for lane in range(LANES):
            p, q = start + whole + lane, at + (whole + lane) * step
            u0, u1 = element(weights, q), element(weights, q + LANES * step)
            x0, x1 = signal[lanes(p)], signal[lanes(p + LANES)]
            x2, x3 = signal[lanes(p + 2 * LANES)], signal[lanes(p + 3 * LANES)]
            x4 = signal[lanes(p + 4 * LANES)]
            a0, a1, a2, a3 = fma(u0, x0, a0), fma(u0, x1, a1), fma(u0, x2, a2), fma(u0, x3, a3)
            b0, b1, b2, b3 = fma(u1, x1, b0), fma(u1, x2, b1), fma(u1, x3, b2), fma(u1, x4, b3)
    for t in range(count & -2 * LANES, count):
        p, u0 = start + t, element(weights, at + t * step)
        a0, b0, a1, b1 = b0, fma(u0, signal[lanes(p)], a0), b1, fma(u0, signal[lanes(p + LANES)], a1)
        a2, b2 = b2, fma(u0, signal[lanes(p + 2 * LANES)], a2)
        a3, b3 = b3, fma(u0, signal[lanes(p + 3 * LANES)], a3)
    out[lanes(to)], out[lanes(to + LANES)] = a0 + b0, a1 + b1
    out[lanes(to + 2 * LANES)], out[lanes(to + 3 * LANES)] = a2 + b2, a3 + b3


@inlined
def _mix_half(
    weights: Floats, at: int, count: int, rows: Floats, start: int, stride: int, out: Floats, to: int
) -> None:
    """`_mix` for half a block."""
    a0 = a1 = b0 = b1 = splat(0.0)
    for t in range(count):
        p, u = start + t * stride, element(weights, at + t)
        a0, b0, a1, b1 = b0, fma(u, rows[lanes(p)], a0), b1, fma(u, rows[lanes(p + LANES)], a1)
    out[lanes(to)], out[lanes(to + LANES)] = a0 + b0, a1 + b1


@inlined
def _slide_half(
    weights: Floats, at: int, count: int, signal: Floats, start: int, out: Floats, to: int
) -> None:
    """`_slide` for half a block, with a step of 1."""
    a0 = a1 = b0 = b1 = splat(0.0)
    for chunk in range(0, count & -BLOCK, BLOCK):
        for t in range(chunk, chunk + LANES):
            p, q = start + t, at + t
            u0, u1 = element(weights, q), element(weights, q + LANES)
            u2, u3 = element(weights, q + 2 * LANES), element(weights, q + 3 * LANES)
            x0, x1, x2 = signal[lanes(p)], signal[lanes(p + LANES)], signal[lanes(p + 2 * LANES)]
            x3, x4 = signal[lanes(p + 3 * LANES)], signal[lanes(p + 4 * LANES)]
            a0, a1, b0, b1 = fma(u0, x0, a0), fma(u0, x1, a1), fma(u1, x1, b0), fma(u1, x2, b1)
            a0, a1, b0, b1 = fma(u2, x2, a0), fma(u2, x3, a1), fma(u3, x3, b0), fma(u3, x4, b1)
    for t in range(count & -BLOCK, count):
        p, u0 = start + t, element(weights, at + t)
        a0, b0, a1, b1 = b0, fma(u0, signal[lanes(p)], a0), b1, fma(u0, signal[lanes(p + LANES)], a1)
    out[lanes(to)], out[lanes(to + LANES)] = a0 + b0, a1 + b1


@kernel
def sum_over_prey(web: Feeding, prey: Floats, out: Floats, killing: bool) -> None:
    """out[i, k] = Σ_j φ_i(k - j) Σ_s θ_is prey[s, j], for the bins in which predator i lives.

    With `killing`, only over the prey that the predator can kill.
    """
    below, width, buffer = web.below, web.width, web.prey_buffer
    whole = below + width
    kinds = web.species + 1  # of prey
    for i in range(web.species):
        first, end, first_tap, end_tap = web.first[i], web.end[i], web.first_tap[i], web.end_tap[i]
        row = below + (i + 1) * width
        for j in range(max(below + (first & -BLOCK) - end_tap, 0) & -LANES, below, LANES):
            buffer[lanes(BLOCK + j)] = web.overlap[i, 0] * prey[lanes(j)]
        prey_end = min(below + end - first_tap, whole)
        for j in range(below, prey_end, BLOCK):
            if prey_end - j > HALF_BLOCK:
                _mix(web.overlap, i * kinds, kinds, prey, j, width, buffer, BLOCK + j)
            else:
                _mix_half(web.overlap, i * kinds, kinds, prey, j, width, buffer, BLOCK + j)
        if killing:
            for j in range(web.killing_end[i], whole):
                buffer[BLOCK + j] = 0.0
        tap_zero = i * web.taps.shape[1] + web.tap_zero
        for k in range(first & -BLOCK, end, BLOCK):
            if web.by_prey.size:
                _mix(buffer, BLOCK, whole, web.by_prey, i * whole * width + k, width, out, row + k)
                continue
            longest = min(end_tap - 1, below + k + BLOCK - 1)
            count = max(longest - max(first_tap, k - width + 1) + 1, 0)
            lightest = BLOCK + below + k - longest
            if end - k > HALF_BLOCK:
                _slide(web.taps, tap_zero - longest, 1, count, buffer, lightest, out, row + k)
            else:
                _slide_half(web.taps, tap_zero - longest, count, buffer, lightest, out, row + k)


@kernel
def sum_over_predators(web: Feeding, predators: Floats, out: Floats, killing: bool) -> None:
    """out[s, j] = Σ_i θ_is Σ_k φ_i(k - j) predators[i, k], for the bins in which prey s lives.

    With `killing`, a predator's inner sum is 0 on prey that it cannot kill, and where it is very small.
    """
    below, width, buffer = web.below, web.width, web.predation_buffer
    whole = below + width
    for i in range(web.species):
        first, end, first_tap, end_tap = web.first[i], web.end[i], web.first_tap[i], web.end_killing_tap[i]
        row = below + (i + 1) * width
        tap_zero = i * web.taps.shape[1] + web.tap_zero
        lightest_prey = max(below + first - end_tap + 1, 0) & -BLOCK
        for j in range(lightest_prey, min(below + end - first_tap, whole), BLOCK):
            if web.by_predator.size:
                start = (i * width + first) * whole + j
                _mix(
                    predators, row + first, end - first, web.by_predator, start, whole, buffer, i * whole + j
                )
                continue
            lightest = max(first, j - below + first_tap)
            heaviest = min(end - 1, j - below + BLOCK + end_tap - 2)
            count = max(heaviest - lightest + 1, 0)
            tap = tap_zero - (below + heaviest - j)
            _slide(predators, row + heaviest, -1, count, web.taps, tap, buffer, i * whole + j)
        if killing and web.least_predation > 0.0:
            for j in range(i * whole, (i + 1) * whole, LANES):
                buffer[lanes(j)] = zero_unless_above(buffer[lanes(j)], buffer[lanes(j)], web.least_predation)
        if killing:
            for j in range(web.killing_end[i], whole):
                buffer[i, j] = 0.0
    for j in range(0, web.resource_end, BLOCK):
        _mix(web.overlap_by_prey, 0, web.species, buffer, j, whole, out, j)
    for s in range(1, web.species + 1):
        for j in range(below + (web.first[s - 1] & -BLOCK), below + web.end[s - 1], BLOCK):
            weights, to = s * web.species, s * width + j
            if below + web.end[s - 1] - j > HALF_BLOCK:
                _mix(web.overlap_by_prey, weights, web.species, buffer, j, whole, out, to)
            else:
                _mix_half(web.overlap_by_prey, weights, web.species, buffer, j, whole, out, to)
