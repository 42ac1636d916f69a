"""The priors of the biology's parameters against SciPy's densities, and what they are refused for."""

import numpy as np
import pytest
from scipy import linalg, special, stats
from sized_sea import SizedSea

from calibrate.errors import InputError
from shoalfit.calibration.reading import read_run

DEVIATIONS = "{ variance.inverse_gamma = [5, 1], autocorrelation = 0.3, years_before = 2 }"
GROWTH = "growth = { log_normal = [1, 0.3] }"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    sea = SizedSea(tmp_path_factory.mktemp("sea"), ["commercial"])
    text = sea.run_file.read_text()

    def read(old="", new=""):
        assert old in text
        return read_run(sea.edit(None, text.replace(old, new, 1)))

    return read


def two_points(space):
    return np.random.default_rng(0).normal(0, 0.5, (2, space.size)) * space.priors.free


def deviations(values):
    """Species by year."""
    return np.vstack([values["early_recruitment_deviation"], values["recruitment_deviation"]]).T


def of_the_rest(space, x):
    """Densities are of the sampled coordinates."""
    values = space.values(x)
    total = stats.norm.logpdf(values["ln_kappa"], 26, 0.2)
    total += stats.norm.logpdf(values["ln_recruitment"], [24.5, 20, 16], 1).sum()
    total += stats.norm.logpdf(np.log(values["growth"]), 0, 0.3).sum()
    total += stats.norm.logpdf(special.logit(values["reproduction_level"]), special.logit(0.8), 0.5).sum()
    rates = np.vstack([values["spin_up_rate"], values["fishing_rate"]])
    return total + stats.norm.logpdf(np.log(rates), np.log(0.4), 0.3).sum()


def test_a_walk_with_persistence_is_stationary_about_the_priors_median(read):
    walk = "random_walk = { fixed = 0.05, persistence = 0.8, from_spin_up = true }"
    independent = read().posterior.space
    space = read("fishing_rate = {", f"fishing_rate = {{ {walk},").posterior.space
    differences = []
    for x in two_points(space):
        values = space.values(x)
        logs = np.log(np.vstack([values["spin_up_rate"], values["fishing_rate"]]) / 0.4).T
        covariance = 0.05 / (1 - 0.8**2) * linalg.toeplitz(0.8 ** np.arange(logs.shape[1]))
        expected = (
            stats.multivariate_normal.logpdf(logs, cov=covariance).sum()
            - stats.norm.logpdf(logs, 0, 0.3).sum()
        )
        differences.append(space.log_marginal_prior(x) - independent.log_marginal_prior(x) - expected)
    assert differences[0] == pytest.approx(differences[1])


@pytest.mark.parametrize("rho", [0.0, 0.3, -0.6])
def test_deviations_are_a_stationary_series_from_the_early_years_on(read, rho):
    space = read("autocorrelation = 0.3", f"autocorrelation = {rho}").posterior.space
    correlation = linalg.toeplitz(rho ** np.arange(12)) / (1 - rho**2)
    # A normal whose variance is inverse-gamma(a, b) is Student's t, with 2a degrees of freedom and scale b/a.
    marginal = stats.multivariate_t(shape=correlation / 5, df=10)
    variances = np.array([0.1, 0.2, 0.3])
    step_variance = np.concatenate(
        [variances if name == "recruitment_deviation" else np.ones(3) for name in space.yearly]
    )
    differences = []
    for x in two_points(space):
        series = deviations(space.values(x))
        given = sum(
            stats.multivariate_normal.logpdf(each, cov=variance * correlation)
            for each, variance in zip(series, variances, strict=True)
        )
        differences.append(
            [
                space.log_marginal_prior(x) - of_the_rest(space, x) - marginal.logpdf(series).sum(),
                space.log_priors(x, step_variance).sum() - of_the_rest(space, x) - given,
            ]
        )
    np.testing.assert_allclose(*differences, atol=1e-8)
    cod = np.concatenate(
        [space.elements[name][:, 2] for name in ("early_recruitment_deviation", "recruitment_deviation")]
    )
    precision = space.prior_precision(step_variance)[np.ix_(cod, cod)]
    np.testing.assert_allclose(precision, np.linalg.inv(0.3 * correlation), atol=1e-9)


def test_the_priors_gradient_matches_differences(read):
    space = read().posterior.space
    x, direction = two_points(space)
    measured = space.log_marginal_prior(x + 1e-6 * direction) - space.log_marginal_prior(x - 1e-6 * direction)
    assert space.linearised(x).gradient @ direction == pytest.approx(measured / 2e-6, rel=1e-6)
    assert space.linearised(x).log_density == pytest.approx(space.log_marginal_prior(x), rel=1e-12)


def test_a_species_can_have_a_series_a_plain_prior_or_no_deviations(read):
    mixed = "{ variance.species.Cod.fixed = 0.25, species.Sprat.normal = [0, 0.7], years_before = 2 }"
    space = read(DEVIATIONS, mixed).posterior.space
    differences = []
    for x in two_points(space):
        sprat, whiting, cod = deviations(space.values(x))
        assert not whiting.any() and sprat.all() and cod.all()
        expected = stats.norm.logpdf(sprat, 0, 0.7).sum() + stats.norm.logpdf(cod, 0, 0.5).sum()
        differences.append(space.log_marginal_prior(x) - of_the_rest(space, x) - expected)
    assert differences[0] == pytest.approx(differences[1])


def test_a_species_that_is_left_out_keeps_the_tables_value(read):
    priors = "growth.species.Cod.log_normal = [1, 0.3]\ngrowth_slope.species.Sprat.normal = [0, 0.1]"
    space = read(GROWTH, priors).posterior.space
    values = space.values(np.ones(space.size))
    assert values["growth"] == pytest.approx([1, 1, np.e])
    assert values["growth_slope"].tolist() == [1, 0, 0]
    assert space.indices(["growth", "growth_slope"]).size == 2


def test_a_parameter_without_a_prior_is_absent(read):
    assert "growth" not in read(GROWTH, "").posterior.space.parameters
    assert "early_recruitment_deviation" not in read(", years_before = 2", "").posterior.space.parameters


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("growth =", "groth =", "priors.groth.*no such parameter"),
        ("growth =", "early_recruitment_deviation =", "no such parameter"),
        (GROWTH, "growth = { normal = [1, 0.3] }", "allows Sprat a negative value"),
        (GROWTH, "growth = { fixed = 0 }", "growth.*zero"),
        (GROWTH, "growth = { log_normal = [1, 0.3], years_before = 2 }", "years_before is for yearly"),
        (GROWTH, "growth = { variance.fixed = 1 }", "variance is for yearly"),
        ("logit_normal = [0.8, 0.5]", "log_normal = [0.8, 0.1]", "a value outside 0 to 1"),
        ("logit_normal = [0.8, 0.5]", "uniform = [0.5, 1.2]", "a value outside 0 to 1"),
        ("logit_normal = [0.8, 0.5]", "fixed = 1", "reproduction_level.*below 1"),
        ("logit_normal = [0.8, 0.5]", "logit_normal = [80, 0.5]", "median must be between 0 and 1"),
        ("logit_normal = [0.8, 0.5]", "species.Cod.fixed = 0.8", "no prior for Sprat, Whiting"),
        ("ln_recruitment.", "ln_r_max.", "reproduction_level.*needs the steady state's recruitment"),
        ("dt = 0.25", "dt = 0.25\nspin_up = 50", "ln_recruitment.*a steady state"),
        (GROWTH, "ln_r_max = { uniform = [10, 30] }", "already sets each species' abundance"),
        ("autocorrelation = 0.3", "autocorrelation = 1", "recruitment_deviation.autocorrelation"),
        ("autocorrelation = 0.3", "normal = [0, 1]", "takes no other form"),
        ("variance.inverse_gamma = [5, 1]", "normal = [0, 1]", "autocorrelation.*it needs a variance"),
        ("variance.inverse_gamma = [5, 1]", "variance.inverse_gamma = [5, 0]", "must be positive"),
        ("variance.inverse_gamma = [5, 1]", "variance.species.Codd.fixed = 1", "Write 'Cod'"),
        ("years_before = 2", "years_before = -1", "years_before"),
        ("years_before = 2", 'known = "commercial.csv"', "known.*it is for fishing_rate"),
        ("fishing_rate = {", "fishing_rate = { years_before = 3,", "it is for recruitment_deviation"),
    ],
)
def test_a_bad_prior_is_refused(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(old, new)
