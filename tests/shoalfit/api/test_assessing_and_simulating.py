"""Assessments and simulations from DataFrames, and files that are given to the wrong command."""

import shlex

import numpy as np
import pandas as pd
import pytest
from tutorial_run import run_command

import shoalfit
from shoalfit.assessments.single.run_file import read_run

NO_DIAGNOSTICS = {"peels": 0, "residuals": False, "leave_one_out": False}


def test_a_simulation_from_frames_is_that_of_the_command(runs, tmp_path, monkeypatch):
    sea = runs / "celtic_sea"
    run_command("simulate", sea / "model.toml", "--out", tmp_path / "command", "--no-report")
    monkeypatch.chdir(tmp_path)
    model = {
        "species": pd.read_csv(sea / "illustrative_species.csv"),
        "interaction": pd.read_csv(sea / "interaction.csv"),
        "gears": pd.read_csv(sea / "gears.csv"),
        "selectivity": {"survey": pd.read_csv(sea / "survey_catchability.csv")},
        "kappa": 1.5e12,
        "lambda_": 2.1333333333333333,
    }
    simulation = shoalfit.simulate(model=model, effort=pd.read_csv(sea / "illustrative_effort.csv"))
    for name, table in (("biomass", simulation.biomass), ("catch", simulation.catch)):
        pd.testing.assert_frame_equal(table, pd.read_csv(f"command/{name}.csv"), check_dtype=False, rtol=1e-9)
    assert [path.name for path in tmp_path.iterdir()] == ["command"]


def test_a_stock_from_frames_is_that_of_its_files(runs):
    folder = runs / "simulated_stock"
    stock = read_run(folder).files.stock
    catch = stock.fleets[0]

    def by_year_and_age(values):
        return pd.DataFrame(values, index=stock.years, columns=stock.ages)

    frames = {"cn": by_year_and_age(catch.values), "nm": by_year_and_age(stock.biology.natural_mortality)}
    from_files = shoalfit.assess(folder, diagnostics=NO_DIAGNOSTICS)
    from_frames = shoalfit.assess(folder, stock=frames, diagnostics=NO_DIAGNOSTICS)
    assert from_frames.converged
    pd.testing.assert_frame_equal(from_frames.summary, from_files.summary)
    frames["cn"] *= 2
    doubled = shoalfit.assess(folder, data=frames, diagnostics=NO_DIAGNOSTICS)
    np.testing.assert_allclose(doubled.summary["ssb"], 2 * from_files.summary["ssb"], rtol=1e-3)


@pytest.fixture
def community(runs):
    return {path.stem: pd.read_csv(path) for path in (runs / "cod_herring").glob("*.csv")}


def test_a_dict_of_frames_stands_for_a_folder(runs, community):
    run_file = runs / "cod_herring" / "em1.toml"
    assert shoalfit.check(run_file, data=community).lines == shoalfit.check(run_file).lines
    assert (
        shoalfit.check(run_file, multispecies={"data": community}).lines[:2]
        == shoalfit.check(run_file).lines[:2]
    )


def test_an_error_in_such_a_folder_names_the_keyword_and_the_row(runs, community):
    run_file = runs / "cod_herring" / "em1.toml"
    community["catch"] = community["catch"].astype(object)
    community["catch"].loc[4, "year"] = "fifth"
    with pytest.raises(shoalfit.InputError, match=r"^data\['catch'\], row 5, column 'year': 'fifth' is not"):
        shoalfit.assess(run_file, data=community)
    del community["catch"]
    with pytest.raises(shoalfit.InputError, match=r"^data\['catch'\]: the table does not exist"):
        shoalfit.assess(run_file, data=community)


@pytest.mark.parametrize(
    ("command", "name", "advice"),
    [
        ("assess", "cod_herring/study.toml", "simulation study. Run `shoalfit study .*study.toml --out OUT`"),
        ("assess", "cod_herring", "Name the file, as in `shoalfit assess .*em1.toml --out OUT`"),
        ("assess", "three_species/run.toml", "Run `shoalfit calibrate "),
        ("calibrate", "celtic_sea/model.toml", "Run `shoalfit simulate "),
        ("calibrate", "three_species/scenarios.toml", "Run `shoalfit forecast OUT "),
        ("study", "cod_herring/em1.toml", "Run `shoalfit assess "),
    ],
)
def test_a_file_for_another_command_is_pointed_there(runs, tmp_path, command, name, advice):
    options = [] if command == "assess" else ["--backend", "serial"]
    with pytest.raises(shoalfit.InputError, match=advice):
        run_command(command, runs / name, "--out", tmp_path / "out", *options)


def test_multispecies_tables_alone_are_told_that_they_need_a_model(community, tmp_path):
    for name, table in community.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    with pytest.raises(shoalfit.InputError, match=r"tables of a multispecies assessment.*MODEL.toml --data"):
        shoalfit.assess(tmp_path)


def test_an_example_says_what_to_run_next(tmp_path, capsys, monkeypatch, undrawn):
    run_command("example", "celtic_sea", tmp_path / "my sea")
    steps = [shlex.split(line) for line in capsys.readouterr().out.splitlines() if line.startswith("  ")]
    assert steps[0] == ["cd", str(tmp_path / "my sea")]
    assert ["shoalfit", "calibrate", "quick.toml", "--out", "out/quick"] in steps
    assert ["shoalfit", "forecast", "out/quick", "scenarios.toml"] in steps
    monkeypatch.chdir(tmp_path / "my sea")
    run_command(*steps[1][1:], "--no-report")
    assert (tmp_path / "my sea/out/model/biomass.csv").is_file()
