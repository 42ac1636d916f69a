"""When a run that is to stop once converged looks at its diagnostics."""

from calibrate.results.diagnostics import FEWEST_EFFECTIVE

_FEWEST_DRAWS = 10  # in each chain
_GROWTH = 1.1  # so that a run overshoots by a twentieth on average, and a long one is seldom held up


def next_check(iteration: int, burn_in: int, thin: int, chains: int) -> int:
    """The first check at or after that iteration.

    The checks depend only on what cannot change when a run resumes, so it always stops at the same draw.
    """
    draws = max(-(-FEWEST_EFFECTIVE // chains), _FEWEST_DRAWS)
    while burn_in + thin * draws < iteration:
        draws = max(int(draws * _GROWTH), draws + _FEWEST_DRAWS)
    return burn_in + thin * draws
