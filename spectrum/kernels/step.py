"""One time step, and whole years of them."""

import math

from numpy import uint64

from spectrum.kernels.compile import entry_point, inlined, kernel
from spectrum.kernels.feeding import sum_over_predators, sum_over_prey
from spectrum.kernels.layout import Biology, Feeding, Fisheries, Floats, Tape, Work
from spectrum.kernels.simd import LANES, Vector, element, fma, lanes, splat, total, zero_unless_above

NEGLIGIBLE = 1e-120  # grams; dying species are flushed to zero long before they reach the slow denormals
GROUP = 4  # species that take turns in a recurrence over sizes, which is serial, to keep the CPU busy
FULL_RECOVERY = 40.0  # exp(-40) is below the precision of a double
_EXP_SERIES = tuple(1 / math.factorial(degree) for degree in range(9, -1, -1))


@inlined
def life(web: Feeding, species: int) -> range:
    """Where the vectors that cover a species' life start, in a packed array."""
    row = web.below + (species + 1) * web.width
    return range(row + (web.first[species] & -LANES), row + web.end[species], LANES)


@inlined
def first_bin(web: Feeding, species: int) -> int:
    return web.below + (species + 1) * web.width + web.first[species]


@inlined
def selection_shift(web: Feeding, fisheries: Fisheries, row: int) -> int:
    """From a place in a packed array to the same size of that fishery's row of `selection`."""
    return (row - fisheries.target[row] - 1) * web.width - web.below


@inlined
def group(web: Feeding, first: int) -> tuple[int, int, int, int, int]:
    """Where the rows of GROUP species start, with the last repeated if there are too few, and the longest
    life among them."""
    j, m, n = (
        min(first + 1, web.species - 1),
        min(first + 2, web.species - 1),
        min(first + 3, web.species - 1),
    )
    rows, longest = web.below + web.width, max(web.end[first], web.end[j], web.end[m], web.end[n])
    return rows + first * web.width, rows + j * web.width, rows + m * web.width, rows + n * web.width, longest


@inlined
def tape_row(tape: Tape, row: int) -> int:
    return min(row, tape.state.shape[0] - 1)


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
        shift = selection_shift(web, fisheries, row)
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


@inlined
def set_passage(bio: Biology, work: Work, k: int, inertia: float, dt: float, retained: Floats) -> None:
    """For one vector of bins, the shares of the inflow that stay, and that `carry` on to the next bin."""
    at = lanes(k)
    crossed = dt * bio.growth_share[at] * work.surplus[at]
    loss = fma(dt, work.fixed_mortality[at] + work.predation[at], inertia + crossed)
    kept = zero_unless_above(1.0 / loss, bio.alive[at], 0.0)
    retained[at], work.carry[at] = kept, bio.bin_ratio * crossed * kept


@inlined
def _cascade(web: Feeding, first: int, carry: Floats, flow: Floats) -> None:
    """flow[k + 1] += carry[k] flow[k], upwards, for one group of species."""
    p, q, r, s, longest = group(web, first)
    a, b, c, d = element(flow, p), element(flow, q), element(flow, r), element(flow, s)
    for k in range(1, longest):
        a = fma(a, element(carry, p + k - 1), element(flow, p + k))
        b = fma(b, element(carry, q + k - 1), element(flow, q + k))
        c = fma(c, element(carry, r + k - 1), element(flow, r + k))
        d = fma(d, element(carry, s + k - 1), element(flow, s + k))
        flow[uint64(p + k)], flow[uint64(q + k)], flow[uint64(r + k)], flow[uint64(s + k)] = a, b, c, d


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
    for first in range(0, web.species, GROUP):
        members = range(first, min(first + GROUP, web.species))
        for i in members:
            for k in life(web, i):
                set_passage(bio, work, k, inertia, dt, retained)
                work.flow[lanes(k)] = inertia * state[lanes(k)]
            work.flow[first_bin(web, i)] += dt * work.recruits[i] * bio.egg_weight[i]
        _cascade(web, first, work.carry, work.flow)
        for i in members:
            for k in life(web, i):
                biomass = retained[lanes(k)] * work.flow[lanes(k)]
                out[lanes(k)] = zero_unless_above(biomass, biomass, NEGLIGIBLE)


@inlined
def _decay(turnover: Vector) -> Vector:
    """exp(-turnover) for a vector, which math.exp cannot take: the 64th power of a series, within 1e-14."""
    x, power = turnover * (-1.0 / 64), splat(0.0)
    for coefficient in _EXP_SERIES:
        power = fma(power, x, coefficient)
    for _ in range(6):
        power = power * power
    return zero_unless_above(power, FULL_RECOVERY - turnover, 0.0)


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
    for j in range(0, web.resource_end, LANES):
        at = lanes(j)
        decay[at] = _decay((bio.renewal[at] + work.predation[at]) * dt)
        mortality[at] = work.predation[at]
        balance = bio.renewal[at] * bio.capacity[at] / (bio.renewal[at] + work.predation[at])
        out[at] = fma(state[at] - balance, decay[at], balance)


@inlined
def beverton_holt(eggs: float, per_r_max: float) -> float:
    return eggs / (1.0 + eggs * per_r_max)


@kernel
def _step(web: Feeding, bio: Biology, work: Work, tape: Tape, row: int, dt: float, per_r_max: Floats) -> None:
    here, there = tape_row(tape, row), tape_row(tape, row + 1)
    state, food, retained, eggs = tape.state[here], tape.food[here], tape.retained[here], tape.eggs[here]
    feed(web, bio, work, state, food, eggs)
    for i in range(web.species):
        work.recruits[i] = beverton_holt(eggs[i], per_r_max[i])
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


@kernel
def record_stocks(web: Feeding, bio: Biology, state: Floats, outputs: Floats) -> None:
    """Each species' biomass and then its SSB, at the end of `outputs`."""
    for i in range(web.species):
        outputs[outputs.size - 2 * web.species + i] = weighted_sum(web, i, state, bio.alive, 0)
        outputs[outputs.size - web.species + i] = weighted_sum(web, i, state, bio.maturity, 0)


@kernel
def exposed(web: Feeding, fisheries: Fisheries, row: int, values: Floats) -> float:
    """The sum of a packed array over the sizes that one fishery selects."""
    i = fisheries.target[row]
    return weighted_sum(web, i, values, fisheries.selection, selection_shift(web, fisheries, row))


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
    dt = 1.0 / steps_per_year
    for year in range(effort.shape[0]):
        record_stocks(web, bio, tape.state[tape_row(tape, year * steps_per_year)], outputs[year])
        set_fishing(web, bio, fisheries, work, effort[year])
        fill(work.year_sum, 0.0)
        for row in range(year * steps_per_year, (year + 1) * steps_per_year):
            _step(web, bio, work, tape, row, dt, per_r_max)
        for row in range(effort.shape[1]):
            outputs[year, row] = dt * effort[year, row] * exposed(web, fisheries, row, work.year_sum)
