"""The approximation that feeds once a year, against the exact engine."""

import numpy as np
import pytest
from plain_spectrum import random_sea

from spectrum.model import engine_of
from spectrum.rough_engine import RoughEngine

YEARS = 6


def engines(seed, species):
    """Both engines, a steady state, and the arguments of a run that leaves it."""
    sea, _ = random_sea(seed, species=species, no_w=35)
    (exact, gears), rng = engine_of(sea), np.random.default_rng(seed)
    r_max, boost = sea.species_table.R_max.to_numpy(), np.ones(species)
    effort = rng.uniform(0, 0.6, (YEARS + 1, gears.species.size))
    start = exact.steady_state(effort[0], r_max, boost, None)
    return exact, RoughEngine(*exact.source), start, effort, (1 / r_max, boost)


def compare_with_exact(seed, species):
    exact, rough, start, effort, rest = engines(seed, species)
    expected = exact.run(start, effort[1:], *rest)[1]
    matters = expected > 1
    ours, yearly = (
        np.abs(np.log(outputs[matters] / expected[matters])).mean()
        for _, outputs in (
            rough.run(start, effort[1:], *rest),
            exact.run(start, effort[1:], *rest, steps_per_year=1),
        )
    )
    assert ours < min(0.01, yearly / 5)


@pytest.mark.parametrize(("seed", "species"), [(0, 1), (1, 3), (2, 4), (3, 9)])
def test_it_follows_the_exact_engine_far_more_closely_than_yearly_steps_do(seed, species):
    compare_with_exact(seed, species)


def test_a_steady_state_stays_steady(monkeypatch):
    monkeypatch.setattr(RoughEngine, "smallest_tap", 1e-10)
    _, rough, start, effort, rest = engines(1, 5)
    outputs = rough.run(start, np.tile(effort[0], (YEARS, 1)), *rest)[1]
    np.testing.assert_allclose(outputs[-1], outputs[0], rtol=1e-7, atol=1e-6)


def test_year_by_year_and_on_a_tape_it_gives_what_one_run_does():
    _, rough, state, effort, rest = engines(2, 5)
    whole = rough.run(state, effort, *rest)[1]
    np.testing.assert_array_equal(rough.run(state, effort, *rest, tape="years")[1], whole)
    for year, expected in enumerate(whole):
        state, outputs = rough.run(state, effort[year : year + 1], *rest)
        np.testing.assert_array_equal(outputs[0], expected)
