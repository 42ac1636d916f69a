"""Marginal delayed acceptance (Spence et al. 2021, Algorithm 1)."""

from dataclasses import replace

import numpy as np

from calibrate.jobs import Job, parallel, remote
from calibrate.moves.common import Tally, chance, log_ratio, replaced
from calibrate.posterior.density import Point, Posterior, Run
from calibrate.posterior.model import Floats
from calibrate.posterior.parameters import Indices
from calibrate.randomness import Randomness

Block = tuple[
    int, Indices, Floats
]  # a species, its parameters, and a square root of their proposal's covariance


def step(
    posterior: Posterior, point: Point, randomness: Randomness, blocks: list[Block], approximate: bool
) -> Job[tuple[Point, Tally]]:
    """Screen a proposal for each block on its own species' data, then accept or reject the survivors
    together."""
    rng, tally, here = randomness.generator(), Tally(), point.run
    proposed = [here.x[indices] + factor @ rng.standard_normal(indices.size) for _, indices, factor in blocks]

    def block_densities(run: Run) -> Floats:
        """By species: its likelihood and the whole prior, of which the other blocks' share cancels."""
        return posterior.log_prior(run, point) + posterior.log_likelihood(run, point.variance)

    def screen(x: Floats, values: list[Floats], base: Run | None) -> Job[tuple[Run, Floats]]:
        """The run at x, and each block's chance of taking its value from there."""
        trials = [replaced(x, block[1], value) for block, value in zip(blocks, values, strict=True)]
        runs = yield from parallel(
            Posterior.run, [(each, here.start, approximate) for each in trials + [x] * (not base)]
        )
        tally.count(runs)
        base = base or runs.pop()
        old, pairs = block_densities(base), zip(runs, blocks, strict=True)
        return base, np.array([chance(block_densities(run)[i], old[i]) for run, (i, _, _) in pairs])

    _, forward = yield from screen(here.x, proposed, None if approximate else here)
    kept, tally.signal = rng.random(len(blocks)) < forward, forward
    if not kept.any():
        return point, tally

    # The reverse move proposes the old value of each kept block, and the same rejected value of the others.
    x, returning = here.x, []
    for (_, indices, _), value, keep in zip(blocks, proposed, kept, strict=True):
        x = replaced(x, indices, value) if keep else x
        returning.append(here.x[indices] if keep else value)
    there, backward = yield from screen(x, returning, None)
    if approximate:
        there = yield from remote(Posterior.run, x, there.start)
        tally.count([there])
    log_h = correction(forward, backward, kept)
    accepting = chance(posterior.log_density(there, point) + log_h, posterior.log_density(here, point))
    tally.signal, tally.acceptance = forward * accepting, float(rng.random() < accepting)
    return replace(point, run=there) if tally.acceptance else point, tally


def correction(forward: Floats, backward: Floats, kept: np.ndarray) -> float:
    """ln H: the chance of the same decisions in the reverse move, over their chance in this one."""
    return sum(map(log_ratio, np.where(kept, backward, 1 - backward), np.where(kept, forward, 1 - forward)))
