"""The reverse pass of the steady state, by the implicit function theorem."""

import math

from spectrum.kernels.anderson import MEMORY, History, accelerate
from spectrum.kernels.compile import entry_point, kernel
from spectrum.kernels.indexing import copy, fill, life, weighted_sum
from spectrum.kernels.layout import Biology, Feeding, Fisheries, Floats, RateDerivatives, Work
from spectrum.kernels.records import reverse_fishing
from spectrum.kernels.recruitment import steady_level
from spectrum.kernels.resource import reverse_resource
from spectrum.kernels.reverse import add_feeding_derivatives, recall_surplus, reverse_feed, reverse_transport
from spectrum.kernels.simd import LANES, lanes
from spectrum.kernels.steady import Balance


@kernel
def _reverse_balance(
    web: Feeding,
    bio: Biology,
    work: Work,
    now: Balance,
    holds_recruitment: bool,
    abundance: Floats,
    lifetime_eggs_bar: Floats,
    bar: Floats,
    log_abundance_bar: Floats,
) -> None:
    """Turn `bar` from mapped_bar into state_bar."""
    for i in range(web.species):
        recruits_bar = weighted_sum(web, i, bar, now.per_recruit, 0)
        log_abundance_bar[i] = recruits_bar * now.recruits[i]
        eggs_bar = lifetime_eggs_bar[i]
        if not holds_recruitment:
            eggs_bar += recruits_bar * abundance[i] * steady_level(bio, i, now.lifetime_eggs[i])[1]
        for k in life(web, i):
            at = lanes(k)
            bar[at] = now.recruits[i] * bar[at] + eggs_bar * bio.egg_share[at] * work.surplus[at]
            work.laying_bar[at] = eggs_bar * now.per_recruit[at]
    fill(work.fixed_mortality_bar, 0.0)
    reverse_transport(web, bio, work, 1.0, now.retained, now.per_recruit, bar)
    reverse_resource(web, bio, work.mortality_bar, math.inf, now.state, now.food, now.retained, bar)
    fill(bar, 0.0)
    fill(work.eggs, 0.0)
    reverse_feed(web, bio, work, now.state, bar)


@entry_point
def reverse_steady(
    web: Feeding,
    bio: Biology,
    fisheries: Fisheries,
    work: Work,
    now: Balance,
    history: History,
    effort: Floats,
    holds_recruitment: bool,
    abundance: Floats,
    tolerance: float,
    steady_bar: Floats,
    lifetime_eggs_bar: Floats,
    effort_bar: Floats,
    log_abundance_bar: Floats,
    bars: RateDerivatives,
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
            web, bio, work, now, holds_recruitment, abundance, lifetime_eggs_bar, mapped, log_abundance_bar
        )
        for k in range(0, y.size, LANES):
            mapped[lanes(k)] += steady_bar[lanes(k)]
        residual = accelerate(history, iteration % (MEMORY + 1), 1.0, y, mapped)
        scale = max(scale, residual)
        if not residual < math.inf:
            break
        if residual <= tolerance * scale:
            add_feeding_derivatives(web, bio, work, now.state, now.food, bars)
            reverse_fishing(web, bio, fisheries, work.fixed_mortality_bar, effort, effort_bar, bars)
            return iteration + 1
    return -1
