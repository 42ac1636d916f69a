"""One time step, and whole years of them."""

from numpy import uint64

from spectrum.kernels.compile import entry_point, inlined, kernel
from spectrum.kernels.diffusion import set_diffusion, transport_with_diffusion
from spectrum.kernels.feeding import sum_over_predators, sum_over_prey
from spectrum.kernels.indexing import (
    GROUP,
    add_to_fish,
    fill,
    first_bin,
    group,
    life,
    selection_shift,
    tape_row,
)
from spectrum.kernels.layout import (
    Biology,
    Diffusion,
    Feeding,
    Fisheries,
    Floats,
    Forcing,
    Records,
    Tape,
    Work,
)
from spectrum.kernels.records import close_year, open_year, record_growth, record_snapshots
from spectrum.kernels.recruitment import recruits_of
from spectrum.kernels.resource import renew_resource
from spectrum.kernels.simd import element, fma, lanes, splat, total, zero_unless_above

NEGLIGIBLE = 1e-120  # grams; dying species are flushed to zero long before they reach the slow denormals


@kernel
def set_fishing(web: Feeding, bio: Biology, fisheries: Fisheries, work: Work, effort: Floats) -> None:
    """fixed mortality = background + Σ effort x catchability x selectivity."""
    for i in range(web.species):
        for k in life(web, i):
            work.fixed_mortality[lanes(k)] = bio.background_mortality[lanes(k)]
    for row in range(effort.size):
        i = fisheries.target[row]
        shift = selection_shift(web, fisheries, row)
        for k in life(web, i):
            work.fixed_mortality[lanes(k)] += effort[row] * fisheries.selection[lanes(k + shift)]


@kernel
def feed(web: Feeding, bio: Biology, work: Work, state: Floats, food: Floats, eggs: Floats) -> None:
    """Everything that follows from eating: food, surplus energy, eggs, and predation on every prey."""
    sum_over_prey(web, state, food, False)
    for i in range(web.species):
        gamma_scale, alpha = bio.gamma_scale[i], bio.assimilation[i]
        laid = splat(0.0)
        for k in life(web, i):
            at = lanes(k)
            search = gamma_scale * bio.search[at]
            encounter = fma(search, food[at], bio.external_encounter[at])
            hunger = 1.0 / fma(encounter, bio.per_max_intake[at], 1.0)  # 1 - feeding level
            surplus = alpha * hunger * encounter - bio.metabolism[at]
            surplus = zero_unless_above(surplus, surplus, 0.0)
            work.surplus[at] = surplus
            work.pressure[at] = hunger * search * state[at] * bio.per_weight[at]
            laid = fma(bio.egg_share[at] * state[at], surplus, laid)
        eggs[i] = total(laid)
    sum_over_predators(web, work.pressure, work.predation, True)


@inlined
def _set_passage(bio: Biology, work: Work, k: int, inertia: float, dt: float, retained: Floats) -> None:
    """For one vector of bins, the shares of the inflow that stay, and that `carry` on to the next bin."""
    at = lanes(k)
    crossed = dt * bio.growth_share[at] * work.surplus[at]
    loss = fma(dt, work.fixed_mortality[at] + work.predation[at], inertia + crossed)
    kept = zero_unless_above(1.0 / loss, bio.alive[at], 0.0)
    retained[at] = kept
    work.carry[at] = bio.bin_ratio * crossed * kept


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
                _set_passage(bio, work, k, inertia, dt, retained)
                work.flow[lanes(k)] = inertia * state[lanes(k)]
            work.flow[first_bin(web, i)] += dt * work.recruits[i] * bio.egg_weight[i]
        _cascade(web, first, work.carry, work.flow)
        for i in members:
            for k in life(web, i):
                biomass = retained[lanes(k)] * work.flow[lanes(k)]
                out[lanes(k)] = zero_unless_above(biomass, biomass, NEGLIGIBLE)


@inlined
def move_fish(
    web: Feeding,
    bio: Biology,
    diffusion: Diffusion,
    work: Work,
    inertia: float,
    dt: float,
    state: Floats,
    food: Floats,
    retained: Floats,
    out: Floats,
) -> None:
    """`transport`, with diffusion if the model has any."""
    if diffusion.rate.size:
        set_diffusion(web, bio, diffusion, state, food)
        transport_with_diffusion(web, bio, diffusion, work, inertia, dt, NEGLIGIBLE, state, out)
    else:
        transport(web, bio, work, inertia, dt, state, retained, out)


@entry_point
def run_years(
    web: Feeding,
    bio: Biology,
    fisheries: Fisheries,
    work: Work,
    diffusion: Diffusion,
    tape: Tape,
    forcing: Forcing,
    records: Records,
) -> None:
    """Advance the tape's first state through a year for each row of the forcing."""
    steps = forcing.season.size
    dt = 1.0 / steps
    for year in range(forcing.effort.shape[0]):
        open_year(web, bio, tape.state[tape_row(tape, year * steps)], records, year)
        set_fishing(web, bio, fisheries, work, forcing.effort[year])
        fill(work.year_sum, 0.0)
        for step in range(steps):
            row = tape_row(tape, year * steps + step)
            state, food, retained, eggs = tape.state[row], tape.food[row], tape.retained[row], tape.eggs[row]
            following = tape.state[tape_row(tape, row + 1)]
            feed(web, bio, work, state, food, eggs)
            for i in range(web.species):
                factor = forcing.recruit_factor[year, i] * forcing.season[step]
                work.recruits[i] = factor * recruits_of(bio, i, eggs[i])
                records.recruits[year, i] += dt * work.recruits[i]
            add_to_fish(web, 1.0, state, work.year_sum)
            record_growth(web, bio, work.surplus, dt, records, year)
            record_snapshots(web, forcing, state, records, year, step)
            move_fish(web, bio, diffusion, work, 1.0, dt, state, food, retained, following)
            renew_resource(web.resource_end, bio, work.predation, dt, state, food, retained, following)
        record_snapshots(web, forcing, tape.state[tape_row(tape, (year + 1) * steps)], records, year, steps)
        close_year(web, fisheries, work.year_sum, forcing, records, year)
