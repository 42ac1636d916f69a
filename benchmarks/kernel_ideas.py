"""Lower bounds on two other ways to do a step's sum over prey, beside the way that is used. Needs one idle
core.

Only their matrix products are timed, so a finished version of either would cost more.
"""

import numpy as np
from scipy.linalg import toeplitz
from spectrum_speed import celtic_sea, cost

from spectrum.kernels.compile import entry_point
from spectrum.kernels.feeding import sum_over_prey
from spectrum.kernels.layout import Feeding, Floats
from spectrum.model import engine_of

REPEATS, PROPOSALS = 100, 17


@entry_point
def repeated(web: Feeding, state: Floats, out: Floats) -> None:
    for _ in range(REPEATS):
        sum_over_prey(web, state, out, False)


def main() -> None:
    engine, _ = engine_of(celtic_sea()[2].model())
    body, web, out = engine.packing.physiology, engine.packing.feeding(), engine.packing.pack()
    print(
        f"As used, with the mixing of prey: {cost(lambda: repeated(web, engine.start, out))[0] / REPEATS:.2f}"
    )

    below, rng = body.grid.w_full.size - body.grid.no_w, np.random.default_rng(0)
    dense = [
        toeplitz(taps, 0 * taps)[below : below + end].copy()
        for taps, end in zip(body.kernel, body.end, strict=True)
    ]
    prey = rng.random((body.grid.w_full.size, PROPOSALS))
    batched = cost(lambda: [matrix @ prey for _ in range(10) for matrix in dense])[0] / 10 / PROPOSALS
    print(f"{PROPOSALS} proposals as one matrix product, for each, without the mixing: {batched:.2f}")

    resource_only = np.vstack([matrix[:, :below] for matrix in dense])
    left, values, _ = np.linalg.svd(resource_only, full_matrices=False)
    rank = int((values > 1e-10 * values[0]).sum())
    factor, weights = np.asfortranarray(left[:, :rank]), rng.random(rank)
    low_rank = cost(lambda: [factor @ weights for _ in range(REPEATS)])[0] / REPEATS
    share = (resource_only > 1e-10).sum() / sum((matrix > 1e-10).sum() for matrix in dense)
    print(f"The resource-only part, {share:.0%} of the taps, at rank {rank}: {low_rank:.2f}")


if __name__ == "__main__":
    main()
