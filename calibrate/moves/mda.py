"""Marginal delayed acceptance (Spence et al. 2021, Algorithm 1)."""

from dataclasses import replace

import numpy as np

from calibrate.jobs import Job, parallel, remote
from calibrate.moves.common import Tally, chance, log_ratio, replaced
from calibrate.posterior.density import Evaluation, Point, Posterior
from calibrate.posterior.process import Floats
from calibrate.posterior.sources import Indices
from calibrate.randomness import Randomness

# A species, its parameters, and a square root of their proposal's covariance.
Block = tuple[int, Indices, Floats]


def step(
    posterior: Posterior, point: Point, randomness: Randomness, blocks: list[Block], approximate: bool
) -> Job[tuple[Point, Tally]]:
    """Screen a proposal for each block on its own species' data, then accept or reject the survivors
    together."""
    rng = randomness.generator()
    tally = Tally()
    here = point.evaluation
    proposed = [here.x[indices] + factor @ rng.standard_normal(indices.size) for _, indices, factor in blocks]

    def block_densities(run: Evaluation) -> Floats:
        """By species: its likelihood and the whole prior, of which the other blocks' share cancels."""
        return posterior.log_prior(run, point) + posterior.log_likelihood(run, point.variance)

    def screen(x: Floats, values: list[Floats], base: Evaluation | None) -> Job[tuple[Evaluation, Floats]]:
        """The run at x, and each block's chance of taking its value from there."""
        trials = [replaced(x, block[1], value) for block, value in zip(blocks, values, strict=True)]
        runs = yield from parallel(
            Posterior.evaluate, [(each, here.start, approximate) for each in trials + [x] * (not base)]
        )
        tally.count(runs)
        base = base or runs.pop()
        old = block_densities(base)
        pairs = zip(runs, blocks, strict=True)
        return base, np.array([chance(block_densities(run)[i], old[i]) for run, (i, _, _) in pairs])

    _, forward = yield from screen(here.x, proposed, None if approximate else here)
    kept = rng.random(len(blocks)) < forward
    tally.tuning_rate = forward
    if not kept.any():
        return point, tally

    # The reverse move proposes the old value of each kept block, and the same rejected value of the others.
    x = here.x
    returning = []
    for (_, indices, _), value, keep in zip(blocks, proposed, kept, strict=True):
        x = replaced(x, indices, value) if keep else x
        returning.append(here.x[indices] if keep else value)
    there, backward = yield from screen(x, returning, None)
    if approximate:
        there = yield from remote(Posterior.evaluate, x, there.start)
        tally.count([there])
    log_h = correction(forward, backward, kept)
    accepting = chance(posterior.log_density(there, point) + log_h, posterior.log_density(here, point))
    tally.tuning_rate = forward * accepting
    tally.acceptance = float(rng.random() < accepting)
    return replace(point, evaluation=there) if tally.acceptance else point, tally


def correction(forward: Floats, backward: Floats, kept: np.ndarray) -> float:
    """ln H: the chance of the same decisions in the reverse move, over their chance in this one."""
    return sum(map(log_ratio, np.where(kept, backward, 1 - backward), np.where(kept, forward, 1 - forward)))
