"""A correction of the approximation is kept only as far as it helps where the chains have been."""

from dataclasses import replace

import numpy as np
import pytest
from linear_model import FREE, LinearModel, linear_posterior

from calibrate.jobs import run_here
from calibrate.tuning.approximation_error import (
    ApproximationError,
    measure_error_with_slopes,
    safest_correction,
)


def test_true_slopes_are_kept_and_misleading_ones_dropped():
    posterior = linear_posterior(LinearModel([[1.0]], 3), FREE, FREE, FREE)
    centre = posterior.evaluate(np.full(5, 0.1), None)
    error = run_here(measure_error_with_slopes(posterior, centre, np.eye(5)), posterior)
    visited = centre.x + 0.02 * np.random.default_rng(0).standard_normal((40, 5))
    assert run_here(safest_correction(posterior, error, visited), posterior).slopes is error.slopes
    misleading = replace(error, slopes=-30 * error.slopes)
    assert run_here(safest_correction(posterior, misleading, visited), posterior).slopes is None


@pytest.mark.parametrize(("spread", "fades"), [(0.02, True), (3.0, False)])
def test_true_slopes_fade_only_if_that_costs_little_where_the_chains_have_been(spread, fades):
    posterior = linear_posterior(LinearModel([[1.0]], 3), FREE, FREE, FREE)
    centre = posterior.evaluate(np.full(5, 0.1), None)
    error = run_here(measure_error_with_slopes(posterior, centre, np.eye(5)), posterior)
    visited = centre.x + spread * np.random.default_rng(0).standard_normal((40, 5))
    assert (run_here(safest_correction(posterior, error, visited), posterior).reach is not None) == fades


@pytest.mark.parametrize("has_patterns", [True, False])
def test_a_fading_correction_returns_to_its_constant_and_has_the_right_gradient(has_patterns):
    rng = np.random.default_rng(0)
    slopes = rng.standard_normal((6, 3 if has_patterns else 9)).astype(np.float32)
    patterns = rng.standard_normal((3, 9)).astype(np.float32) if has_patterns else None
    linear = ApproximationError(None, np.zeros(6), rng.standard_normal(9), slopes, patterns)
    (x, direction), weights = rng.standard_normal((2, 6)), rng.standard_normal(9)
    fading = replace(linear, reach=float(np.linalg.norm(x @ slopes)))

    for distance, kept in ((0.1, 1), (1, 0.5), (30, 0)):
        found, whole = (each.shift_at(distance * x) - each.at_centre for each in (fading, linear))
        np.testing.assert_allclose(found / whole, kept, atol=1e-3)
    measured = (
        weights @ (fading.shift_at(x + 0.01 * direction) - fading.shift_at(x - 0.01 * direction)) / 0.02
    )
    assert fading.shift_with_pullback(x)[1](weights) @ direction == pytest.approx(measured, rel=2e-3)
