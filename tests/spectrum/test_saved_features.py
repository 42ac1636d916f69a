"""The kernels on each feature that a saved mizer model can have."""

import numpy as np
import pytest
from plain_arrays import PlainArrays
from sea_processes import FEATURES, with_feature

from spectrum.model import parts_of

EFFORT = np.array([0.2, 0.1, 0.3])


@pytest.mark.parametrize("no_w", [31, 64])  # a padding of one bin, and of a whole block
@pytest.mark.parametrize("feature", FEATURES)
def test_the_kernels_match_the_plain_step(feature, no_w):
    model = with_feature(feature, no_w=no_w)
    expected = PlainArrays(parts_of(model)).project(EFFORT, 4)
    run = model.project(model.initial_state(), [EFFORT] * 4)
    np.testing.assert_allclose(run.ssb, expected["ssb"][:-1], rtol=1e-7)
    np.testing.assert_allclose(run.catch.sum(axis=1), expected["catch"], rtol=1e-7)


@pytest.mark.parametrize("feature", FEATURES)
def test_the_steady_state_is_where_a_long_spin_up_ends(feature):
    model = with_feature(feature)
    steady = model.spin_up(EFFORT)
    assert not steady.fell_back
    # Ricker's recruitment cycles round its steady state, which must still stay as it is.
    later = model.spin_up(EFFORT, 20, steady) if feature == "ricker" else model.spin_up(EFFORT, 500)
    found, expected = (model.project(state, [EFFORT]) for state in (steady, later))
    assert (expected.ssb > 1).sum() >= 2
    np.testing.assert_allclose(found.ssb, expected.ssb, rtol=1e-6, atol=1)


@pytest.mark.parametrize(
    "feature", ["ricker", "constant recruitment", "predation diffusion", "logistic resource"]
)
def test_another_kappa_is_only_a_change_of_units(feature):
    model = with_feature(feature)
    other = model.with_abundance(kappa=3 * model.settings.kappa)
    expected = PlainArrays(parts_of(other)).project(EFFORT, 3)["catch"]
    np.testing.assert_allclose(
        other.project(other.initial_state(), [EFFORT] * 3).catch.sum(axis=1), expected, rtol=1e-7
    )
