"""The reverse pass, from the log posterior back to every parameter, against central differences."""

import numpy as np
import pytest
from random_posterior import random_posterior

from spectrum import engine


def check_gradient(posterior, x):
    slope = posterior.evaluate_with_gradient(x, None)
    run = slope.evaluation
    assert np.isfinite(slope.guide)
    differences = np.zeros_like(x)
    for index in posterior.space.free:
        nudge = 3e-5 * (np.arange(x.size) == index)
        ahead, behind = (
            posterior.evaluate_with_gradient(x + sign * nudge, run.start).guide for sign in (1, -1)
        )
        differences[index] = (ahead - behind) / 6e-5
    np.testing.assert_allclose(slope.gradient, differences, rtol=1e-5, atol=1e-6)
    return run


@pytest.fixture(autouse=True)
def exact_steady_state(monkeypatch, precise_approximation):
    """Differences magnify the solver's error ten thousand times."""
    monkeypatch.setattr(engine, "TOLERANCE", 1e-13)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("spin_up", ["steady", 12, 0])
def test_with_r_max_as_the_parameter(seed, spin_up):
    posterior, x = random_posterior(seed, spin_up, gamma=seed > 1)
    run = check_gradient(posterior, x)
    assert not run.fell_back
    assert posterior.evaluate_with_gradient(x, None).log_density == pytest.approx(
        posterior.log_marginal(posterior.evaluate(x, None))
    )


@pytest.mark.parametrize("seed", range(3))
def test_with_recruitment_as_the_parameter(seed):
    check_gradient(*random_posterior(seed, "steady", "ln_recruitment", gamma=seed > 1))


@pytest.mark.parametrize(
    ("seed", "spin_up", "abundance"),
    [(0, "steady", "ln_r_max"), (1, 12, "ln_r_max"), (3, 0, "ln_r_max"), (2, "steady", "ln_recruitment")],
)
def test_of_the_approximation(seed, spin_up, abundance):
    posterior, x = random_posterior(seed, spin_up, abundance, gamma=seed > 1)
    check_gradient(posterior.approximation(), x)


def test_through_the_literal_spin_up_that_a_failed_solve_falls_back_on(monkeypatch):
    monkeypatch.setattr(engine, "_MOST_ITERATIONS", 1)
    assert check_gradient(*random_posterior(0, "steady")).fell_back


def test_beyond_the_limit_of_viability_the_run_has_failed_but_the_guide_leads_back():
    posterior, x = random_posterior(1, "steady", "ln_recruitment")
    crowded = posterior.space.slices["ln_recruitment"].start
    while not posterior.evaluate(x, None).failed:
        x[crowded] += 0.1
    assert check_gradient(posterior, x).failed
    assert posterior.evaluate_with_gradient(x, None).log_density == -np.inf


def test_the_r_max_that_follows_from_recruitment_gives_the_same_sea():
    by_recruitment, x = random_posterior(3, "steady", "ln_recruitment")
    model, run = random_posterior(3, "steady")[0].process, by_recruitment.evaluate(x, None)
    values = by_recruitment.space.values(x)
    values |= by_recruitment.process.derived(values, run.start)
    assert (values["ln_r_max"] > values["ln_recruitment"]).all()
    np.testing.assert_allclose(
        model.project(model.spin_up(values, None), values)["ssb"], run.recorded["ssb"], rtol=1e-9
    )
