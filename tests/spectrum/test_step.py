import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from plain_spectrum import PlainSpectrum, random_sea

import spectrum


def compare_with_oracle(seed, no_w=None):
    model, theta = random_sea(seed, no_w=no_w)
    plain, state = PlainSpectrum(model, theta), model.initial_state()
    efforts = np.random.default_rng(seed).uniform(0, 0.6, (3, len(model.gears), len(model.species)))
    run, n, resource = model.project(state, efforts), state.n, state.resource
    for year, effort in enumerate(efforts):
        np.testing.assert_allclose(
            run.ssb[year], (plain.maturity * n * plain.w * plain.dw).sum(axis=1), rtol=1e-8
        )
        n, resource, catch = plain.year(n, resource, effort)
        np.testing.assert_allclose(run.catch[year], catch, rtol=1e-8)
    np.testing.assert_allclose(run.states[-1].n, n, rtol=1e-7, atol=1e-100)
    np.testing.assert_allclose(run.states[-1].resource, resource, rtol=1e-8)


@given(st.integers(0, 10_000), st.none())
@example(1, 31)  # around a whole number of blocks, where the padding changes
@example(2, 32)
@example(3, 33)
@example(4, 8)
def test_the_kernels_match_the_plain_step(seed, no_w):
    compare_with_oracle(seed, no_w)


def test_the_kernels_are_right_with_wide_vectors_on_a_cpu_without_any():
    """Eight lanes is the layout for AVX-512; LLVM's generic CPU has neither AVX nor a fused multiply-add."""
    script = "import test_step\nfor seed in range(4): test_step.compare_with_oracle(seed)\n"
    script += "import test_approximate_engine\ntest_approximate_engine.compare_with_exact(3, 9)"
    paths = os.pathsep.join(map(str, [Path(__file__).parent, Path(__file__).parents[1] / "support"]))
    environment = {**os.environ, "NUMBA_CPU_NAME": "generic", "SHOALFIT_TEST_LANES": "8", "PYTHONPATH": paths}
    result = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_advancing_year_by_year_from_any_state_is_the_same_as_one_projection():
    model, _ = random_sea(5)
    state = model.spin_up(0.2, 5)
    efforts = np.random.default_rng(0).uniform(0, 1, (4, len(model.gears)))
    run = model.project(state, efforts)
    for year, effort in enumerate(efforts):
        state, catch = model.advance(state, effort)
        np.testing.assert_allclose(catch, run.catch[year], rtol=1e-12)


def test_scaling_kappa_and_r_max_together_only_scales_the_results():
    model, _ = random_sea(6)
    scaled = model.with_abundance(model.settings.kappa * 7, model.species_table.R_max * 7)
    runs = [each.project(each.spin_up(0.3, 10), [0.1, 0.5]) for each in (model, scaled)]
    np.testing.assert_allclose(runs[1].catch, 7 * runs[0].catch, rtol=1e-12)


@pytest.mark.parametrize("gamma", [False, True])
def test_another_kappa_is_the_model_that_the_tables_would_give(gamma):
    model, theta = random_sea(7, species=3, gamma=gamma)
    other = model.with_abundance(kappa=3e11)
    given_cells = model.species_table.mask(
        model.defaulted.reindex(columns=model.species_table.columns, fill_value=False)
    )
    rebuilt = spectrum.Model(given_cells, theta, model.gear_table, settings=other.settings)
    states = [each.spin_up(0.3, 10) for each in (other, rebuilt)]
    np.testing.assert_allclose(states[0].n, states[1].n, rtol=1e-9)
    np.testing.assert_allclose(
        other.rates(states[0]).encounter, rebuilt.rates(states[1]).encounter, rtol=1e-9
    )
    np.testing.assert_allclose(other.species_table.gamma, rebuilt.species_table.gamma, rtol=1e-12)


def test_an_overflow_leaves_no_trace_in_later_runs():
    model, _ = random_sea(8)
    state = model.initial_state()
    before = model.advance(state, 0.3)[1]
    with np.errstate(all="ignore"):
        assert np.isnan(model.advance(spectrum.State(state.n * np.inf, state.resource), 0.3)[1]).any()
    np.testing.assert_array_equal(model.advance(state, 0.3)[1], before)


def test_a_pickled_model_gives_the_same_bits():
    model, _ = random_sea(9)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).spin_up(0.2).n, model.spin_up(0.2).n)


def test_a_dying_species_is_flushed_to_zero_and_never_denormal():
    model, _ = random_sea(10, species=2)
    n = model.spin_up([[0, 0], [0, 0], [0, 0]], 1).n
    starved = spectrum.Model(
        model.species_table.assign(erepro=[0.0, 1.0], z0=[5.0, 0.2]), settings=model.settings
    )
    assert n[0].any()
    assert not starved.spin_up(0.0, 300).n[0].any()
