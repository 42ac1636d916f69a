"""Growth and death where fish of one size also spread in weight, at the rate D. It has no reverse pass.

The flux of fish out of bin k is J[k] = g[k] N[k] + (D[k] N[k] - D[k + 1] N[k + 1]) / (2 dw[k]), at the end of
the step, so each species solves a tridiagonal system.
"""

from spectrum.kernels.compile import kernel
from spectrum.kernels.feeding import sum_over_prey
from spectrum.kernels.indexing import copy, life, row_start
from spectrum.kernels.layout import Biology, Diffusion, Feeding, Floats, Work
from spectrum.kernels.simd import LANES, fma, lanes


@kernel
def set_diffusion(web: Feeding, bio: Biology, diffusion: Diffusion, state: Floats, food: Floats) -> None:
    """D = external + (1 - f) alpha² V Σ φ θ prey w, where predation adds to it."""
    if diffusion.prey_weight.size == 0:
        copy(diffusion.external, diffusion.rate)
        return
    for k in range(0, state.size, LANES):
        diffusion.weighted_prey[lanes(k)] = state[lanes(k)] * diffusion.prey_weight[lanes(k)]
    sum_over_prey(web, diffusion.weighted_prey, diffusion.rate, False)
    for i in range(web.species):
        for k in life(web, i):
            at = lanes(k)
            search = bio.gamma_scale[i] * bio.search[at]
            encounter = fma(search, food[at], bio.external_encounter[at])
            spread = bio.assimilation[i] ** 2 * search / fma(encounter, bio.per_max_intake[at], 1.0)
            diffusion.rate[at] = fma(spread, diffusion.rate[at], diffusion.external[at])


@kernel
def transport_with_diffusion(
    web: Feeding,
    bio: Biology,
    diffusion: Diffusion,
    work: Work,
    inertia: float,
    dt: float,
    negligible: float,
    state: Floats,
    out: Floats,
) -> None:
    """As `step.transport`. Going up, it finds b'[k] = flow[k] + carry[k] b'[k + 1]; going down, b'."""
    dw, rate = diffusion.bin_width, diffusion.rate
    for i in range(web.species):
        row, first, end = row_start(web, i), web.first[i], web.end[i]
        inflow = dt * work.recruits[i] * bio.egg_weight[i]
        sinking = 0.0  # the share of this bin that spreads to the one below, in a step
        returning = 0.0  # the share of it that comes back from there
        for size in range(first, end):
            k = row + size
            rising = dt * (bio.growth_share[k] * work.surplus[k] + rate[k] / (2 * dw[size] ** 2))
            dying = dt * (work.fixed_mortality[k] + work.predation[k])
            kept = 1.0 / (inertia + dying + rising + sinking - returning)
            sinking = dt * rate[k + 1] / (2 * dw[size] * dw[size + 1]) if size + 1 < end else 0.0
            work.flow[k] = kept * (inertia * state[k] + inflow)
            work.carry[k] = kept * sinking / bio.bin_ratio
            inflow = bio.bin_ratio * rising * work.flow[k]
            returning = bio.bin_ratio * rising * work.carry[k]
        biomass = 0.0
        for k in range(row + end - 1, row + first - 1, -1):
            biomass = work.flow[k] + work.carry[k] * biomass
            out[k] = 0.0 if biomass <= negligible else biomass
