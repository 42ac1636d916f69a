"""Starting points that are scaled to the data."""

import numpy as np
import pandas as pd
import pytest
from linear_model import LinearModel, linear_posterior

from calibrate.jobs import run_here
from calibrate.matching.following import follow_levels
from calibrate.matching.starts import own_starts
from calibrate.posterior.priors import Prior
from calibrate.randomness import Randomness
from shoalfit.calibration.reading import read_run


@pytest.mark.parametrize("guess", [10.5, 20.0, 29.5], ids=["nearly empty", "middling", "overcrowded"])
def test_the_true_abundances_are_found_from_any_guess(runs, guess):
    posterior = read_run(runs / "three_species" / "run.toml").posterior
    truth = pd.read_csv(runs / "three_species" / "truth.csv")
    values = {name: truth.query("variable == @name").value.to_numpy() for name in posterior.space.static}
    rates = truth.query("variable == 'fishing_rate'").pivot(index="year", columns="species", values="value")
    given = values | {"fishing_rate": rates[list(posterior.process.species)], "ln_r_max": np.full(3, guess)}
    x = follow_levels(posterior, posterior.space.with_values(posterior.space.medians, given))
    # The catches were simulated with errors, whose mean for a species has a standard deviation of 0.05.
    np.testing.assert_allclose(posterior.space.values(x)["ln_r_max"], values["ln_r_max"], atol=0.25)


def test_an_own_value_of_zero_under_a_log_normal_prior_still_gives_a_start_within_reach():
    """A saved model often has no effort for some gear."""
    prior = Prior("log_normal", 0.4, 0.5)
    posterior = linear_posterior(LinearModel([[1.0, 0], [0, 1.0]], 2), size=prior, rate=prior)
    posterior.process.own_values = lambda: {"size": np.array([0.0, 0.7])}
    for start in run_here(own_starts(posterior, Randomness(1), 2), posterior):
        unfished, fished = posterior.space.values(start.x)["size"]
        assert 0.02 < unfished < 0.12
        assert fished == pytest.approx(0.7, rel=0.5)
