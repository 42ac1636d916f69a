import numpy as np
import pytest
from scipy import stats

from calibrate.results.sample import Sample
from shoalfit.report import checks
from shoalfit.report.fit_checks import FitChecks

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
def test_the_verdict_names_each_kind_of_misfit(errors, words):
    values = {str(year): value for year, value in zip(YEARS, 100 * np.exp(0.1 * errors), strict=True)}
    inputs = {
        "years": list(YEARS),
        "species": ["Cod"],
        "observations": {"survey": {"values": {"Cod": values}}},
    }
    draws = {"fitted": np.full((2, 40, 1, 1), 100.0), "variance": np.full((2, 1, 1), 0.01), "lp": np.zeros(2)}
    verdict = FitChecks(inputs, {}, Sample(draws, "", [])).verdict()
    assert words in "\n".join([verdict.headline, *verdict.points])


def verdict_on(stored, errors, years):
    """Of one species, with a standard deviation of 0.1. The errors are stored in reverse order of row."""
    inputs = {"years": list(YEARS), "species": ["Cod"], "observations": {"sizes": stored}}
    zeros, rows = [0] * len(errors), list(range(len(errors)))
    layout = {"observations": {"year": years[::-1], "gear": zeros, "species": zeros, "row": rows[::-1]}}
    draws = {"residual": np.array([errors[::-1]]), "variance": np.full((1, 1, 1), 0.01), "lp": np.zeros(1)}
    fit = FitChecks(inputs, layout, Sample(draws, "", []))
    np.testing.assert_array_equal(fit.errors_of(0), [errors])
    return fit.verdict()


def test_ages_are_judged_more_strictly_than_catches():
    stored = {"kind": "size_at_age", "rows": [{}] * 4}
    assert verdict_on(stored, [0.1, -0.1, 0.1, -0.1], [39] * 4).level == "good"
    assert "Consistently above" in verdict_on(stored, [0.15] * 4, [39] * 4).points[0]
    points = verdict_on(stored, [0.3, -0.3, 0.3, -0.3], [39] * 4).points
    assert "More scattered" in points[0] and "by more than 25% in age: Cod (sizes)" in points[1]


def test_a_composition_is_biased_if_one_class_is_too_common_in_every_year():
    stored = {"kind": "length_composition", "rows": [{"numbers": [5, 3, 2]}] * 20}
    years, shape = np.repeat(np.arange(20), 2).tolist(), np.array([0.1, -0.1])
    assert verdict_on(stored, np.outer(np.resize([1, -1], 20), shape).ravel(), years).level == "good"
    flaws = verdict_on(stored, np.tile(shape, 20), years).points[:-1]
    assert flaws == ["Consistently above or below the model: Cod (sizes)."]
