"""What delayed acceptance needs of the size spectrum's approximation, if the chain is to stay exact."""

from dataclasses import replace

import numpy as np
import pytest
from random_posterior import random_posterior

from calibrate.moves import nuts
from calibrate.randomness import Randomness
from calibrate.tuning.approximation_error import ApproximationError
from calibrate.tuning.metric import Metric
from shoalfit.sea import viability


@pytest.mark.parametrize("seed", range(2))
def test_the_approximation_allows_a_point_right_at_the_limit_of_viability(seed):
    """Or a chain that came there could never leave."""
    posterior, x = random_posterior(seed, "steady", "ln_recruitment")
    crowding, inside, outside = np.arange(x.size) == posterior.space.slices["ln_recruitment"].start, 0.0, 10.0
    anchor = posterior.evaluate(x, None).start
    for _ in range(30):
        middle = (inside + outside) / 2
        inside, outside = (
            (inside, middle) if posterior.evaluate(x + middle * crowding, None).failed else (middle, outside)
        )
    assert 0 < inside < outside < 10
    assert np.isfinite(
        posterior.approximation().evaluate_with_gradient(x + inside * crowding, anchor).log_density
    )


def test_past_the_limit_the_approximation_gives_little_weight_but_not_none():
    def weight(least_eggs, slack=viability.APPROXIMATION_SLACK):
        return np.exp(viability.log_prior(np.array([3.0, least_eggs]), slack)[0])

    assert weight(1.0001) == weight(1.0001, slack=0) == 1
    assert weight(0.9999, slack=0) == weight(0.94) == weight(np.nan) == 0
    assert weight(0.9995) > 0.95, "the approximation errs by that much"
    assert 0.04 < weight(0.96) == weight(0.99) < 0.06


def test_an_approximate_trajectory_does_not_depend_on_how_the_chain_came_there():
    posterior, x = random_posterior(0, "steady")
    run, elsewhere = (
        posterior.evaluate(x, None),
        posterior.evaluate(x + 0.2 * posterior.space.priors.free, None),
    )
    error = ApproximationError(run.start, x, np.zeros(posterior.observations.size))
    tuned = nuts.Geometry(Metric.from_root(np.eye(posterior.space.free.size)), error), nuts.Settings(0.01, 3)
    ends = [
        nuts.step(posterior, posterior.typical_point(replace(run, start=start)), Randomness(1), *tuned)[
            0
        ].evaluation.x
        for start in (run.start, elsewhere.start)
    ]
    assert (ends[0] != x).any()
    np.testing.assert_array_equal(*ends)
