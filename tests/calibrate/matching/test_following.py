"""Starting points that are scaled to the data."""

import numpy as np
import pandas as pd
import pytest

from calibrate.matching.following import follow_levels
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
