"""The derivative of every output by every declared parameter, against central differences."""

import numpy as np
import pytest
from plain_spectrum import random_sea
from sea_processes import (
    BY_LEVEL,
    BY_MULTIPLIER,
    BY_R_MAX,
    BY_RECRUITMENT,
    FEATURES,
    random_process,
    with_feature,
)

from shoalfit.sea.parameters import PARAMETERS
from spectrum import engine

STEP = 1e-6


@pytest.fixture(autouse=True)
def exact_steady_state(monkeypatch, precise_approximation):
    """Differences magnify the solver's error a million times."""
    monkeypatch.setattr(engine, "TOLERANCE", 1e-13)


def check_gradients(process, values):
    """Random weights reduce each output to one number, and each parameter moves in a random direction."""
    rng = np.random.default_rng(0)
    start, outputs, _ = process.differentiate(values, None)
    for name, output in process.project(process.spin_up(values, None), values).items():
        np.testing.assert_allclose(outputs[name], output, rtol=1e-9, atol=1e-9 * output.max())
    weights = {
        name: rng.normal(size=output.shape) / np.linalg.norm(output) for name, output in outputs.items()
    }
    gradients = {name: process.differentiate(values, start)[2]({name: weights[name]}) for name in outputs}
    for parameter in process.parameters:
        name, direction = parameter.name, rng.normal(size=process.shape(parameter))
        ahead, behind = (
            process.differentiate({**values, name: values[name] + sign * STEP * direction}, start)[:2]
            for sign in (1, -1)
        )
        by_guide = process.state_prior(ahead[0])[1] - process.state_prior(behind[0])[1]
        expected = {
            output: (np.vdot(weight, ahead[1][output] - behind[1][output]) + by_guide) / (2 * STEP)
            for output, weight in weights.items()
        }
        found = {output: np.vdot(gradients[output][name], direction) for output in weights}
        assert found == pytest.approx(expected, rel=1e-4, abs=1e-6), name
        assert max(map(abs, expected.values())) > 1e-4, f"{name} changes nothing"
    return start


def test_the_cases_cover_every_parameter():
    assert {"fishing_rate", *BY_LEVEL, *BY_R_MAX, *BY_MULTIPLIER} == set(PARAMETERS)


@pytest.mark.parametrize("approximate", [False, True])
@pytest.mark.parametrize(
    ("seed", "species", "names", "spin_up"),
    [
        (0, 3, BY_LEVEL, "steady"),
        (1, 9, BY_LEVEL, "steady"),
        (2, 3, BY_RECRUITMENT, "steady"),
        (3, 4, BY_R_MAX, "steady"),
        (4, 5, BY_R_MAX, 12),
        (5, 3, BY_MULTIPLIER, "saved"),
    ],
)
def test_every_parameter_and_output(seed, species, names, spin_up, approximate):
    model, _ = random_sea(seed, species=species, no_w=35 + 13 * seed, gamma=seed % 2 == 0)
    process, values = random_process(model, names, spin_up, seed)
    assert not process.fell_back(check_gradients(process.approximation() if approximate else process, values))


def test_through_the_literal_spin_up_that_a_failed_solve_falls_back_on(monkeypatch):
    monkeypatch.setattr(engine, "_MOST_ITERATIONS", 1)
    names = {"ln_r_max", "spin_up_rate", "growth", "l50"}
    process, values = random_process(random_sea(0, 3, 35)[0], names, early_years=0, wanted=())
    assert process.fell_back(check_gradients(process, values))


@pytest.mark.parametrize("feature", [name for name in FEATURES if name != "predation floor"])
def test_with_the_features_of_saved_models(feature):
    names = {"ln_kappa", "r_max", "spin_up_rate", "growth", "search", "background_mortality"}
    process, values = random_process(with_feature(feature), names, early_years=0, wanted=())
    assert bool(process.why_no_gradients) == ("diffusion" in feature)
    if not process.why_no_gradients:
        for each in filter(None, (process, process.approximation())):
            check_gradients(each, values)
