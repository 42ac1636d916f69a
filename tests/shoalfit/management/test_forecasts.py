import signal

import numpy as np
import pandas as pd
import pytest
import xarray
from tutorial_run import run_command

import spectrum
from calibrate.errors import InputError, Stopped
from shoalfit.management import projection
from shoalfit.management.indicators import Indicators
from shoalfit.management.scenarios import read_plan

YEARS = list(range(2011, 2023))


@pytest.fixture(scope="module")
def model(runs):
    return spectrum.Model(pd.read_csv(runs / "three_species/species.csv"))


def plan_of(text, model, folder):
    (folder / "plan.toml").write_text(text)
    return read_plan(folder / "plan.toml", model, YEARS)[0]


def test_later_rules_override_earlier_ones(model, tmp_path):
    (tmp_path / "rates.csv").write_text("year,sprat\n2022,9\n2025,0.7\n")
    rules = '{multiplier = 2}, {species = "cod ", rate = 0.1, from_year = 2024}, {table = "rates.csv"}'
    plan = plan_of(f"years = 3\n[scenarios]\nsame = []\nplan = [{rules}]", model, tmp_path)
    rates = plan.fixed + plan.multiplier * np.array([1, 10, 100])
    assert plan.years == [2023, 2024, 2025]
    assert rates.tolist() == [[[1, 10, 100]] * 3, [[2, 20, 200], [2, 20, 0.1], [0.7, 20, 0.1]]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('a = [{species = "Codd", rate = 1}]', "line 2.*'Codd' is not a species.*Write 'Cod'"),
        ("a = [{rate = 1, multiplier = 1}]", "line 2.*exactly one"),
        ("a = [{rate = -1}]", "line 2.*rate.*greater than or equal to 0"),
        ("a = {multiplyer = 1}", "line 2.*Write 'multiplier'"),
        ("a = [{rate = 1, to_year = 2020}]", "never applies.*2023 to 2032"),
        ("a = [{rate = 1, from_year = 2026, to_year = 2025}]", "after to_year"),
        ("a = []\n[ssb_limit]\ntonnes = {Cod = 1, cod = 2}", "line 4.*named twice"),
        ("a = []\n[indicators]\nsmallest_g = 1e6", "fewer than two size bins"),
        ("", "scenarios"),
    ],
)
def test_bad_scenarios_are_refused_by_line(text, message, model, tmp_path):
    with pytest.raises(InputError, match=message):
        plan_of(f"[scenarios]\n{text}", model, tmp_path)


@pytest.mark.parametrize("case", ["three_species", "celtic_sea"])
def test_the_bundled_scenarios_suit_their_seas(case, runs):
    model = spectrum.Model(pd.read_csv(runs / case / "species.csv"), settings=spectrum.Settings(no_w=20))
    years = sorted(set(pd.read_csv(runs / case / "catches.csv")["year"]))
    plan, _ = read_plan(runs / case / "scenarios.toml", model, years)
    assert (plan.multiplier[0] == 1).all() and (plan.multiplier[1:] != 1).any(axis=(1, 2)).all()


def test_indicators_of_a_power_law(model):
    n = np.array([[1.0], [5], [0]]) * model.w**-2.0
    indicators = Indicators([0, 1], large_cm=40, smallest_g=10, slope_largest_g=1000)
    assert indicators.slope(model, n) == pytest.approx(-1)
    # Biomass is even in log weight, and a fish of 40 cm weighs 640 g.
    top = model.w[-1] + model.dw[-1]
    assert indicators.large_fish(model, n) == pytest.approx(np.log(top / 640) / np.log(top / 10), rel=0.01)


def test_the_tutorials_forecast_matches_a_plain_simulation_of_every_draw(tutorial):
    posterior = xarray.load_dataset(tutorial / "fit/posterior.nc", group="posterior")
    posterior = posterior.stack(each=("chain", "draw")).transpose("each", ...)
    species, gears = (pd.read_csv(tutorial / f"{name}.csv") for name in ("species", "gears"))
    base = spectrum.Model(species, gears=gears, settings=spectrum.Settings(no_w=40, dt=0.25))
    runs = []
    names = ("ln_kappa", "ln_r_max", "spin_up_rate", "fishing_rate")
    for ln_kappa, ln_r_max, first, past in zip(*(posterior[name].values for name in names), strict=True):
        model = base.with_abundance(np.exp(ln_kappa), np.exp(ln_r_max))
        rates = [*past, *[past[-3:].mean(axis=0) * [1, 1, 0.5]] * 10]
        start = model.spin_up([first, [1e-4] * 3])
        runs.append(model.project(start, [[each, [1e-4] * 3] for each in rates]))
    ssb, catch = np.array([run.ssb for run in runs]) / 1e6, np.array([run.catch for run in runs]) / 1e6
    table = pd.read_csv(tutorial / "fit/forecast/plans/tables/forecast.csv")
    table = table[table["scenario"] == "Spare the cod"]
    np.testing.assert_allclose(table["ssb_t_q10"], np.quantile(ssb[:, 12:], 0.1, axis=0).ravel(), 1e-6)
    np.testing.assert_allclose(table["catch_t_median"], np.median(catch[:, 12:, 0], axis=0).ravel(), 1e-6)
    below = ssb[:, 12:] < ssb[:, :12].min(axis=1, keepdims=True)
    assert below.any() and not below.all()
    np.testing.assert_allclose(table["chance_below_limit"], below.mean(axis=0).ravel())


def test_a_stopped_forecast_resumes_without_repeating_a_draw(tutorial, tmp_path, monkeypatch, undrawn):
    real, calls = projection.forecast, []

    def forecast(context, draw):
        calls.append(draw["lp"])
        if len(calls) == 25:
            signal.raise_signal(signal.SIGUSR1)
        return real(context, draw)

    monkeypatch.setattr(projection, "forecast", forecast)
    command = (
        "forecast",
        tutorial / "fit",
        tutorial / "plans.toml",
        "--out",
        tmp_path,
        "--backend",
        "serial",
    )
    with pytest.raises(Stopped):
        run_command(*command)
    run_command(*command)
    assert len(calls) == 60 + 1  # all draws, and the one that was interrupted
    table = "tables/forecast.csv"
    assert (tmp_path / table).read_bytes() == (tutorial / "fit/forecast/plans" / table).read_bytes()


def test_limits_are_given_or_a_share_of_the_unfished_stock(tutorial, tmp_path, undrawn):
    limits = "[ssb_limit]\nshare_of_unfished = 0.25\ntonnes = {Sprat = 1e12}"
    (tmp_path / "a.toml").write_text(f"draws = 1\nyears = 500\nscenarios.closed = {{rate = 0}}\n{limits}")
    run_command("forecast", tutorial / "fit", tmp_path / "a.toml", "--out", tmp_path, "--backend", "serial")
    last, limit = (pd.read_csv(tmp_path / f"tables/{name}.csv") for name in ("summary", "limits"))
    assert last["chance_below_in_last_year"].tolist() == [1, 0, 0]
    assert (last["mean_catch_t_median"] == 0).all()
    np.testing.assert_allclose(limit["limit_t_median"][1:], last["last_ssb_t_median"][1:] / 4, rtol=0.01)
