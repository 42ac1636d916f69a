import numpy as np
import pytest
from scipy import stats

from calibrate.results.sample import Sample
from shoalfit.pages.page import Page
from shoalfit.report import checks
from shoalfit.report.fit import Fit

YEARS = np.arange(40)


def p_values(series):
    errors = np.asarray(series, float).T[None, :, None]
    return {name: p[0] for name, p in checks.predictive_p_values(errors, np.random.default_rng(0)).items()}


def test_p_values_of_known_errors_match_their_closed_forms():
    series = np.random.default_rng(1).standard_normal((20, 12))
    series[:, 3] = np.nan
    time = np.delete(np.arange(12), 3) - np.delete(np.arange(12), 3).mean()
    present, found = np.delete(series, 3, axis=1), p_values(series)
    np.testing.assert_allclose(found["bias"], 2 * stats.norm.sf(abs(present.sum(1)) / 11**0.5), atol=0.06)
    np.testing.assert_allclose(found["spread"], stats.chi2.sf((present**2).sum(1), 11), atol=0.06)
    trend = abs(present @ time) / np.linalg.norm(time)
    np.testing.assert_allclose(found["trend"], 2 * stats.norm.sf(trend), atol=0.06)


def test_autocorrelation_keeps_gaps_and_is_undefined_without_pairs():
    errors = np.array([1.0, -1, np.nan, 1, -1])[None, :, None, None]
    assert checks.autocorrelation(errors, 1).item() == pytest.approx(-2 / 4)
    assert checks.autocorrelation(errors, 3).item() == pytest.approx(2 / 4)
    biennial = p_values([[1, np.nan, 2, np.nan, 0, np.nan, 1, np.nan, 3]])
    assert np.isnan(biennial["autocorrelation"]).all()


def test_predictive_quantiles_invert_the_mixture():
    mean, sd = np.array([0.0, 1, 5]), np.array([1.0, 0.1, 2])
    quantiles = checks.predictive_quantiles(mean, sd, [0.1, 0.5, 0.9])
    np.testing.assert_allclose(stats.norm.cdf(quantiles[:, None], mean, sd).mean(1), [0.1, 0.5, 0.9], 1e-6)


@pytest.mark.parametrize(
    ("errors", "words"),
    [
        (np.resize([1, -1, -1, 1], 40), "passes the checks"),
        (np.resize([1, -1, -1, 1], 40) / 2 + 0.8, "Consistently above or below the model: Cod (survey)"),
        (np.resize([2, -2, -2, 2], 40), "More scattered"),
        (np.linspace(-1.5, 1.5, 40), "Drifting away"),
        (np.cos(np.linspace(0, 4 * np.pi, 40)), "persist from year to year"),
        (np.resize([9, -9, -9, 9], 40), "factor of two"),
    ],
)
def test_the_verdict_names_each_kind_of_misfit(errors, words, tmp_path):
    values = {str(year): value for year, value in zip(YEARS, 100 * np.exp(0.1 * errors), strict=True)}
    inputs = {
        "years": list(YEARS),
        "species": ["Cod"],
        "observations": {"survey": {"values": {"Cod": values}}},
    }
    draws = {"fitted": np.full((2, 40, 1, 1), 100.0), "variance": np.full((2, 1, 1), 0.01), "lp": np.zeros(2)}
    page = Page("", tmp_path)
    Fit(inputs, Sample(draws, "", [])).add_verdict(page, is_provisional=False)
    assert words in "\n".join(page.summary())
