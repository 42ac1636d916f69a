"""The reverse pass: exact derivatives of one number by everything that went into a run.

`x_bar` is the derivative of that number by x. Each function undoes its namesake in `step` or `steady`.
"""

import math

from numpy import uint64

from spectrum.kernels.anderson import MEMORY, History, accelerate
from spectrum.kernels.compile import entry_point, inlined, kernel
from spectrum.kernels.feeding import sum_over_predators, sum_over_prey
from spectrum.kernels.layout import Biology, Feeding, Fisheries, Floats, Tape, Work
from spectrum.kernels.simd import LANES, element, fma, lanes, splat, total, zero_unless_above
from spectrum.kernels.steady import Balance
from spectrum.kernels.step import (
    GROUP,
    copy,
    exposed,
    fill,
    first_bin,
    group,
    life,
    selection_shift,
    weighted_sum,
)


@kernel
def recall_surplus(web: Feeding, bio: Biology, work: Work, food: Floats) -> None:
    """Cheaper to redo than to tape. Leaves hunger, 1 - feeding level, in `work.pressure`."""
    for i in range(web.species):
        boost, alpha = work.search_boost[i], bio.assimilation[i]
        for k in life(web, i):
            at = lanes(k)
            encounter = boost * bio.search[at] * food[at]
            hunger = 1.0 / fma(encounter, bio.per_max_intake[at], 1.0)
            surplus = alpha * hunger * encounter - bio.metabolism[at]
            work.pressure[at], work.surplus[at] = hunger, zero_unless_above(surplus, surplus, 0.0)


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


@inlined
def recall_carry(bio: Biology, work: Work, k: int, dt: float, retained: Floats) -> None:
    at = lanes(k)
    work.carry[at] = bio.bin_ratio * dt * bio.growth_share[at] * work.surplus[at] * retained[at]


@inlined
def reverse_recruitment(
    eggs: float, per_r_max: Floats, species: int, bar: float, per_r_max_bar: Floats
) -> float:
    """From the derivative by a species' recruits to that by its eggs."""
    eggs_bar = bar / (1.0 + eggs * per_r_max[species]) ** 2
    per_r_max_bar[species] -= eggs_bar * eggs**2
    return eggs_bar


@kernel
def reverse_transport(
    web: Feeding, bio: Biology, work: Work, dt: float, retained: Floats, out: Floats, bar: Floats
) -> None:
    """Turn `bar` from out_bar into the derivative by each bin's source; set mortality_bar and surplus_bar."""
    for first in range(0, web.species, GROUP):
        members = range(first, min(first + GROUP, web.species))
        for i in members:
            for k in life(web, i):
                recall_carry(bio, work, k, dt, retained)
                bar[lanes(k)] = bar[lanes(k)] * retained[lanes(k)]
        _reverse_cascade(web, first, work.carry, bar)
        for i in members:
            for k in life(web, i):
                at = lanes(k)
                mortality_bar = -dt * out[at] * bar[at]
                work.mortality_bar[at] = mortality_bar
                work.fixed_mortality_bar[at] += mortality_bar
                promoted = dt * bio.bin_ratio * out[at] * bar[lanes(k + 1)]
                work.surplus_bar[at] = bio.growth_share[at] * (promoted + mortality_bar)


@kernel
def reverse_resource(
    web: Feeding,
    bio: Biology,
    work: Work,
    dt: float,
    state: Floats,
    mortality: Floats,
    decay: Floats,
    bar: Floats,
) -> None:
    for j in range(0, web.resource_end, LANES):
        at = lanes(j)
        per_turnover = 1.0 / (bio.renewal[at] + mortality[at])
        balance = bio.renewal[at] * bio.capacity[at] * per_turnover
        slope = (decay[at] - 1.0) * balance * per_turnover - dt * decay[at] * (state[at] - balance)
        work.mortality_bar[at], bar[at] = bar[at] * slope, bar[at] * decay[at]


@kernel
def reverse_feed(
    web: Feeding, bio: Biology, work: Work, state: Floats, food: Floats, bar: Floats, log_boost_bar: Floats
) -> None:
    """Add to `bar` what flows back from mortality_bar, surplus_bar and `work.eggs`, which holds eggs_bar."""
    sum_over_prey(web, work.mortality_bar, work.pressure_bar)
    for i in range(web.species):
        boost, alpha, eggs_bar, scaled = work.search_boost[i], bio.assimilation[i], work.eggs[i], splat(0.0)
        for k in life(web, i):
            at = lanes(k)
            search, hunger, laying = boost * bio.search[at], work.pressure[at], eggs_bar * bio.egg_share[at]
            surplus_bar = zero_unless_above(
                fma(laying, state[at], work.surplus_bar[at]), work.surplus[at], 0.0
            )
            hunting = work.pressure_bar[at] * hunger * search * bio.per_weight[at]
            encounter_bar = hunger * (
                alpha * hunger * surplus_bar - hunting * state[at] * bio.per_max_intake[at]
            )
            work.food_bar[at] = encounter_bar * search
            bar[at] += fma(laying, work.surplus[at], hunting)
            scaled = fma(encounter_bar * search, food[at], fma(hunting, state[at], scaled))
        log_boost_bar[i] += total(scaled)
    sum_over_predators(web, work.food_bar, work.predation)
    for j in range(0, web.resource_end, LANES):
        bar[lanes(j)] += work.predation[lanes(j)]
    for i in range(web.species):
        for k in life(web, i):
            bar[lanes(k)] += bio.alive[lanes(k)] * work.predation[lanes(k)]


@kernel
def enter_year(
    web: Feeding, fisheries: Fisheries, work: Work, dt: float, effort: Floats, outputs_bar: Floats
) -> None:
    """Clear the year's sums, and set `caught_bar`: the derivative by each state, through the catches."""
    fill(work.caught_bar, 0.0)
    fill(work.fixed_mortality_bar, 0.0)
    fill(work.year_sum, 0.0)
    for row in range(effort.size):
        i, amount = fisheries.target[row], dt * effort[row] * outputs_bar[row]
        shift = selection_shift(web, fisheries, row)
        for k in life(web, i):
            work.caught_bar[lanes(k)] += amount * fisheries.selection[lanes(k + shift)]


@kernel
def leave_year(
    web: Feeding,
    bio: Biology,
    fisheries: Fisheries,
    work: Work,
    dt: float,
    outputs_bar: Floats,
    bar: Floats,
    effort_bar: Floats,
) -> None:
    """Set the derivative by the year's effort, and add to `bar` that through its biomass and SSB."""
    for row in range(effort_bar.size):
        by_catch = dt * outputs_bar[row] * exposed(web, fisheries, row, work.year_sum)
        effort_bar[row] = by_catch + exposed(web, fisheries, row, work.fixed_mortality_bar)
    for i in range(web.species):
        biomass_bar, ssb_bar = (
            outputs_bar[effort_bar.size + i],
            outputs_bar[effort_bar.size + web.species + i],
        )
        for k in life(web, i):
            bar[lanes(k)] += biomass_bar * bio.alive[lanes(k)] + ssb_bar * bio.maturity[lanes(k)]


@entry_point
def reverse_years(
    web: Feeding,
    bio: Biology,
    fisheries: Fisheries,
    work: Work,
    tape: Tape,
    steps_per_year: int,
    per_r_max: Floats,
    effort: Floats,
    outputs_bar: Floats,
    bar: Floats,
    effort_bar: Floats,
    per_r_max_bar: Floats,
    log_boost_bar: Floats,
) -> None:
    """Undo `run_years`. `bar` comes as the derivative by the last state, and leaves as that by the first."""
    dt = 1.0 / steps_per_year
    for year in range(effort.shape[0] - 1, -1, -1):
        enter_year(web, fisheries, work, dt, effort[year], outputs_bar[year])
        for row in range((year + 1) * steps_per_year - 1, year * steps_per_year - 1, -1):
            state, food, retained = tape.state[row], tape.food[row], tape.retained[row]
            recall_surplus(web, bio, work, food)
            reverse_transport(web, bio, work, dt, retained, tape.state[row + 1], bar)
            reverse_resource(web, bio, work, dt, state, food, retained, bar)
            for i in range(web.species):
                recruits_bar = dt * bio.egg_weight[i] * bar[first_bin(web, i)]
                work.eggs[i] = reverse_recruitment(
                    tape.eggs[row, i], per_r_max, i, recruits_bar, per_r_max_bar
                )
                for k in life(web, i):
                    bar[lanes(k)] += work.caught_bar[lanes(k)]
                    work.year_sum[lanes(k)] += state[lanes(k)]
            reverse_feed(web, bio, work, state, food, bar, log_boost_bar)
        leave_year(web, bio, fisheries, work, dt, outputs_bar[year], bar, effort_bar[year])


@kernel
def _reverse_balance(
    web: Feeding,
    bio: Biology,
    work: Work,
    now: Balance,
    holds_recruitment: bool,
    held: Floats,
    lifetime_eggs_bar: Floats,
    bar: Floats,
    held_bar: Floats,
    log_boost_bar: Floats,
) -> None:
    """Turn `bar` from mapped_bar into state_bar."""
    for i in range(web.species):
        recruits_bar, eggs_bar = weighted_sum(web, i, bar, now.per_recruit, 0), lifetime_eggs_bar[i]
        held_bar[i] = recruits_bar * now.recruits[i] / held[i]
        if now.recruits[i] > 0.0 and not holds_recruitment:
            eggs_bar += recruits_bar * held[i] / now.lifetime_eggs[i] ** 2
        work.recruits[i] = eggs_bar  # kept until the surplus can take its share
        for k in life(web, i):
            at = lanes(k)
            bar[at] = now.recruits[i] * bar[at] + eggs_bar * bio.egg_share[at] * work.surplus[at]
    fill(work.fixed_mortality_bar, 0.0)
    reverse_transport(web, bio, work, 1.0, now.retained, now.per_recruit, bar)
    reverse_resource(web, bio, work, 0.0, now.state, now.food, now.retained, bar)
    for i in range(web.species):
        for k in life(web, i):
            work.surplus_bar[lanes(k)] += (
                work.recruits[i] * bio.egg_share[lanes(k)] * now.per_recruit[lanes(k)]
            )
    fill(bar, 0.0)
    fill(work.eggs, 0.0)
    fill(log_boost_bar, 0.0)
    reverse_feed(web, bio, work, now.state, now.food, bar, log_boost_bar)


@entry_point
def reverse_steady(
    web: Feeding,
    bio: Biology,
    fisheries: Fisheries,
    work: Work,
    now: Balance,
    history: History,
    holds_recruitment: bool,
    held: Floats,
    tolerance: float,
    steady_bar: Floats,
    lifetime_eggs_bar: Floats,
    effort_bar: Floats,
    held_bar: Floats,
    log_boost_bar: Floats,
) -> int:
    """Undo `solve_steady`, by solving the linear fixed point y = steady_bar + (∂map/∂state)ᵀ y.

    Returns the iterations, or -1.
    """
    recall_surplus(web, bio, work, now.food)
    for k in range(steady_bar.size):  # the derivative by a relative change in the species
        history.weight[k] = 1.0 / history.weight[k] if 0.0 < history.weight[k] < 1e90 else 0.0
    y, mapped = work.year_sum, work.fixed_mortality
    copy(steady_bar, y)
    scale = 0.0
    for iteration in range(10 * MEMORY):
        copy(y, mapped)
        _reverse_balance(
            web, bio, work, now, holds_recruitment, held, lifetime_eggs_bar, mapped, held_bar, log_boost_bar
        )
        for k in range(0, y.size, LANES):
            mapped[lanes(k)] += steady_bar[lanes(k)]
        residual = accelerate(history, iteration % (MEMORY + 1), 1.0, y, mapped)
        scale = max(scale, residual)
        if not residual < math.inf:
            break
        if residual <= tolerance * scale:
            for row in range(effort_bar.size):
                effort_bar[row] += exposed(web, fisheries, row, work.fixed_mortality_bar)
            return iteration + 1
    return -1
