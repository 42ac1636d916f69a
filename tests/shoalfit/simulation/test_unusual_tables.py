"""Tables with a likely mistake or an unusual feature, and saved models run with no other file."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest

from calibrate.errors import InputError
from shoalfit.sea.likely_mistakes import model_warnings
from shoalfit.sea.model_section import ModelSection
from shoalfit.sea.sea_tables import read_sea
from shoalfit.sea.series import read_observations
from shoalfit.simulation.model_file import read_simulation
from shoalfit.simulation.running import simulate
from spectrum.model import parts_of
from tests.support.mizer_cases import BIOMASS_T, DATA, OBJECTS
from tests.support.plain_arrays import PlainArrays

CASES = DATA / "sea_tables"
SPECIES = ["Tiddler", "Middler", "Whopper"]


def warnings_of(species):
    sea = read_sea(ModelSection(species=species))
    return " ".join(model_warnings(sea, sea.model()))


def test_columns_that_probably_mean_something_else(tmp_path):
    assert "column 'Rmax' is read as R_max" in warnings_of(CASES / "rmax_column_of_logs/species.csv")
    assert "column 'k' is read as mizer's cost of activity" in warnings_of(
        CASES / "growth_k_column/species.csv"
    )
    (tmp_path / "species.csv").write_text("species,w_inf,k_vb,m\nCod,9000,0.2,0.3\n")
    assert "If it is natural mortality" in warnings_of(tmp_path / "species.csv")
    (tmp_path / "species.csv").write_text("species,w_inf,w_min,k_vb,k,R_max\nSeal,9e4,9e3,0.2,0.1,40\n")
    assert warnings_of(tmp_path / "species.csv") == ""


def test_observed_columns_are_said_to_be_unused():
    assert "biomass_observed, biomass_cutoff, yield_observed: a run does not" in warnings_of(
        CASES / "observed_columns/species.csv"
    )


def test_a_model_per_square_metre_raises_no_alarm_and_says_its_unit():
    whole = simulate(CASES / "observed_columns/model.toml")  # the same sea, 1e12 times as large
    small = simulate(CASES / "per_square_metre/model.toml", per="m2")
    assert small.warnings == []
    assert (whole.unit, small.unit) == ("t", "g per m²")
    assert list(whole.biomass) == ["year", "species", "biomass_t", "ssb_t"]
    np.testing.assert_allclose(small.biomass["biomass_g_per_m2"], whole.biomass["biomass_t"] / 1e6, rtol=1e-7)
    assert "g per m²" in small.figure("catch").get_supylabel()
    assert simulate(CASES / "per_square_metre/model.toml").unit == "g per unit of area or volume"


def test_no_advice_on_a_header_changes_its_unit(tmp_path):
    file = CASES / "per_square_metre/biomass.csv"
    with pytest.raises(InputError, match=r"call the column 'biomass_g'.*multiply"):
        read_observations(file, SPECIES, quantity="biomass")
    per_m2 = read_observations(file, SPECIES, quantity="biomass", per="m2")
    assert per_m2["value"].tolist() == [1.1e-7, 2.2e-7, 1.1e-7]
    (tmp_path / "b.csv").write_text("year,species,biomass_lb\n2000,Tiddler,4\n")
    with pytest.raises(InputError, match=r"if it is in tonnes. If it is not, convert"):
        read_observations(tmp_path / "b.csv", SPECIES, quantity="biomass")


def test_a_large_error_from_the_time_step_is_told():
    runs = {dt: simulate(CASES / f"catch_step/dt_{dt}.toml") for dt in (1, 0.1, 0.002)}
    first_catch = {dt: run.catch["catch_t"][2] for dt, run in runs.items()}
    assert first_catch[0.1] == pytest.approx(350_282, rel=1e-5)
    assert first_catch[0.002] == pytest.approx(302_053, rel=1e-5)
    told = re.search(r"Whopper in 2000 about (\d+)% too high", runs[0.1].warnings[0])
    assert int(told[1]) / 100 == pytest.approx(first_catch[0.1] / first_catch[0.002] - 1, abs=0.02)
    assert "The time step, dt = 1," in runs[1].warnings[0]
    assert runs[0.002].warnings == []


def test_effort_changes_within_a_year():
    run = simulate(CASES / "seasonal_effort/model.toml")
    plain, start = PlainArrays(parts_of(run.model)), run.trajectory.states[0]
    n, resource, catch = start.n, start.resource, np.zeros((2, 3))
    for step in range(20):
        n, resource, caught = plain.step(n, resource, [0.6 if step % 10 < 5 else 0.0])
        catch[step // 10] += caught
    np.testing.assert_allclose(run.catch["catch_t"], catch.ravel() / 1e6, rtol=1e-8)
    np.testing.assert_allclose(run.trajectory.states[-1].n, n, rtol=1e-7)
    assert run.biomass["year"].tolist() == [2000] * 3 + [2001] * 3


def test_a_change_within_a_step_keeps_the_total_effort(tmp_path):
    shutil.copytree(CASES / "seasonal_effort", tmp_path, dirs_exist_ok=True)
    (tmp_path / "effort.csv").write_text("year,knife_edge_gear\nspin_up,0.2\n2000.1,1\n2000.25,0\n")
    plan = read_simulation(tmp_path / "model.toml")
    np.testing.assert_allclose(plan.effort_by_step.ravel(), [0.2, 1, 0.5, *[0] * 7], atol=1e-9)
    assert "within a time step" in plan.warnings[0]


def test_the_command_needs_only_a_saved_model(shoalfit, tmp_path):
    shoalfit("simulate", OBJECTS / "workspace.rda", "--years", 4, "--out", tmp_path, "--no-report")
    biomass = pd.read_csv(tmp_path / "biomass.csv")
    np.testing.assert_allclose(biomass["biomass_t"], np.ravel(BIOMASS_T["saved_state"]), rtol=1e-8)


def test_a_saved_start_needs_no_spin_up_row(tmp_path):
    (tmp_path / "effort.csv").write_text("year,knife_edge_gear\n2000,0.3\n2001,0.3\n")
    model = f'[model]\nmizer_params = "{OBJECTS / "after_steady.rds"}"\nspin_up = "saved"\n'
    (tmp_path / "model.toml").write_text(model + '[simulate]\neffort = "effort.csv"')
    run = simulate(tmp_path / "model.toml")
    assert run.warnings == []
    np.testing.assert_allclose(run.biomass["biomass_t"], np.ravel(BIOMASS_T["after_steady"][:2]), rtol=1e-8)
    with pytest.raises(InputError, match="--years 20"):
        simulate(OBJECTS / "after_steady.rds")
