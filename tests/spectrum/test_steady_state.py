import numpy as np
import pytest
from plain_spectrum import random_sea

import spectrum


def biomass(model, state):
    return (state.n * model.w * model.dw).sum(axis=1)


@pytest.mark.parametrize("seed", range(8))
def test_the_steady_state_is_where_a_long_spin_up_ends(seed):
    model, _ = random_sea(seed)
    steady = model.spin_up(0.2)
    assert not steady.fell_back
    np.testing.assert_allclose(biomass(model, steady), biomass(model, model.spin_up(0.2, 600)), rtol=1e-7)
    np.testing.assert_allclose(model.advance(steady, 0.2)[0].resource, steady.resource, rtol=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_the_result_does_not_depend_on_the_hint(seed):
    model, _ = random_sea(seed, species=4)
    cold = model.spin_up(0.2)
    extinct = spectrum.State(cold.n * np.array([[0], [1], [0], [1]]), cold.resource)
    broken = spectrum.State(cold.n * np.nan, cold.resource)
    crowded = model.with_abundance(r_max=model.species_table.R_max * 30).spin_up(0.0)
    for hint in (model.initial_state(), model.spin_up(1.0), extinct, broken, crowded):
        np.testing.assert_allclose(
            biomass(model, model.spin_up(0.2, start=hint)), biomass(model, cold), rtol=2e-8
        )


def test_a_species_that_cannot_persist_is_exactly_extinct():
    model, theta = random_sea(1, species=3)
    table = model.species_table.assign(erepro=[1e-9, 1, 1])
    weak = spectrum.Model(table, theta, model.gear_table, settings=model.settings)
    steady = biomass(weak, weak.spin_up(0.2, start=model.spin_up(0.2)))
    assert steady[0] == 0
    np.testing.assert_allclose(steady[1:], biomass(weak, weak.spin_up(0.2, 600))[1:], rtol=1e-7, atol=1)


def test_without_a_fixed_point_to_solve_for_it_runs_300_years_and_says_so():
    model = random_sea(2, species=3)[0].with_abundance(r_max=np.inf)
    state = model.spin_up(0.2)
    assert state.fell_back
    np.testing.assert_array_equal(state.n, model.spin_up(0.2, 300).n)
