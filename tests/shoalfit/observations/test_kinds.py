"""Each kind of observation against plain loops, and its gradient against differences."""

import numpy as np
import pytest
from sized_sea import SECTIONS, SPECIES, YEARS, SizedSea

from shoalfit.calibration.reading import read_run
from shoalfit.observations.kinds import KINDS, kind_of


@pytest.fixture(scope="module")
def sea(tmp_path_factory):
    return SizedSea(tmp_path_factory.mktemp("sea"))


@pytest.fixture(scope="module")
def problem(sea):
    return read_run(sea.run_file)


def test_these_tests_have_every_kind(problem):
    assert {kind.stored_as for kind in KINDS} == {
        kind_of(stored).stored_as for stored in problem.inputs["observations"].values()
    }
    quantities = {"catch", *(text.split('"')[1] for text in SECTIONS.values() if text.startswith("quantity"))}
    assert quantities == {quantity for kind in KINDS for quantity in kind.quantities}


@pytest.mark.parametrize("name", SECTIONS)
def test_at_the_truth_the_errors_are_the_noise_that_was_added(sea, problem, name):
    posterior = problem.posterior
    observations, errors = posterior.observations, posterior.evaluate(sea.true_x(posterior), None).errors
    for column, species in enumerate(SPECIES):
        own = (observations.source == observations.names.index(name)) & (observations.species == column)
        noise = np.array(sea.noise[name, species])
        if name == "lengths":  # only the shares count, so each year's three classes give two errors
            by_year = noise.reshape(len(YEARS), 3)
            expected = ((by_year - by_year.mean(axis=1, keepdims=True)) ** 2).sum(axis=1)
            np.testing.assert_allclose((errors[own].reshape(-1, 2) ** 2).sum(axis=1), expected, atol=1e-7)
        else:
            np.testing.assert_allclose(errors[own], noise, atol=1e-7)


@pytest.mark.parametrize("approximate", [False, True], ids=["exact", "approximate"])
@pytest.mark.parametrize("name", SECTIONS)
def test_the_gradient_matches_differences(tmp_path, name, approximate, precise_approximation):
    sea = SizedSea(tmp_path, [name])
    posterior = read_run(sea.edit("[model]", "years = [2011, 2020]\n[model]")).posterior
    space, rng = posterior.space, np.random.default_rng(0)
    x = sea.true_x(posterior) + 0.03 * space.priors.free * rng.standard_normal(space.size)
    shift = np.zeros(posterior.observations.size) if approximate else None

    def of_data(at):
        """Without the prior, which would hide an error in a small likelihood."""
        found = posterior.evaluate_with_gradient(at, None, shift)
        return found.guide - space.log_marginal_prior(at), found.gradient - space.linearised(at).gradient

    gradient = of_data(x)[1]
    assert np.abs(gradient).max() > 1
    for parameter in space.parameters:
        step = np.zeros(space.size)
        step[space.indices([parameter])] = 1e-5 * rng.standard_normal(space.indices([parameter]).size)
        measured = (of_data(x + step)[0] - of_data(x - step)[0]) / 2
        assert gradient @ step == pytest.approx(measured, rel=1e-3, abs=3e-8), parameter


def test_errors_found_year_by_year_are_those_of_the_whole_run(sea, problem):
    posterior = problem.posterior
    x = sea.true_x(posterior) + 0.05 * posterior.space.priors.free
    whole, values = posterior.evaluate(x, None), posterior.space.values(x)
    state, logs = whole.start, np.zeros(0)
    for year in range(len(YEARS)):
        state, outputs = posterior.process.advance(state, values, year)
        errors, logs = posterior.observations.year_errors(year, outputs, posterior.catchability(values), logs)
        np.testing.assert_allclose(errors, whole.errors[posterior.observations.rows_of(year)], atol=1e-9)
    is_weight = posterior.observations.source == posterior.observations.names.index("weights")
    assert set(np.take(YEARS, posterior.observations.year[is_weight])) == {2011, 2012, 2016, 2020}


def test_von_bertalanffy_curves_stand_in_for_a_table(tmp_path):
    sea = SizedSea(tmp_path, ["commercial", "ages"])
    posterior = read_run(sea.edit('file = "ages.csv"', 'species = ["cod"]')).posterior
    errors = posterior.evaluate(sea.true_x(posterior), None).errors[posterior.observations.source == 1]
    # Cod has w_inf = 15000 and k_vb = 0.22, and reaches a share s of its length at -ln(1 - s) / k_vb.
    expected = [-np.log(1 - s) / 0.22 / sea.age_at("Cod", 15000 * s**3.05) for s in (0.4, 0.6, 0.8)]
    np.testing.assert_allclose(errors, np.log(expected), atol=1e-7)
