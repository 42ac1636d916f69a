import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tutorial_run import run_command

from calibrate.results.sample import choose_sample, diagnosis_of
from calibrate.results.stored_run import StoredRun
from shoalfit.assessments.single.lowestoft import parse_table
from shoalfit.management.equilibrium import Equilibria, Search, best_reply, nash_rates
from shoalfit.management.mortality import by_age
from shoalfit.management.seas import ManagedSea

GRID = Search(2.0, 3).grid


@pytest.fixture(scope="module")
def one_draw(tutorial):
    """The sea, and the draw that --draws 1 picks."""
    run = StoredRun(tutorial / "fit")
    return ManagedSea(run.inputs), choose_sample(diagnosis_of(run), 1).draw(0)


@given(st.integers(0, 2**32))
def test_the_nash_rates_of_a_linear_community_solve_its_equations(seed):
    rng = np.random.default_rng(seed)
    growth, links = rng.uniform(0.5, 2, 3), rng.uniform(-0.3, 0.3, (3, 3)) * (1 - np.eye(3))

    def yields(rates):
        return rates * np.maximum(growth - rates + links @ rates, 0)

    expected = np.linalg.solve(2 * np.eye(3) - links, growth)
    np.testing.assert_allclose(nash_rates(yields, np.full(3, 0.2), GRID[::2]), expected, atol=2e-3)


def test_a_best_reply_is_the_highest_peak_or_the_end_of_the_grid():
    def reply(yields):
        return best_reply(yields, np.array([0.3]), 0, GRID)

    assert reply(lambda f: f * np.exp(-f / 0.37)) == pytest.approx(0.37, abs=1e-3)
    two_peaks = reply(lambda f: np.exp(-(((f - 0.3) / 0.1) ** 2)) + 2 * np.exp(-(((f - 1.5) / 0.2) ** 2)))
    assert two_peaks == pytest.approx(1.5, abs=1e-3)
    assert reply(lambda f: f) == 2
    assert np.isnan(reply(lambda f: 0 * f))


def test_a_game_without_an_equilibrium_gives_none():
    def yields(rates):  # the first wants to match the second, which wants to differ
        return np.array([5 - (rates[0] - rates[1]) ** 2, 1 + (rates[0] - rates[1]) ** 2])

    assert nash_rates(yields, np.array([0.5, 0.2]), GRID[::2]) is None


def test_no_other_rate_beats_msy_or_nash_in_a_long_simulation(tutorial, one_draw, tmp_path, shoalfit):
    launcher = (Path(sys.executable).with_name("mpirun"), "-n", 2)
    shoalfit("msy", tutorial / "fit", "--draws", 1, "--out", tmp_path, launcher=launcher)
    sea, draw = one_draw
    model, recent = sea.model(draw), draw["fishing_rate"][-3:].mean(axis=0)

    def simulated(rates, species, rate):
        effort = [np.where(np.arange(3) == species, rate, rates), [1e-4] * 3]
        return model.advance(model.spin_up(effort, 300), effort)[1][0, species] / 1e6

    msy, nash = (pd.read_csv(tmp_path / f"tables/{name}.csv") for name in ("msy", "nash"))
    assert msy["rate_median"].between(0.05, 1.9).any()
    for table, others in ((msy, recent), (nash, nash["rate_median"])):
        for s, (rate, best) in enumerate(zip(table["rate_median"], table["yield_t_median"], strict=True)):
            assert simulated(others, s, rate) == pytest.approx(best, rel=1e-4)
            for other in (0.5 * rate, 0.97 * rate, 1.03 * rate, 2.0):
                assert simulated(others, s, min(other, 2)) <= best * (1 + 1e-6)


def test_a_steady_state_counts_as_stable_only_if_a_disturbance_dies_away(one_draw, monkeypatch):
    sea, draw = one_draw
    model = sea.model(draw)
    equilibria = Equilibria(model, sea.fishing(model, draw, 3), sea.scale)
    rates = np.full(3, 0.5)
    assert equilibria.is_stable(rates)
    monkeypatch.setattr("shoalfit.calibration.fitted_sea.RETURN_YEARS", 1)
    assert not equilibria.is_stable(rates)


def test_mortality_at_age_matches_following_one_fish(one_draw):
    sea, draw = one_draw
    model, steps = sea.model(draw), 5000
    state = sea.history(model, draw).states[3]
    rates, found = model.rates(state), by_age(model, state, np.arange(4.0))
    for s in range(3):
        weight, hazard = model.w[0], np.zeros(4)
        for step in range(4 * steps):
            k = model.w.searchsorted(weight, side="right") - 1
            hazard[step // steps] += rates.predation_mortality[s, k] / steps
            weight += rates.growth[s, k] / steps
        np.testing.assert_allclose(found[0, :, s], hazard, rtol=0.01)
    np.testing.assert_allclose(found[1], np.tile(model.species_table["z0"], (4, 1)))


def test_nm_dat_is_read_by_the_assessment_and_holds_each_years_mortality(
    tutorial, one_draw, tmp_path, undrawn
):
    run_command(
        "mortality", tutorial / "fit", "--draws", 1, "--ages", 1, 6, "--out", tmp_path, "--workers", 1
    )
    path = tmp_path / "lowestoft/Whiting/nm.dat"
    parsed = parse_table(path, path.read_text())
    assert (str(parsed.years), str(parsed.ages)) == ("2011 to 2022", "1 to 6")
    table = pd.read_csv(tmp_path / "tables/natural_mortality.csv").query("species == 'Whiting'")
    np.testing.assert_allclose(parsed.values, table.pivot(index="year", columns="age")["m_median"], atol=1e-6)
    sea, draw = one_draw
    model = sea.model(draw)
    ends = [by_age(model, state, np.arange(1.0, 7)) for state in sea.history(model, draw).states[-2:]]
    np.testing.assert_allclose(parsed.values[-1], np.mean(ends, axis=0)[:2, :, 1].sum(axis=0), atol=1e-6)
    assert "not converged" in path.read_text().splitlines()[0]
