"""Particle delayed acceptance (Spence et al. 2021, Algorithm 2), with steps run ahead (Cui et al. 2011)."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from calibrate.jobs import Job, parallel
from calibrate.moves.common import Tally, chance, log_ratio, replaced
from calibrate.posterior.density import Evaluation, Point, Posterior, are_finite
from calibrate.posterior.process import Floats, Values
from calibrate.posterior.sources import Indices
from calibrate.randomness import Randomness

_PATHS_REMEMBERED = 16


@dataclass(frozen=True)
class Year:
    """One year of a trajectory."""

    x: Floats  # with this trajectory's values up to this year
    state: Floats  # at its end
    outputs: Values
    errors: Floats  # of this year's observations
    log_predictions: Floats  # of this year and all before it


@dataclass(frozen=True)
class Sweep:
    """One pass through the years, before it is accepted or rejected as a whole."""

    evaluation: Evaluation | None  # None if no year's proposal was kept
    log_h: float
    keeping: float  # the mean over the years of the chance of keeping
    failed: bool  # in any year that was tried


def step(
    posterior: Posterior,
    point: Point,
    randomness: Randomness,
    elements: Indices,
    factors: Floats,
    steps: int,
    ahead: int,
    approximate: bool,
) -> Job[tuple[Point, Tally]]:
    """`steps` sweeps in a row. Up to `ahead` run at once, on the guess that those before them are rejected.

    `elements` lists what is proposed in each year, and `factors` holds a square root of each year's
    proposal covariance.
    """
    tally = Tally()
    done = 0
    while done < steps:
        rngs = [randomness.at(number).generator() for number in range(done, min(done + ahead, steps))]
        nudges = [np.matmul(factors, rng.standard_normal((*factors.shape[:2], 1)))[..., 0] for rng in rngs]
        here = point.evaluation
        given = here.x, here.start, point.variance, point.step_variance, approximate, elements
        tasks = [(*given, nudge, rng.random(len(factors))) for nudge, rng in zip(nudges, rngs, strict=True)]
        for rng, result in zip(rngs, (yield from parallel(sweep, tasks)), strict=True):
            done += 1
            tally.runs.model_runs += 1
            tally.runs.failed_runs += result.failed
            accepting = 1.0
            if result.evaluation is not None:
                new = posterior.log_density(result.evaluation, point) + result.log_h
                accepting = chance(new, posterior.log_density(here, point))
            tally.tuning_rate += result.keeping * accepting / steps
            if result.evaluation is not None and rng.random() < accepting:
                point = replace(point, evaluation=result.evaluation)
                tally.acceptance += 1 / steps
                break  # the sweeps after this one started from the old point, so they are done again
    return point, tally


@np.errstate(all="ignore")
def sweep(
    posterior: Posterior,
    x: Floats,
    start: Floats,
    variance: Floats,
    step_variance: Floats,
    approximate: bool,
    elements: Indices,
    nudges: Floats,
    uniforms: Floats,
) -> Sweep:
    """Build a trajectory M year by year, screening each proposal on that year alone. Q is the current one."""
    screen = posterior.approximation(approximate)
    space = posterior.space
    observations = posterior.observations
    catchability = posterior.catchability(space.values(x))
    error_variance = observations.by_error(variance)
    failures = []

    def advance(before: Year, z: Floats, year: int) -> Year:
        new_x = replaced(before.x, elements[year], z)
        state, outputs = screen.process.advance(before.state, space.values(new_x), year)
        errors, logs = observations.year_errors(year, outputs, catchability, before.log_predictions)
        return Year(new_x, state, outputs, errors, logs)

    def log_k(this: Year, year: int) -> float:
        """The paper's k: the year's prior, given the year before, times its likelihood."""
        misfit = float((this.errors**2 / (2 * error_variance[observations.rows_of(year)])).sum())
        failures.append(not (np.isfinite(misfit) and are_finite(this.outputs)))
        if failures[-1]:
            return -np.inf
        return float(space.log_priors(this.x, step_variance)[elements[year]].sum()) - misfit

    old = x[elements]
    paths = _paths.setdefault(screen, {})
    key = x.tobytes() + start.tobytes()
    q = paths.pop(key, None) or [Year(x, start, {}, np.zeros(0), np.zeros(0))]
    for year in range(len(q) - 1, len(old)):
        q.append(advance(q[-1], old[year], year))
    q = [replace(year, x=x) for year in q]  # a remembered year may hold other values for the later years
    m = [q[0]]
    log_h = 0.0
    keeping = 0.0
    for year, proposed in enumerate(old + nudges):
        q_old, q_new = q[year + 1], advance(q[year], proposed, year)
        k_q_old, k_q_new = log_k(q_old, year), log_k(q_new, year)
        m_old, m_new, k_m_old, k_m_new = q_old, q_new, k_q_old, k_q_new
        if m[year] is not q[year]:
            m_old, m_new = advance(m[year], old[year], year), advance(m[year], proposed, year)
            k_m_old, k_m_new = log_k(m_old, year), log_k(m_new, year)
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
    x = m[-1].x
    paths[x.tobytes() + start.tobytes()] = m
    if approximate:
        evaluation = posterior.evaluate_from(x, start)
    else:
        outputs = {name: np.array([year.outputs[name] for year in m[1:]]) for name in m[-1].outputs}
        evaluation = posterior.judge(x, start, outputs)
    return Sweep(evaluation, log_h, keeping, any(failures) or evaluation.failed)


def correction(forward: float, kept: bool, log_k_old: float, log_k_new: float) -> float:
    """One year's factor of ln H. The reverse move, which builds Q, would have to decide the same way."""
    if kept:
        return log_ratio(chance(log_k_old, log_k_new), forward)
    return log_ratio(1 - chance(log_k_new, log_k_old), 1 - forward)


# Recent trajectories, by their parameters and start. They only save work: computing one again gives the
# same bits.
_paths: WeakKeyDictionary[Posterior, dict[bytes, list[Year]]] = WeakKeyDictionary()
