"""Intervals, consumption, the retrospective and the forecast, for the bundled cod and herring."""

import json
import subprocess
import sys
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import plain_multispecies as plain
import pytest

from assess.multispecies import forecast, projection
from assess.multispecies.parameters import layout_of
from assess.multispecies.simulate import describe, simulate_numbers
from assess.multispecies.uncertainty import linearise
from calibrate.errors import InputError
from shoalfit.assessments.multispecies.result import assess_community

ADVICE = """
[multispecies.diagnostics]
peels = 2

[multispecies.forecast]
draws = 2000
scenarios.same = {}
scenarios.changed = { fbar.cod = [0.5, 0.4, 0], multiplier.herring = 2 }
"""


@pytest.fixture(scope="module")
def result(runs, tmp_path_factory):
    path = tmp_path_factory.mktemp("advice") / "run.toml"
    path.write_text(
        (runs / "cod_herring" / "em2.toml").read_text().split("[multispecies.projection]")[0] + ADVICE
    )
    return assess_community(path, data=runs / "cod_herring")


@pytest.fixture(scope="module")
def fitted(result):
    return result._analysis.assessment


def test_intervals_match_finite_differences(result, fitted):
    model, biology, fit = fitted.model, fitted.biology, fitted.fit
    unpack = jax.jit(layout_of(model).unpack)

    def logs(theta):
        values = jax.device_get(unpack(theta, fitted.values))
        numbers = simulate_numbers(model, values, biology, None)
        history = describe(model, values, biology, fitted.observed.timing, numbers)
        b0 = projection.unfished_biomass(model, values, biology, numbers, projection.Horizon())
        eaten = history.predation[30, 1] @ (numbers[30, 1] * biology.weight[30, 1]) / 1000
        return np.log([history.predation[30, 1, 1], eaten, b0[1], history.ssb[-1, 1] / b0[1]])

    steps = 1e-5 * np.linalg.cholesky(fit.covariance).T
    errors = np.linalg.norm([logs(fit.theta + step) - logs(fit.theta) for step in steps], axis=0) / 1e-5
    expected = np.exp(logs(fit.theta)[:, None] + 1.959964 * np.outer(errors, [0, -1, 1]))
    herring = result.unfished_biomass.query("species == 'herring'")
    found = [
        (result.at_age.query("year == 31 and species == 'herring' and age == 2"), "predation_mortality"),
        (result.consumption.query("year == 31 and prey == 'herring'"), "eaten_t"),
        (herring, "b0_t"),
        (herring, "last_ssb_over_b0"),
    ]
    for (row, name), bounds in zip(found, expected, strict=True):
        np.testing.assert_allclose(row[[name, f"{name}_low", f"{name}_high"]].iloc[0], bounds, rtol=1e-4)


def test_predators_eat_their_ration_and_kill_what_the_prey_lose(result, fitted):
    history, biology = fitted.history, fitted.biology
    ration = np.sum(history.numbers[:, 0] * biology.ration, axis=1) / 1000
    np.testing.assert_allclose(result.consumption.groupby("year")["eaten_t"].sum(), ration)
    total = history.fishing + history.residual + history.predation
    deaths = history.predation / total * (1 - np.exp(-total)) * history.numbers
    killed = result.consumption.pivot_table(index="year", columns="prey", values="killed_t")
    np.testing.assert_allclose(killed[["cod", "herring"]], np.sum(deaths * biology.weight, axis=-1) / 1000)


def test_mohn_rho_is_the_mean_error_of_the_peels_last_years(result):
    ssb = result.retrospective.query("species == 'cod'").set_index(["peel", "year"])["ssb"]
    assert [ssb[peel].index.max() for peel in range(3)] == [42, 41, 40]
    expected = (ssb[1, 41] / ssb[0, 41] + ssb[2, 40] / ssb[0, 40]) / 2 - 1
    row = result.mohn_rho.set_index("species").loc["cod"]
    assert (row["ssb"], row["peels"]) == (pytest.approx(expected), 2)
    assert 1e-4 < abs(expected) < 0.2


def test_a_forecast_follows_the_plain_model(fitted):
    model, biology, values = fitted.model, fitted.biology, fitted.values
    draws = forecast.draw(fitted, linearise(fitted), 3, 2000, np.random.default_rng(1))
    draws.theta[0], draws.last_numbers[0] = fitted.fit.theta, fitted.history.numbers[-1]
    rates = forecast.Rates(np.array([[1.0, 0.5], [2.0, 0.0], [3.0, 1.0]]), np.full((3, 2), np.nan))
    series = forecast.project(fitted, draws, rates, status_quo_years=2)

    f = np.vstack([values["f"][-1], values["f"][-2:].mean(axis=0) * rates.multiplier])
    ahead = values | {"f": f, "first_year_numbers": fitted.history.numbers[-1]}
    four_years = replace(model, years=4)
    numbers = plain.run_forward(four_years, ahead, biology, draws.resampled_recruits[0])
    np.testing.assert_allclose(series["biomass"][0], np.sum(numbers * biology.weight[:4], axis=-1)[1:] / 1000)
    fishing, residual, predation, *_ = plain.year_rates(four_years, ahead, biology, 3, numbers[3])
    total = fishing + residual + predation
    caught = fishing / total * (1 - np.exp(-total)) * numbers[3] * biology.weight[3] / 1000
    np.testing.assert_allclose(series["catch"][0, -1], caught.sum(axis=-1))


def test_a_forecast_has_the_given_rates_and_the_uncertainty_of_the_fit(result):
    table = result.forecast.set_index(["scenario", "species"]).sort_index()
    assert table.loc["changed", "cod"]["year"].tolist() == [43, 44, 45]
    for column in ("fbar_low", "fbar_high"):
        np.testing.assert_allclose(table.loc["changed", "cod"][column], [0.5, 0.4, 0])
    doubled, same = (table.loc[name, "herring"]["fbar"].to_numpy() for name in ("changed", "same"))
    np.testing.assert_allclose(doubled, 2 * same)
    # One year on, the mature cod are still those of the fit, so their SSB is about as uncertain.
    last, first = result.summary.query("species == 'cod'").iloc[-1], table.loc["same", "cod"].iloc[0]
    widths = [np.log(row["ssb_high"] / row["ssb_low"]) for row in (first, last)]
    assert widths[0] == pytest.approx(widths[1], rel=0.3)


def test_the_result_draws_and_writes_on_request(result, tmp_path):
    assert str(result).startswith("Converged: nll ")
    assert len(result.figure("forecast").axes) == 8
    with pytest.raises(InputError, match="retrospective"):
        result.figure("fishing_grid")
    page = result.report(tmp_path).read_text()
    for name in ("predation", "consumption", "retrospective", "forecast"):
        assert f"figures/{name}.png" in page
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "forecast.csv"), result.forecast)
    rho = json.loads((tmp_path / "fit.json").read_text())["mohn_rho"]
    assert rho["cod"]["ssb"] == result.mohn_rho["ssb"][0]


def test_importing_leaves_the_environment_and_the_cache_alone():
    program = (
        "import os, jax; settings = lambda: (dict(os.environ), jax.config.jax_compilation_cache_dir); "
        "before = settings(); import shoalfit.assessments.multispecies.study; assert settings() == before"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
