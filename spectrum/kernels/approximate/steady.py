"""The map of `kernels.steady` on sheets, and its reverse."""

import math

from spectrum.kernels.approximate.feeding import sum_over_predators, sum_over_prey
from spectrum.kernels.approximate.sheets import SheetFisheries, Sheets, across, bins, hand_out, to_layers
from spectrum.kernels.approximate.step import (
    feed,
    recall_surplus,
    reverse_fishing,
    reverse_intake,
    reverse_transport,
    set_fishing,
    transport,
)
from spectrum.kernels.compile import inlined
from spectrum.kernels.fixed_point import Balance, Problem, reverse_solver, solver
from spectrum.kernels.indexing import fill
from spectrum.kernels.layout import Biology, Diffusion, Floats, RateDerivatives, Work
from spectrum.kernels.recruitment import steady_level
from spectrum.kernels.resource import renew_resource, reverse_resource
from spectrum.kernels.simd import LANES, fma, lanes, splat, zero_unless_above


@inlined
def _balance(
    web: Sheets, bio: Biology, diffusion: Diffusion, work: Work, now: Balance, problem: Problem
) -> None:
    feed(web, bio, work, now.state, now.food, work.eggs)
    fill(work.recruits, 1.0)
    transport(web, bio, work, 0.0, 1.0, now.state, now.retained, now.per_recruit)
    renew_resource(
        web.resource_end, bio, work.predation, math.inf, now.state, now.food, now.retained, now.mapped
    )
    for sheet in range(web.start.size):
        laid = splat(0.0)
        for k in bins(web, sheet):
            laid = fma(bio.egg_share[lanes(k)] * work.surplus[lanes(k)], now.per_recruit[lanes(k)], laid)
        hand_out(laid, web.one_vector, now.lifetime_eggs, sheet)
    for i in range(web.species):
        level = 1.0 if problem.holds_recruitment else steady_level(bio, i, now.lifetime_eggs[i])[0]
        now.recruits[i] = level * problem.abundance[i]
    for sheet in range(web.start.size):
        recruits = across(now.recruits, sheet)
        for k in bins(web, sheet):
            now.mapped[lanes(k)] = recruits * now.per_recruit[lanes(k)]


@inlined
def _weigh(web: Sheets, bio: Biology, now: Balance, weight: Floats) -> None:
    for sheet in range(web.start.size):
        before = after = splat(0.0)
        for k in bins(web, sheet):
            before += now.state[lanes(k)]
            after += now.mapped[lanes(k)]
        larger = before + zero_unless_above(after - before, after, before)
        per_biomass = 1.0 / (larger + 1e-100)
        for k in bins(web, sheet):
            weight[lanes(k)] = bio.alive[lanes(k)] * per_biomass


@inlined
def _reverse_balance(
    web: Sheets,
    bio: Biology,
    work: Work,
    now: Balance,
    problem: Problem,
    lifetime_eggs_bar: Floats,
    bar: Floats,
    log_abundance_bar: Floats,
    bars: RateDerivatives,
) -> None:
    for sheet in range(web.start.size):
        recruits_bar = splat(0.0)
        for k in bins(web, sheet):
            recruits_bar = fma(bar[lanes(k)], now.per_recruit[lanes(k)], recruits_bar)
        hand_out(recruits_bar, web.one_vector, work.recruits, sheet)
    for i in range(web.species):
        log_abundance_bar[i] = work.recruits[i] * now.recruits[i]
        by_eggs = 0.0 if problem.holds_recruitment else steady_level(bio, i, now.lifetime_eggs[i])[1]
        work.eggs[i] = lifetime_eggs_bar[i] + work.recruits[i] * problem.abundance[i] * by_eggs
    for sheet in range(web.start.size):
        recruits, eggs_bar = across(now.recruits, sheet), across(work.eggs, sheet)
        for k in bins(web, sheet):
            at = lanes(k)
            bar[at] = fma(recruits, bar[at], eggs_bar * bio.egg_share[at] * work.surplus[at])
    reverse_transport(web, bio, work, 1.0, now.retained, now.per_recruit, bar)
    reverse_resource(
        web.resource_end, bio, work.mortality_bar, math.inf, now.state, now.food, now.retained, bar
    )
    sum_over_prey(web, work.mortality_bar, work.pressure_bar, True)
    reverse_intake(web, bio, work, now.state, now.food, now.per_recruit, bar, bars, False)
    sum_over_predators(web, work.food_bar, work.predation, False)
    for k in range(0, bar.size, LANES):
        bar[lanes(k)] += work.predation[lanes(k)]


@inlined
def _reverse_rates(
    web: Sheets,
    bio: Biology,
    fisheries: SheetFisheries,
    work: Work,
    now: Balance,
    effort: Floats,
    effort_bar: Floats,
    bars: RateDerivatives,
) -> None:
    reverse_intake(web, bio, work, now.state, now.food, now.per_recruit, work.middle_bar, bars, True)
    to_layers(fisheries, effort, fisheries.values)
    reverse_fishing(web, bio, fisheries, work.mortality_bar, now.state, 0.0, effort_bar, bars)


solve_steady = solver(set_fishing, _balance, _weigh)
reverse_steady = reverse_solver(recall_surplus, _reverse_balance, _reverse_rates)
