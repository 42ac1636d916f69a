"""The reverse pass: exact derivatives of one number by everything that went into a run of years.

`x_bar` is the derivative of that number by x. Each function undoes its namesake in `step`.
"""

from numpy import uint64

from spectrum.kernels.compile import entry_point, inlined, kernel
from spectrum.kernels.feeding import sum_over_predators, sum_over_prey
from spectrum.kernels.indexing import GROUP, add_to_fish, fill, first_bin, group, life
from spectrum.kernels.layout import (
    Biology,
    Feeding,
    Fisheries,
    Floats,
    Forcing,
    RateDerivatives,
    Records,
    Tape,
    Work,
)
from spectrum.kernels.records import reverse_close_year, reverse_open_year, reverse_snapshots
from spectrum.kernels.recruitment import recruits_of, reverse_recruits
from spectrum.kernels.resource import reverse_resource
from spectrum.kernels.simd import LANES, Vector, element, fma, lanes, zero_unless_above


@kernel
def recall_surplus(web: Feeding, bio: Biology, work: Work, food: Floats) -> None:
    """Cheaper to redo than to tape. Leaves hunger, 1 - feeding level, in `work.pressure`."""
    for i in range(web.species):
        gamma_scale, alpha = bio.gamma_scale[i], bio.assimilation[i]
        for k in life(web, i):
            at = lanes(k)
            encounter = fma(gamma_scale * bio.search[at], food[at], bio.external_encounter[at])
            hunger = 1.0 / fma(encounter, bio.per_max_intake[at], 1.0)
            surplus = alpha * hunger * encounter - bio.metabolism[at]
            work.pressure[at] = hunger
            work.surplus[at] = zero_unless_above(surplus, surplus, 0.0)


@inlined
def _reverse_cascade(web: Feeding, first: int, carry: Floats, bar: Floats) -> None:
    """bar[k] += carry[k] bar[k + 1], downwards, for one group of species."""
    p, q, r, s, longest = group(web, first)
    a = b = c = d = 0.0
    for k in range(longest - 1, -1, -1):
        a = fma(a, element(carry, p + k), element(bar, p + k))
        b = fma(b, element(carry, q + k), element(bar, q + k))
        c = fma(c, element(carry, r + k), element(bar, r + k))
        d = fma(d, element(carry, s + k), element(bar, s + k))
        bar[uint64(p + k)], bar[uint64(q + k)], bar[uint64(r + k)], bar[uint64(s + k)] = a, b, c, d


@kernel
def reverse_transport(
    web: Feeding, bio: Biology, work: Work, dt: float, retained: Floats, out: Floats, bar: Floats
) -> None:
    """Turn `bar` from out_bar into that by each bin's source, and set mortality_bar and crossing_bar."""
    for first in range(0, web.species, GROUP):
        members = range(first, min(first + GROUP, web.species))
        for i in members:
            for k in life(web, i):
                at = lanes(k)
                work.carry[at] = bio.bin_ratio * dt * bio.growth_share[at] * work.surplus[at] * retained[at]
                bar[at] = bar[at] * retained[at]
        _reverse_cascade(web, first, work.carry, bar)
        for i in members:
            for k in life(web, i):
                at = lanes(k)
                mortality_bar = -dt * out[at] * bar[at]
                work.mortality_bar[at] = mortality_bar
                work.fixed_mortality_bar[at] += mortality_bar
                work.crossing_bar[at] = dt * bio.bin_ratio * out[at] * bar[lanes(k + 1)] + mortality_bar


@inlined
def _reverse_intake(
    bio: Biology, work: Work, k: int, search: Vector, alpha: float, eggs_bar: float, state: Floats
) -> tuple[Vector, Vector, Vector, Vector]:
    """For one vector of bins, the derivatives by the eggs for each gram, the surplus and the encounter, and
    that by the state through its hunting."""
    at = lanes(k)
    hunger = work.pressure[at]
    laying_bar = fma(eggs_bar, state[at], work.laying_bar[at])
    surplus_bar = fma(laying_bar, bio.egg_share[at], work.crossing_bar[at] * bio.growth_share[at])
    surplus_bar = zero_unless_above(surplus_bar, work.surplus[at], 0.0)
    hunting = work.pressure_bar[at] * hunger * search * bio.per_weight[at]
    sated = hunting * state[at] * bio.per_max_intake[at]
    return laying_bar, surplus_bar, hunger * (alpha * hunger * surplus_bar - sated), hunting


@kernel
def reverse_feed(web: Feeding, bio: Biology, work: Work, state: Floats, bar: Floats) -> None:
    """Add to `bar` what flows back from mortality_bar, crossing_bar, laying_bar and `work.eggs`, which holds
    eggs_bar."""
    sum_over_prey(web, work.mortality_bar, work.pressure_bar, True)
    for i in range(web.species):
        gamma_scale, alpha, eggs_bar = bio.gamma_scale[i], bio.assimilation[i], work.eggs[i]
        for k in life(web, i):
            at = lanes(k)
            search = gamma_scale * bio.search[at]
            _, _, encounter_bar, hunting = _reverse_intake(bio, work, k, search, alpha, eggs_bar, state)
            work.food_bar[at] = encounter_bar * search
            bar[at] += fma(eggs_bar * bio.egg_share[at], work.surplus[at], hunting)
    sum_over_predators(web, work.food_bar, work.predation, False)
    for j in range(0, web.resource_end, LANES):
        bar[lanes(j)] += work.predation[lanes(j)]
    for i in range(web.species):
        for k in life(web, i):
            bar[lanes(k)] += bio.alive[lanes(k)] * work.predation[lanes(k)]


@inlined
def add_feeding_derivatives(
    web: Feeding, bio: Biology, work: Work, state: Floats, food: Floats, bars: RateDerivatives
) -> None:
    """After `reverse_feed`, add to the derivatives by the rate arrays that feeding uses."""
    wanted = bars.log_search.size + bars.log_external_encounter.size + bars.log_max_intake.size
    if wanted + bars.log_metabolism.size + bars.log_growth_share.size + bars.log_egg_share.size == 0:
        return
    for i in range(web.species):
        gamma_scale, alpha, eggs_bar = bio.gamma_scale[i], bio.assimilation[i], work.eggs[i]
        for k in life(web, i):
            at = lanes(k)
            laying_bar, surplus_bar, encounter_bar, hunting = _reverse_intake(
                bio, work, k, gamma_scale * bio.search[at], alpha, eggs_bar, state
            )
            if bars.log_search.size:
                bars.log_search[at] += fma(work.food_bar[at], food[at], hunting * state[at])
            if bars.log_external_encounter.size:
                bars.log_external_encounter[at] += encounter_bar * bio.external_encounter[at]
            if bars.log_max_intake.size:
                hunger = work.pressure[at]
                assimilated = work.surplus[at] + bio.metabolism[at]  # wherever surplus_bar is not 0
                bars.log_max_intake[at] += (1.0 - hunger) * fma(assimilated, surplus_bar, hunting * state[at])
            if bars.log_metabolism.size:
                bars.log_metabolism[at] = bars.log_metabolism[at] - surplus_bar * bio.metabolism[at]
            if bars.log_growth_share.size:
                bars.log_growth_share[at] += work.crossing_bar[at] * bio.growth_share[at] * work.surplus[at]
            if bars.log_egg_share.size:
                bars.log_egg_share[at] += laying_bar * bio.egg_share[at] * work.surplus[at]


@entry_point
def reverse_years(
    web: Feeding,
    bio: Biology,
    fisheries: Fisheries,
    work: Work,
    tape: Tape,
    forcing: Forcing,
    records_bar: Records,
    bar: Floats,
    effort_bar: Floats,
    recruit_factor_bar: Floats,
    bars: RateDerivatives,
) -> None:
    """Undo `run_years`. `bar` comes as the derivative by the last state, and leaves as that by the first."""
    steps = forcing.season.size
    dt = 1.0 / steps
    fill(work.laying_bar, 0.0)
    for year in range(forcing.effort.shape[0] - 1, -1, -1):
        reverse_close_year(web, fisheries, work, forcing, records_bar, year)
        reverse_snapshots(web, forcing, records_bar, year, steps, bar)
        for step in range(steps - 1, -1, -1):
            row = year * steps + step
            state, food, retained, eggs = tape.state[row], tape.food[row], tape.retained[row], tape.eggs[row]
            recall_surplus(web, bio, work, food)
            reverse_transport(web, bio, work, dt, retained, tape.state[row + 1], bar)
            reverse_resource(web.resource_end, bio, work.mortality_bar, dt, state, food, retained, bar)
            if records_bar.mean_crossing.size:
                add_to_fish(web, dt, records_bar.mean_crossing[year], work.crossing_bar)
            for i in range(web.species):
                recruits_bar = bio.egg_weight[i] * bar[first_bin(web, i)] + records_bar.recruits[year, i]
                recruits_bar *= dt * forcing.season[step]
                recruit_factor_bar[year, i] += recruits_bar * recruits_of(bio, i, eggs[i])
                recruits_bar *= forcing.recruit_factor[year, i]
                work.eggs[i] = reverse_recruits(bio, i, eggs[i], recruits_bar, bars)
                for k in life(web, i):
                    bar[lanes(k)] += work.year_sum_bar[lanes(k)]
                    work.year_sum[lanes(k)] += state[lanes(k)]
            reverse_snapshots(web, forcing, records_bar, year, step, bar)
            reverse_feed(web, bio, work, state, bar)
            add_feeding_derivatives(web, bio, work, state, food, bars)
        reverse_open_year(web, bio, fisheries, work, forcing, records_bar, year, bar, effort_bar[year], bars)
