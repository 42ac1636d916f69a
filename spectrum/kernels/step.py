"""One time step, and whole years of them."""

import math

from numpy import uint64

from spectrum.kernels.compile import entry_point, inlined, kernel
from spectrum.kernels.feeding import sum_over_predators, sum_over_prey
from spectrum.kernels.layout import Biology, Feeding, Fisheries, Floats, Tape, Work
from spectrum.kernels.simd import LANES, element, fma, lanes, splat, total, zero_unless_above

NEGLIGIBLE = 1e-120  # grams; dying species are flushed to zero long before they reach the slow denormals
FULL_RECOVERY = 40.0  # exp(-40) is below the precision of a double


@inlined
def life(web: Feeding, species: int) -> range:
    """Where the vectors that cover a species' life start, in a packed array."""
    row = web.below + (species + 1) * web.width
    return range(row + (web.first[species] & -LANES), row + web.end[species], LANES)


@inlined
def first_bin(web: Feeding, species: int) -> int:
    return web.below + (species + 1) * web.width + web.first[species]


@kernel
def fill(array: Floats, value: float) -> None:
    for k in range(array.size):
        array[k] = value


@kernel
def copy(source: Floats, target: Floats) -> None:
    for k in range(source.size):
        target[k] = source[k]


@kernel
def set_fishing(web: Feeding, bio: Biology, fisheries: Fisheries, work: Work, effort: Floats) -> None:
    """fixed mortality = z0 + Σ effort x catchability x selectivity."""
    for i in range(web.species):
        for k in life(web, i):
            work.fixed_mortality[lanes(k)] = splat(bio.background_mortality[i])
    for row in range(effort.size):
        i = fisheries.target[row]
        shift = row * web.width - web.below - (i + 1) * web.width
        for k in life(web, i):
            work.fixed_mortality[lanes(k)] += effort[row] * fisheries.selection[lanes(k + shift)]


@kernel
def feed(web: Feeding, bio: Biology, work: Work, state: Floats, food: Floats, eggs: Floats) -> None:
    """Everything that follows from eating: food, surplus energy, eggs, and predation on every prey."""
    sum_over_prey(web, state, food)
    for i in range(web.species):
        boost, alpha, laid = work.search_boost[i], bio.assimilation[i], splat(0.0)
        for k in life(web, i):
            at = lanes(k)
            search = boost * bio.search[at]
            encounter = search * food[at]
            hunger = 1.0 / fma(encounter, bio.per_max_intake[at], 1.0)  # 1 - feeding level
            surplus = alpha * hunger * encounter - bio.metabolism[at]
            surplus = zero_unless_above(surplus, surplus, 0.0)
            work.surplus[at] = surplus
            work.pressure[at] = hunger * search * state[at] * bio.per_weight[at]
            laid = fma(bio.egg_share[at] * state[at], surplus, laid)
        eggs[i] = total(laid)
    sum_over_predators(web, work.pressure, work.predation)


@kernel
def transport(
    web: Feeding,
    bio: Biology,
    work: Work,
    inertia: float,
    dt: float,
    state: Floats,
    retained: Floats,
    out: Floats,
) -> None:
    """Grow and kill, from the first bin upwards. With G the bins crossed in a year and b biomass,

        b'[k] (inertia + dt (mortality[k] + G[k])) = inertia b[k] + dt bin_ratio G[k - 1] b'[k - 1].

    Inertia 1 is the time step; inertia 0 is the spectrum that these rates would sustain for ever.
    """
    flow, carry = work.flow, work.carry
    for i in range(web.species):
        for k in life(web, i):
            at = lanes(k)
            crossed = dt * bio.growth_share[at] * work.surplus[at]
            loss = fma(dt, work.fixed_mortality[at] + work.predation[at], inertia + crossed)
            kept = zero_unless_above(1.0 / loss, bio.alive[at], 0.0)
            retained[at], carry[at], flow[at] = kept, bio.bin_ratio * crossed * kept, inertia * state[at]
        flow[first_bin(web, i)] += dt * work.recruits[i] * bio.egg_weight[i]
    # The recurrence is serial in size, so four species take turns to keep the CPU busy.
    for i in range(0, web.species, 4):
        j, m, n = min(i + 1, web.species - 1), min(i + 2, web.species - 1), min(i + 3, web.species - 1)
        p, q = web.below + (i + 1) * web.width, web.below + (j + 1) * web.width
        r, s = web.below + (m + 1) * web.width, web.below + (n + 1) * web.width
        a = b = c = d = 0.0
        for k in range(max(web.end[i], web.end[j], web.end[m], web.end[n])):
            a, b = a + element(flow, p + k), b + element(flow, q + k)
            c, d = c + element(flow, r + k), d + element(flow, s + k)
            flow[uint64(p + k)], flow[uint64(q + k)], flow[uint64(r + k)], flow[uint64(s + k)] = a, b, c, d
            a, b = a * element(carry, p + k), b * element(carry, q + k)
            c, d = c * element(carry, r + k), d * element(carry, s + k)
    for i in range(web.species):
        for k in life(web, i):
            biomass = retained[lanes(k)] * flow[lanes(k)]
            out[lanes(k)] = zero_unless_above(biomass, biomass, NEGLIGIBLE)


@kernel
def renew_resource(
    web: Feeding,
    bio: Biology,
    work: Work,
    dt: float,
    state: Floats,
    mortality: Floats,
    decay: Floats,
    out: Floats,
) -> None:
    """R' = R* + (R - R*) exp(-(ρ + μ) dt), with R* = ρ c / (ρ + μ). An infinite dt gives R*."""
    for j in range(web.resource_end):
        turnover = (bio.renewal[j] + work.predation[j]) * dt
        decay[j] = math.exp(-turnover) if turnover < FULL_RECOVERY else 0.0
    for j in range(0, web.resource_end, LANES):
        at = lanes(j)
        mortality[at] = work.predation[at]
        balance = bio.renewal[at] * bio.capacity[at] / (bio.renewal[at] + work.predation[at])
        out[at] = fma(state[at] - balance, decay[at], balance)


@kernel
def _step(web: Feeding, bio: Biology, work: Work, tape: Tape, row: int, dt: float, per_r_max: Floats) -> None:
    here, there = min(row, tape.state.shape[0] - 1), min(row + 1, tape.state.shape[0] - 1)
    state, food, retained, eggs = tape.state[here], tape.food[here], tape.retained[here], tape.eggs[here]
    feed(web, bio, work, state, food, eggs)
    for i in range(web.species):
        work.recruits[i] = eggs[i] / (1.0 + eggs[i] * per_r_max[i])  # Beverton-Holt
        for k in life(web, i):
            work.year_sum[lanes(k)] += state[lanes(k)]
    transport(web, bio, work, 1.0, dt, state, retained, tape.state[there])
    renew_resource(web, bio, work, dt, state, food, retained, tape.state[there])


@kernel
def weighted_sum(web: Feeding, species: int, values: Floats, weights: Floats, shift: int) -> float:
    """Σ values[k] weights[k + shift] over one species' life."""
    result = splat(0.0)
    for k in life(web, species):
        result = fma(values[lanes(k)], weights[lanes(k + shift)], result)
    return total(result)


@entry_point
def run_years(
    web: Feeding,
    bio: Biology,
    fisheries: Fisheries,
    work: Work,
    tape: Tape,
    steps_per_year: int,
    per_r_max: Floats,
    effort: Floats,
    outputs: Floats,
) -> None:
    """Advance the tape's first state through a year for each row of `effort`.

    A row of `outputs` gets each fishery's catch, then each species' biomass and SSB at the start of the year.
    """
    dt, fishery_count = 1.0 / steps_per_year, effort.shape[1]
    for year in range(effort.shape[0]):
        start = tape.state[min(year * steps_per_year, tape.state.shape[0] - 1)]
        for i in range(web.species):
            outputs[year, fishery_count + i] = weighted_sum(web, i, start, bio.alive, 0)
            outputs[year, fishery_count + web.species + i] = weighted_sum(web, i, start, bio.maturity, 0)
        set_fishing(web, bio, fisheries, work, effort[year])
        fill(work.year_sum, 0.0)
        for row in range(year * steps_per_year, (year + 1) * steps_per_year):
            _step(web, bio, work, tape, row, dt, per_r_max)
        for row in range(fishery_count):
            i = fisheries.target[row]
            shift = row * web.width - web.below - (i + 1) * web.width
            exposed = weighted_sum(web, i, work.year_sum, fisheries.selection, shift)
            outputs[year, row] = dt * effort[year, row] * exposed
