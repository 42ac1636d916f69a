"""Advice from a saved model and from known effort, catches in place of rates, and reproduction levels."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tutorial_run import run_command

import shoalfit
from shoalfit.assessments.single.lowestoft import parse_table
from shoalfit.management.catch_targets import rates_for_catches
from shoalfit.management.mortality import by_age
from shoalfit.management.reproduction import with_level
from shoalfit.sea.model_source import read_saved_sea
from spectrum.model import parts_of

OBJECTS = Path(__file__).parents[2] / "data" / "mizer_objects"
SAVED = OBJECTS / "after_steady.rds"

pytestmark = pytest.mark.usefixtures("undrawn")


@pytest.fixture(scope="module")
def saved():
    """The model, and its saved effort by gear."""
    sea = read_saved_sea(SAVED)
    model = sea.model()
    return model, np.array([sea.saved_effort[gear] for gear in model.gears])


def by_year(table, scenario, column, species):
    rows = table[table["scenario"] == scenario]
    return rows.pivot(index="year", columns="species", values=column)[list(species)].to_numpy()


@given(st.integers(0, 2**32))
def test_the_rates_for_catches_invert_baranovs_equation(seed):
    rng = np.random.default_rng(seed)
    links = rng.uniform(0, 0.05, (5, 5))

    def catches(rates):  # fishing the others lowers each species' natural mortality
        total = rates + 0.2 + links @ np.exp(-rates)
        return 100 * rates / total * -np.expm1(-total)

    true = np.array([*rng.uniform(0.001, 2.9, 2), 0.0, 0.4, 3.0])
    targets = catches(true) * [1, 1, 1, np.nan, 2]
    found = rates_for_catches(catches, targets, np.full(5, 0.4), highest_rate=3.0)
    np.testing.assert_allclose(found, true, rtol=1e-4)


def test_a_saved_models_forecast_is_its_plain_run(saved, tmp_path):
    model, effort = saved
    first = model.species[0]
    plain = model.project(model.initial_state(), [effort / 2] * 4)
    half_catch = plain.catch.sum(axis=1) / 1e6
    scenarios = {
        "Half": [{"multiplier": 0.5}],
        "Its catches": [{"catch_table": pd.DataFrame(half_catch, columns=model.species).rename_axis("year")}],
        "Too much": [{"species": first, "catch_t": 1e6 * half_catch[0, 0], "from_year": 2}],
    }
    result = shoalfit.forecast(SAVED, scenarios=scenarios, years=4, out=tmp_path, backend="serial")
    table = result.tables["forecast"]
    for name in ("Half", "Its catches"):
        np.testing.assert_allclose(
            by_year(table, name, "ssb_t_q10", model.species), plain.ssb / 1e6, rtol=1e-5
        )
        np.testing.assert_allclose(by_year(table, name, "catch_t_q90", model.species), half_catch, rtol=1e-5)
    fishing = model.rates(model.initial_state(), effort).fishing_mortality * parts_of(model).physiology.alive
    np.testing.assert_allclose(
        by_year(table, "Too much", "fishing_rate_median", [first])[:, 0], [fishing[0].max()] * 2 + [3, 3]
    )
    np.testing.assert_array_equal(
        by_year(table, "Too much", "chance_catch_not_taken", [first])[:, 0], [np.nan, np.nan, 1, 1]
    )
    assert result.verdicts[0] == "These results carry no uncertainty."
    assert f"  - Too much, {first}: from 2, in up to 100% of the draws." in result.verdicts


def test_f_msy_at_each_reproduction_level_is_the_peak_of_a_long_simulation(saved, tmp_path):
    model, effort = saved
    start = model.initial_state()
    result = shoalfit.msy(SAVED, out=tmp_path, highest_rate=5, backend="serial")
    assert result.verdicts[0] == "These results carry no uncertainty."
    species = len(model.species) - 1
    table = result.tables["msy_by_reproduction_level"].set_index(["species", "reproduction_level"])
    rates = table.loc[model.species[species], "rate_median"]
    assert rates[0.3] < rates[0.7] < rates[0.99]

    changed = with_level(model, start, species, 0.5)
    np.testing.assert_allclose(changed.rates(start).recruits, model.rates(start).recruits)
    assert changed.rates(start).recruits[species] / parts_of(changed).r_max[species] == pytest.approx(0.5)
    status_quo = result.tables["status_quo"]["rate_median"][species]

    def simulated(which, rate):
        by_gear = np.outer(effort, np.where(np.arange(len(model.species)) == species, rate / status_quo, 1))
        return which.advance(which.spin_up(by_gear, 300, start), by_gear)[1][:, species].sum()

    for which, peak in ((changed, rates[0.5]), (model, result.summary["rate_median"][species])):
        assert simulated(which, peak) > max(simulated(which, 0.95 * peak), simulated(which, 1.05 * peak))


def test_constant_recruitment_is_warned_of(tmp_path):
    result = shoalfit.msy(OBJECTS / "constant_recruitment.rds", out=tmp_path, backend="serial")
    assert "Recruitment does not depend on SSB in this model." in result.verdicts


def test_a_saved_models_mortality_holds_for_any_year(saved, tmp_path, capsys):
    model, _ = saved
    run_command("mortality", SAVED, "--ages", 1, 3, "--out", tmp_path, "--backend", "serial")
    assert "carry no uncertainty" in capsys.readouterr().out
    path = tmp_path / pd.read_csv(tmp_path / "tables/lowestoft_files.csv")["file"][0]
    predation, background, _ = by_age(model, model.initial_state(), np.arange(1.0, 4))
    values = parse_table(path, path.read_text()).values
    np.testing.assert_allclose(values[2020 - 1900], (predation + background)[:, 0], atol=1e-6)


def test_a_calibration_with_known_effort_alone(runs, tmp_path):
    fit = shoalfit.calibrate(
        runs / "three_species/run.toml",
        years=[2011, 2014],
        effort={"commercial": 0.4},
        priors={"spin_up_rate": None, "fishing_rate": None},
        history_matching={"waves": 3, "runs": 30},
        sampling={"iterations": 4, "burn_in": 3, "chains": 1},
        moves=[{"kind": "nuts", "max_depth": 2}],
        out=tmp_path,
        backend="serial",
    )
    scenarios = {"Same": [], "Closed": [{"species": "Cod", "rate": 0}]}
    table = fit.forecast(scenarios=scenarios, years=8, backend="serial").tables["forecast"]
    same, closed = (by_year(table, name, "ssb_t_median", ["Cod"])[:, 0] for name in scenarios)
    np.testing.assert_allclose(same, same[0], rtol=1e-5)  # the effort is still that of the steady state
    assert closed[-1] > 1.5 * same[-1]
    np.testing.assert_allclose(by_year(table, "Same", "fishing_rate_median", ["Cod"]), 0.4, rtol=0.01)
    assert (by_year(table, "Same", "catch_t_median", ["Cod"]) > 0).all()
    result = fit.msy(draws=1, backend="serial")
    assert (result.summary["yield_t_median"] >= 0.999 * result.tables["status_quo"]["yield_t_median"]).all()
    assert (result.summary["yield_t_median"] > 0).all()
    levels = result.tables["reproduction_level"]["reproduction_level_median"]
    assert (
        f"Recruitment hardly depends on SSB for {(levels > 0.95).sum()} of the 3 species." in result.verdicts
    )
    assert (fit.mortality(draws=1, backend="serial").summary["m_median"] > 0).all()


def test_a_species_that_grows_without_limit_has_no_f_msy(reference, tmp_path):
    model = reference / "saved_models/ecopath_NorthSea3/ns_3_spp_model_final.rda"
    result = shoalfit.msy(model, out=tmp_path, backend="serial")
    assert "In this model Herring can grow without limit." in result.verdicts
    assert list(result.summary["rate_median"].isna()) == [False, True, False]
