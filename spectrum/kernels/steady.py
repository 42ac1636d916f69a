"""The map whose fixed point is the steady state, and its reverse; see `fixed_point`."""

import math

from spectrum.kernels.compile import inlined
from spectrum.kernels.fixed_point import Balance, Problem, reverse_solver, solver
from spectrum.kernels.indexing import fill, life, weighted_sum
from spectrum.kernels.layout import Biology, Diffusion, Feeding, Fisheries, Floats, RateDerivatives, Work
from spectrum.kernels.records import reverse_fishing
from spectrum.kernels.recruitment import steady_level
from spectrum.kernels.resource import renew_resource, reverse_resource
from spectrum.kernels.reverse import add_feeding_derivatives, recall_surplus, reverse_feed, reverse_transport
from spectrum.kernels.simd import fma, lanes, splat, total
from spectrum.kernels.step import feed, move_fish, set_fishing


@inlined
def _balance(
    web: Feeding, bio: Biology, diffusion: Diffusion, work: Work, now: Balance, problem: Problem
) -> None:
    feed(web, bio, work, now.state, now.food, work.eggs)
    fill(work.recruits, 1.0)
    move_fish(web, bio, diffusion, work, 0.0, 1.0, now.state, now.food, now.retained, now.per_recruit)
    renew_resource(
        web.resource_end, bio, work.predation, math.inf, now.state, now.food, now.retained, now.mapped
    )
    for i in range(web.species):
        laid = splat(0.0)
        for k in life(web, i):
            laid = fma(bio.egg_share[lanes(k)] * work.surplus[lanes(k)], now.per_recruit[lanes(k)], laid)
        now.lifetime_eggs[i] = total(laid)
        level = 1.0 if problem.holds_recruitment else steady_level(bio, i, now.lifetime_eggs[i])[0]
        now.recruits[i] = level * problem.abundance[i]
        for k in life(web, i):
            now.mapped[lanes(k)] = now.recruits[i] * now.per_recruit[lanes(k)]


@inlined
def _weigh(web: Feeding, bio: Biology, now: Balance, weight: Floats) -> None:
    for i in range(web.species):
        before = weighted_sum(web, i, now.state, bio.alive, 0)
        after = weighted_sum(web, i, now.mapped, bio.alive, 0)
        for k in life(web, i):
            weight[lanes(k)] = splat(1.0 / max(before, after, 1e-100))


@inlined
def _reverse_balance(
    web: Feeding,
    bio: Biology,
    work: Work,
    now: Balance,
    problem: Problem,
    lifetime_eggs_bar: Floats,
    bar: Floats,
    log_abundance_bar: Floats,
    bars: RateDerivatives,
) -> None:
    for i in range(web.species):
        recruits_bar = weighted_sum(web, i, bar, now.per_recruit, 0)
        log_abundance_bar[i] = recruits_bar * now.recruits[i]
        eggs_bar = lifetime_eggs_bar[i]
        if not problem.holds_recruitment:
            eggs_bar += recruits_bar * problem.abundance[i] * steady_level(bio, i, now.lifetime_eggs[i])[1]
        for k in life(web, i):
            at = lanes(k)
            bar[at] = now.recruits[i] * bar[at] + eggs_bar * bio.egg_share[at] * work.surplus[at]
            work.laying_bar[at] = eggs_bar * now.per_recruit[at]
    fill(work.fixed_mortality_bar, 0.0)
    reverse_transport(web, bio, work, 1.0, now.retained, now.per_recruit, bar)
    reverse_resource(
        web.resource_end, bio, work.mortality_bar, math.inf, now.state, now.food, now.retained, bar
    )
    fill(bar, 0.0)
    fill(work.eggs, 0.0)
    reverse_feed(web, bio, work, now.state, bar)


@inlined
def _reverse_rates(
    web: Feeding,
    bio: Biology,
    fisheries: Fisheries,
    work: Work,
    now: Balance,
    effort: Floats,
    effort_bar: Floats,
    bars: RateDerivatives,
) -> None:
    add_feeding_derivatives(web, bio, work, now.state, now.food, bars)
    reverse_fishing(web, bio, fisheries, work.fixed_mortality_bar, effort, effort_bar, bars)


solve_steady = solver(set_fishing, _balance, _weigh)
reverse_steady = reverse_solver(recall_surplus, _reverse_balance, _reverse_rates)
