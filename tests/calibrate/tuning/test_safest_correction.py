"""A correction of the approximation is kept only as far as it helps where the chains have been."""

from dataclasses import replace

import numpy as np
from linear_model import FREE, LinearModel, linear_posterior

from calibrate.jobs import run_here
from calibrate.tuning.approximation_error import measure_error_with_slopes, safest_correction


def test_true_slopes_are_kept_and_misleading_ones_dropped():
    posterior = linear_posterior(LinearModel([[1.0]], 3), FREE, FREE, FREE)
    centre = posterior.evaluate(np.full(5, 0.1), None)
    error = run_here(measure_error_with_slopes(posterior, centre, np.eye(5)), posterior)
    visited = centre.x + 0.02 * np.random.default_rng(0).standard_normal((40, 5))
    assert run_here(safest_correction(posterior, error, visited), posterior) is error
    misleading = replace(error, slopes=-30 * error.slopes)
    assert run_here(safest_correction(posterior, misleading, visited), posterior).slopes is None
