"""The verdict on chains whose behaviour is known, because they were made up."""

from types import SimpleNamespace

import numpy as np
import pytest

from calibrate.results.diagnostics import diagnose
from calibrate.results.stored_run import Draws


def made_up_run(change=lambda draws: None, chains=4, diverging=0):
    rng, length = np.random.default_rng(0), 1000
    posterior = {
        "ln_r_max": rng.normal(size=(chains, length, 2)),
        "variance": rng.lognormal(size=(chains, length, 1, 2)),
        "fitted": np.full((chains, length, 1, 1, 2), np.e),
    }
    change(posterior)
    draws = Draws(
        posterior,
        {"species_log_likelihood": rng.normal(size=(chains, length, 2))},
        np.arange(1, length + 1),
        1,
    )
    return SimpleNamespace(
        inputs={
            "species": ["Cod", "Dab"],
            "years": [2000],
            "observations": {"net": {"values": {"Cod": {"2000": np.e**3}}}},
        },
        layout={
            "dims": {"ln_r_max": ["species"], "variance": ["gear", "species"]},
            "coords": {"species": ["Cod", "Dab"], "gear": ["net"]},
            "judged": {"ln_r_max": [True, True], "variance": [[True, False]]},
        },
        burn_in=0,
        completed=[length] * chains,
        totals=[{"iterations": length, "diverging": diverging}] * chains,
        stored_iterations=lambda warm_up: draws.iterations,
        draws=lambda warm_up, most: draws,
    )


def test_independent_draws_pass():
    diagnosis = diagnose(made_up_run())
    assert diagnosis.problems == []
    assert list(diagnosis.table.name) == ["ln_r_max[Cod]", "ln_r_max[Dab]", "variance[net, Cod]"]
    assert diagnosis.table.ess_bulk.to_numpy() == pytest.approx(4000, rel=0.25)
    assert diagnosis.fit.net.Cod == pytest.approx(2)


@pytest.mark.parametrize(("variable", "name"), [("ln_r_max", "Dab"), ("variance", "Cod")])
def test_a_chain_in_another_mode_is_reported_with_its_species(variable, name):
    def elsewhere(draws):
        values = draws[variable][0, ..., ["Cod", "Dab"].index(name)]
        values[:] = values + 6 if variable == "ln_r_max" else values * 400

    diagnosis = diagnose(made_up_run(elsewhere))
    assert diagnosis.split_species == [name]
    assert any("different modes" in problem and name in problem for problem in diagnosis.problems)
    assert any("R-hat" in problem for problem in diagnosis.problems)


def test_a_parameter_that_never_moved_has_not_converged():
    diagnosis = diagnose(made_up_run(lambda draws: draws["ln_r_max"].fill(1.0)))
    assert diagnosis.table.ess_bulk.min() == 0
    assert diagnosis.problems


@pytest.mark.parametrize(("options", "word"), [({"chains": 1}, "single chain"), ({"diverging": 20}, "2.0%")])
def test_other_grounds_for_doubt(options, word):
    [problem] = diagnose(made_up_run(**options)).problems
    assert word in problem
