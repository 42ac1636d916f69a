import numpy as np
import pandas as pd
import pytest

from calibrate.jobs import run_here
from calibrate.matching.box import DEAD, Box
from calibrate.matching.emulator import Emulator
from calibrate.matching.settings import MatchingSection
from calibrate.matching.starts import matched_starts
from calibrate.matching.waves import Matcher
from calibrate.randomness import Randomness
from shoalfit.calibration.reading import read_run


def matched(posterior, batch=1000, **settings):
    matcher, waves = Matcher(Box(posterior), MatchingSection(**settings), Randomness(1)), []
    while not matcher.is_finished(waves):
        waves = run_here(matcher.advance(waves, batch), posterior)
    return matcher, waves


@pytest.fixture(scope="module")
def posterior(runs):
    return read_run(runs / "three_species" / "run.toml").posterior


@pytest.fixture(scope="module")
def finished(posterior):
    return matched(posterior, runs=100)


def test_the_waves_narrow_the_whole_prior_box_to_the_truth(finished, runs):
    _, waves = finished
    assert (np.sort((waves[0].design * 100).astype(int), axis=0) == np.arange(100)[:, None]).all()
    assert waves[0].summary["matched_share"] < 0.05 < 0.5 <= waves[-1].summary["matched_share"]
    assert min(wave.summary["emulator_coverage"] for wave in waves) > 0.9
    truth = pd.read_csv(runs / "three_species" / "truth.csv").query("variable == 'ln_r_max'").value
    low, high = np.quantile(10 + 20 * waves[-1].design[:, 1:4], [0.02, 0.98], axis=0)
    assert ((low < truth) & (truth < high) & (high - low < 5)).all()


def test_the_chains_get_distinct_starts_whose_rates_follow_the_catches(finished, posterior):
    starts = run_here(matched_starts(*finished, 4), posterior)
    assert len({tuple(start.x[:7]) for start in starts}) == 4
    for start in starts:
        constant, rates = start.x.copy(), posterior.space.elements["fishing_rate"]
        constant[rates] = start.x[rates].mean(axis=0)
        assert start.squares[0].sum() < posterior.evaluate(constant, None).squares[0].sum() / 2


def test_the_size_of_a_batch_changes_nothing(posterior):
    small, large = (matched(posterior, batch, waves=2, runs=20)[1][-1] for batch in (3, 50))
    np.testing.assert_array_equal(small.design, large.design)
    np.testing.assert_array_equal(small.errors, large.errors)


def test_the_emulator_learns_from_the_living_and_predicts_death_apart():
    rng = np.random.default_rng(0)
    inputs, new = rng.uniform(-1, 1, (400, 3)), rng.uniform(-1, 1, (200, 3))

    def truth(points):
        return 2 * points[:, :1] - points[:, 1:2] ** 2

    errors = np.where(inputs[:, 2:] > 0.3, DEAD, truth(inputs) + rng.normal(0, 0.1, (400, 1)))
    mean, variance, death = Emulator(inputs, errors).predict(new)
    assert np.abs(mean - truth(new))[new[:, 2] < 0.3].max() < 0.1
    assert np.median(variance) == pytest.approx(0.01, rel=0.3)
    assert death[new[:, 2] > 0.7].min() > 0.6 > 0.2 > death[new[:, 2] < -0.2].max()
