"""The approximation that feeds once a year, against the exact engine."""

import numpy as np
import pytest
from plain_spectrum import random_sea

from spectrum.approximate_engine import ApproximateEngine
from spectrum.engine import Scales
from spectrum.model import engine_of

YEARS = 6


def engines(seed, species, no_w=90):
    """Both engines, the effort of a steady state and of the years after it, and the scales."""
    sea, _ = random_sea(seed, species=species, no_w=no_w)
    (exact, gears), rng = engine_of(sea), np.random.default_rng(seed)
    r_max = sea.species_table.R_max.to_numpy()
    effort = rng.uniform(0, 0.6, (YEARS + 1, gears.species.size))
    return exact, ApproximateEngine(*exact.source), effort, Scales(1 / r_max)


def steady_state(engine, effort, scales):
    return engine.steady_state(effort[0], 1 / scales.per_r_max, 1.0, None)


def run(engine, state, effort, scales, tape=None, steps_per_year=None):
    final, records = engine.run(state, engine.forcing(effort, steps_per_year=steps_per_year), scales, tape)
    return final, np.hstack([records.catch, records.biomass, records.ssb, records.recruits])


def compare_with_exact(seed, species, no_w=90):
    exact, approximate, effort, scales = engines(seed, species, no_w)
    start = steady_state(exact, effort, scales)
    expected = run(exact, start, effort[1:], scales)[1]
    matters = expected > 1
    ours, yearly = (
        np.abs(np.log(outputs[matters] / expected[matters])).mean()
        for _, outputs in (
            run(approximate, steady_state(approximate, effort, scales), effort[1:], scales),
            run(exact, start, effort[1:], scales, steps_per_year=1),
        )
    )
    assert ours < min(0.01, yearly / 5)


@pytest.mark.parametrize(("seed", "species", "no_w"), [(0, 1, 20), (1, 3, 60), (2, 4, 100), (3, 9, 200)])
def test_it_follows_the_exact_engine_far_more_closely_than_yearly_steps_do(seed, species, no_w):
    compare_with_exact(seed, species, no_w)


def test_a_steady_state_stays_steady():
    _, approximate, effort, scales = engines(1, 5)
    start = steady_state(approximate, effort, scales)
    outputs = run(approximate, start, np.tile(effort[0], (YEARS, 1)), scales)[1]
    np.testing.assert_allclose(outputs[-1], outputs[0], rtol=1e-7, atol=1e-6)


def test_year_by_year_and_on_a_tape_it_gives_what_one_run_does():
    _, approximate, effort, scales = engines(2, 5)
    state = steady_state(approximate, effort, scales)
    whole = run(approximate, state, effort, scales)[1]
    np.testing.assert_array_equal(run(approximate, state, effort, scales, tape="years")[1], whole)
    for year, expected in enumerate(whole):
        state, outputs = run(approximate, state, effort[year : year + 1], scales)
        np.testing.assert_array_equal(outputs[0], expected)
