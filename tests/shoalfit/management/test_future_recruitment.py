"""Forecasts of a sea with recruitment deviations and further estimated biology."""

import numpy as np
import pandas as pd
import pytest

import shoalfit
from shoalfit.management.future_recruitment import FutureRecruitment

LAST = np.array([0.8, -0.5, 0.3, 0.0])
VARIANCE = np.array([0.25, 0.04, np.nan, np.nan])
DRAW = {"recruitment_deviation": np.array([-LAST, LAST]), "recruitment_deviation_variance": VARIANCE}


def law(autocorrelation):
    """Two species with a series, one with a plain prior, and one without deviations."""
    forms = [{"normal": [0.0, 1.0]}, {"normal": [0.0, 1.0]}, {"normal": [0.1, 0.3]}, {"fixed": 0.0}]
    series = {"variance": {"a": {}, "b": {}}, "autocorrelation": autocorrelation}
    return FutureRecruitment(
        {
            "species": list("abcd"),
            "priors": {"recruitment_deviation": dict(zip("abcd", forms, strict=True))},
            "random_walk": {"variance": {}},
            "time_series": {"recruitment_deviation": series},
        }
    )


@pytest.mark.parametrize("rho", [0.0, 0.7, 1.0])
def test_deviations_have_the_moments_of_their_series_given_the_last_year(rho):
    rng, count, years = np.random.default_rng(1), 2000, 4
    recruitment = law(rho)
    paths = np.array([recruitment.deviations(DRAW, years, rng) for _ in range(count)])
    mean = np.column_stack([np.outer(rho ** np.arange(1, years + 1), LAST[:2]), np.full(years, 0.1)])
    variance = np.outer(np.cumsum(rho ** (2.0 * np.arange(years))), VARIANCE[:2])
    variance = np.column_stack([variance, np.full(years, 0.09)])
    assert (np.abs(paths[..., :3].mean(axis=0) - mean) < 5 * np.sqrt(variance / count)).all()
    np.testing.assert_allclose(paths[..., :3].var(axis=0), variance, rtol=5 * np.sqrt(2 / count))
    assert (paths[..., 3] == 0).all()
    assert abs(np.corrcoef(paths[:, 0, 0], paths[:, 0, 1])[0, 1]) < 5 / np.sqrt(count)


@pytest.fixture(scope="module")
def fit(runs, tmp_path_factory):
    priors = {
        "ln_r_max": None,
        "ln_recruitment": {"uniform": [10, 30]},
        "reproduction_level": {"uniform": [0.5, 0.9]},
        "growth": {"log_normal": [1.2, 0.05]},
        "recruitment_deviation": {"variance": {"species": {"Cod": {"fixed": 0.5}}}, "autocorrelation": 0.6},
    }
    return shoalfit.calibrate(
        runs / "three_species/run.toml",
        years=[2011, 2015],
        priors=priors,
        history_matching={"waves": 3, "runs": 30},
        sampling={"iterations": 16, "burn_in": 10, "chains": 1},
        moves=[{"kind": "nuts", "max_depth": 2}],
        out=tmp_path_factory.mktemp("deviations"),
        backend="serial",
    )


SCENARIOS = {"Same": [], "Again": [{"multiplier": 1}], "Quota": [{"species": "Cod", "catch_t": 20}]}


def forecast(fit, out, **keywords):
    return fit.forecast(**{"scenarios": SCENARIOS, "years": 6, "backend": "serial"} | keywords, out=out)


def test_a_forecast_draws_recruitment_alike_on_any_back_end_and_for_every_scenario(fit, tmp_path, undrawn):
    result = forecast(fit, tmp_path / "serial")
    table = result.tables["forecast"]
    parallel = forecast(fit, tmp_path / "processes", backend="processes", workers=2).tables["forecast"]
    pd.testing.assert_frame_equal(parallel, table, check_exact=True)
    same, again = (table[table["scenario"] == name]["ssb_t_median"] for name in ("Same", "Again"))
    assert list(same) == list(again)
    shorter = forecast(fit, tmp_path / "serial", years=2).tables["forecast"]
    pd.testing.assert_frame_equal(shorter, table[table["year"] <= 2017].reset_index(drop=True))
    quota = table.query("scenario == 'Quota' and species == 'Cod' and chance_catch_not_taken == 0")
    assert len(quota)
    np.testing.assert_allclose(quota[["catch_t_q10", "catch_t_q90"]], 20, rtol=1e-5)

    verdicts = "\n".join(result.verdicts)
    assert "have not converged" in verdicts
    assert next(line for line in fit.verdicts if line.startswith("So far, the model")) in verdicts
    assert "not reproduced" not in verdicts  # so the growth and the past deviations were replayed


def test_the_seed_moves_recruitment_by_the_drawn_factor(fit, tmp_path, undrawn):
    first_years = [
        forecast(fit, tmp_path, draws=1, years=1, seed=seed).tables["forecast"].query("scenario == 'Same'")
        for seed in (1, 2)
    ]
    ratio = first_years[0]["recruitment_median"] / first_years[1]["recruitment_median"]
    noise = [
        np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0,))).normal(size=3) for seed in (1, 2)
    ]
    expected = np.exp(np.sqrt([0, 0, 0.5]) * (noise[0] - noise[1]))
    np.testing.assert_allclose(ratio, expected, rtol=0.01)  # larvae barely touch the spawners within a year


def test_msy_reads_the_reproduction_level_of_its_draw(fit, tmp_path, undrawn):
    result = fit.msy(draws=1, out=tmp_path, backend="serial")
    levels = result.tables["reproduction_level"]["reproduction_level_median"]
    drawn = fit.posterior["reproduction_level"].isel(chain=0, draw=3)  # one draw is taken from the middle
    np.testing.assert_allclose(levels, drawn, rtol=1e-5)
    assert not any("hardly depends" in line for line in result.verdicts)
    assert any(line.startswith("So far, the model") for line in result.verdicts)
