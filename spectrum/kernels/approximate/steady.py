"""The map of `kernels.steady` on sheets, and its reverse."""

import math

from spectrum.kernels.approximate.feeding import (
    gather_prey,
    gather_resource,
    hunt,
    sum_over_grazers,
    sum_over_predators,
    sum_over_prey,
)
from spectrum.kernels.approximate.sheets import (
    SheetFisheries,
    Sheets,
    across,
    bins,
    from_layers,
    hand_out,
    to_layers,
    uniform,
    weighted_sum,
)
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
from spectrum.kernels.simd import CELLS, cells, cells_like, fma, zero_unless_above


@inlined
def _set_all_fishing(
    web: Sheets, bio: Biology, fisheries: SheetFisheries, work: Work, effort: Floats
) -> None:
    to_layers(fisheries, effort, fisheries.values)
    for sheet in range(web.start.size):
        set_fishing(web, sheet, bio, fisheries, work)


@inlined
def _balance(
    web: Sheets, bio: Biology, diffusion: Diffusion, work: Work, now: Balance, problem: Problem
) -> None:
    gather_resource(web, now.state)
    for sheet in range(web.start.size):
        gather_prey(web, sheet, now.state)
    for sheet in range(web.start.size):
        feed(web, sheet, bio, work, now.state, now.food, work.eggs)
    sum_over_grazers(web, work.predation)
    renew_resource(
        web.resource_end, bio, work.predation, math.inf, now.state, now.food, now.retained, now.mapped
    )
    fill(work.recruits, 1.0)
    for sheet in range(web.start.size):
        sum_over_predators(web, sheet, work.pressure, work.predation)
        transport(web, sheet, bio, work, 0.0, 1.0, now.state, now.retained, now.per_recruit)
        laid = uniform(web, 0.0)
        for k in bins(web, sheet):
            laid = fma(bio.egg_share[cells(k)] * work.surplus[cells(k)], now.per_recruit[cells(k)], laid)
        hand_out(web, laid, now.lifetime_eggs, sheet)
    for i in range(web.species):
        level = 1.0 if problem.holds_recruitment else steady_level(bio, i, now.lifetime_eggs[i])[0]
        now.recruits[i] = level * problem.abundance[i]
    for sheet in range(web.start.size):
        recruits = across(web, now.recruits, sheet)
        for k in bins(web, sheet):
            now.mapped[cells(k)] = recruits * now.per_recruit[cells(k)]


@inlined
def _weigh(web: Sheets, bio: Biology, now: Balance, weight: Floats) -> None:
    for sheet in range(web.start.size):
        before = after = cells_like(weight, 0.0)
        for k in bins(web, sheet):
            before += now.state[cells(k)]
            after += now.mapped[cells(k)]
        larger = before + zero_unless_above(after - before, after, before)
        per_biomass = 1.0 / (larger + 1e-100)
        for k in bins(web, sheet):
            weight[cells(k)] = bio.alive[cells(k)] * per_biomass


@inlined
def _recall_all_surplus(web: Sheets, bio: Biology, work: Work, food: Floats) -> None:
    for sheet in range(web.start.size):
        recall_surplus(web, sheet, bio, work, food)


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
        hand_out(web, weighted_sum(web, sheet, bar, now.per_recruit), work.recruits, sheet)
    for i in range(web.species):
        log_abundance_bar[i] = work.recruits[i] * now.recruits[i]
        by_eggs = 0.0 if problem.holds_recruitment else steady_level(bio, i, now.lifetime_eggs[i])[1]
        work.eggs[i] = lifetime_eggs_bar[i] + work.recruits[i] * problem.abundance[i] * by_eggs
    for sheet in range(web.start.size):
        recruits, eggs_bar = across(web, now.recruits, sheet), across(web, work.eggs, sheet)
        for k in bins(web, sheet):
            at = cells(k)
            bar[at] = fma(recruits, bar[at], eggs_bar * bio.egg_share[at] * work.surplus[at])
        reverse_transport(web, sheet, bio, work, 1.0, now.retained, now.per_recruit, bar)
        gather_prey(web, sheet, work.mortality_bar)
    reverse_resource(
        web.resource_end, bio, work.mortality_bar, math.inf, now.state, now.food, now.retained, bar
    )
    gather_resource(web, work.mortality_bar)
    for sheet in range(web.start.size):
        sum_over_prey(web, sheet, work.mortality_bar, work.pressure_bar, True)
        reverse_intake(web, sheet, bio, work, now.state, now.food, now.per_recruit, bar, bars, False)
        hunt(web, sheet, work.food_bar, False)
    sum_over_grazers(web, work.predation)
    for sheet in range(web.start.size):
        sum_over_predators(web, sheet, work.food_bar, work.predation)
    for k in range(0, bar.size, CELLS):
        bar[cells(k)] += work.predation[cells(k)]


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
    to_layers(fisheries, effort, fisheries.values)
    for sheet in range(web.start.size):
        reverse_intake(
            web, sheet, bio, work, now.state, now.food, now.per_recruit, work.middle_bar, bars, True
        )
        reverse_fishing(web, sheet, bio, fisheries, work.mortality_bar, now.state, 0.0, bars)
    from_layers(fisheries, fisheries.more_values, effort_bar)


solve_steady = solver(_set_all_fishing, _balance, _weigh)
reverse_steady = reverse_solver(_recall_all_surplus, _reverse_balance, _reverse_rates)
