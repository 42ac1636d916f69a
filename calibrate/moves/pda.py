"""Particle delayed acceptance (Spence et al. 2021, Algorithm 2), with steps run ahead (Cui et al. 2011)."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from calibrate.jobs import Job, parallel
from calibrate.moves.common import Tally, chance, log_ratio, replaced
from calibrate.posterior.density import Point, Posterior, Run
from calibrate.posterior.model import Floats
from calibrate.randomness import Randomness

_PATHS_REMEMBERED = 16


@dataclass(frozen=True)
class Year:
    """One year of a trajectory."""

    z: Floats
    state: Floats  # at its end
    outputs: Floats | None = None


@dataclass(frozen=True)
class Sweep:
    run: Run | None  # None if no year's proposal was kept
    log_h: float
    keeping: float  # the mean over the years of the chance of keeping
    failed: bool  # in any year that was tried


def step(
    posterior: Posterior,
    point: Point,
    randomness: Randomness,
    factors: Floats,
    steps: int,
    ahead: int,
    approximate: bool,
) -> Job[tuple[Point, Tally]]:
    """`steps` sweeps in a row. Up to `ahead` run at once, on the guess that those before them are
    rejected."""
    tally, done = Tally(), 0
    while done < steps:
        rngs = [randomness.at(number).generator() for number in range(done, min(done + ahead, steps))]
        nudges = [np.matmul(factors, rng.standard_normal((*factors.shape[:2], 1)))[..., 0] for rng in rngs]
        given = point.run.x, point.run.start, point.variance, point.walk_variance, approximate
        tasks = [(*given, nudge, rng.random(len(factors))) for nudge, rng in zip(nudges, rngs, strict=True)]
        for rng, result in zip(rngs, (yield from parallel(sweep, tasks)), strict=True):
            done += 1
            tally.add(model_runs=1, failed_runs=result.failed)
            accepting = 1.0
            if result.run is not None:
                new = posterior.log_density(result.run, point) + result.log_h
                accepting = chance(new, posterior.log_density(point.run, point))
            tally.signal += result.keeping * accepting / steps
            if result.run is not None and rng.random() < accepting:
                point, tally.acceptance = replace(point, run=result.run), tally.acceptance + 1 / steps
                break  # the sweeps after this one started from the old point, so they are done again
    return point, tally


@np.errstate(all="ignore")
def sweep(
    posterior: Posterior,
    x: Floats,
    start: Floats,
    variance: Floats,
    walk_variance: Floats,
    approximate: bool,
    nudges: Floats,
    uniforms: Floats,
) -> Sweep:
    """Build a trajectory M year by year, screening each proposal on that year alone. Q is the current one."""
    screen, space = posterior.screening(approximate), posterior.space
    static, multipliers, old = space.values(x), posterior.multipliers(x), space.rates(x)
    failures = []

    def advance(before: Year, z: Floats, year: int) -> Year:
        return Year(z, *screen.model.advance(before.state, static, space.by_year[year].value(z), year))

    def log_k(before: Year, this: Year, year: int) -> float:
        assert this.outputs is not None
        misfit = float((posterior.errors(this.outputs, multipliers, year) ** 2 / (2 * variance)).sum())
        failures.append(not np.isfinite(misfit + this.outputs.sum()))
        return (
            -np.inf if failures[-1] else space.log_year_prior(year, this.z, before.z, walk_variance) - misfit
        )

    paths, key = _paths.setdefault(screen, {}), x.tobytes() + start.tobytes()
    q = paths.pop(key, None) or [Year(space.before_first_year(x), start)]
    for year in range(len(q) - 1, len(old)):
        q.append(advance(q[-1], old[year], year))
    m, log_h, keeping = [q[0]], 0.0, 0.0
    for year, proposed in enumerate(old + nudges):
        q_old, q_new = q[year + 1], advance(q[year], proposed, year)
        k_q_old, k_q_new = log_k(q[year], q_old, year), log_k(q[year], q_new, year)
        m_old, m_new, k_m_old, k_m_new = q_old, q_new, k_q_old, k_q_new
        if m[year] is not q[year]:
            m_old, m_new = advance(m[year], old[year], year), advance(m[year], proposed, year)
            k_m_old, k_m_new = log_k(m[year], m_old, year), log_k(m[year], m_new, year)
        forward = chance(k_m_new, k_m_old)
        keep = uniforms[year] < forward
        log_h += correction(forward, keep, k_q_old, k_q_new)
        m.append(m_new if keep else m_old)
        keeping += forward / len(old)

    paths[key] = q
    for stale in list(paths)[:-_PATHS_REMEMBERED]:
        del paths[stale]
    if m[-1] is q[-1]:
        return Sweep(None, 0.0, keeping, any(failures))
    x = replaced(x, space.yearly, np.concatenate([year.z for year in m[1:]]))
    paths[x.tobytes() + start.tobytes()] = m
    outputs = np.array([year.outputs for year in m[1:]])
    run = posterior.run_from(x, start) if approximate else posterior.finish(x, start, outputs)
    return Sweep(run, log_h, keeping, any(failures) or run.failed)


def correction(forward: float, kept: bool, log_k_old: float, log_k_new: float) -> float:
    """One year's factor of ln H. The reverse move, which builds Q, would have to decide the same way."""
    if kept:
        return log_ratio(chance(log_k_old, log_k_new), forward)
    return log_ratio(1 - chance(log_k_new, log_k_old), 1 - forward)


# Recent trajectories, by their parameters and start. They only save work: computing one again gives the
# same bits.
_paths: WeakKeyDictionary[Posterior, dict[bytes, list[Year]]] = WeakKeyDictionary()
