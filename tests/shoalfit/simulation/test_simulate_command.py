import json
import re

import numpy as np
import pandas as pd
import pytest

from calibrate.errors import InputError
from shoalfit.cli.commands import example, simulate
from shoalfit.simulation.model_file import read_simulation
from tests.support.mizer_cases import DATA, TABLE_CASES, table_case


def assert_matches_mizer(out, case, tolerance):
    expected = json.loads((case / "expected.json").read_text())
    years, gears, species = expected["years"], expected["gears"], expected["species"]
    biomass = pd.read_csv(out / "biomass.csv", index_col=["year", "species"])
    catch = pd.read_csv(out / "catch.csv", index_col=["year", "gear", "species"])
    biomass = biomass.reindex(pd.MultiIndex.from_product([years, species]))
    catch = catch.reindex(pd.MultiIndex.from_product([years, gears, species]))
    for name, tonnes in (("biomass", biomass.biomass_t), ("ssb", biomass.ssb_t), ("catch", catch.catch_t)):
        grams = np.ravel(expected[name])
        np.testing.assert_allclose(1e6 * tonnes[grams > 1], grams[grams > 1], rtol=tolerance)
        assert (tonnes[grams <= 1] < 2e-6).all()


@pytest.mark.parametrize("name", TABLE_CASES)
def test_results_match_mizer(request, tmp_path, name):
    case = table_case(name, request)
    simulate.command(case / "model.toml", tmp_path, report=False)
    assert_matches_mizer(tmp_path, case, TABLE_CASES[name])


def test_an_imported_mizer_object_matches_mizer(tmp_path, capsys):
    case = DATA / "mizer/mixed_gears"
    (tmp_path / "model.toml").write_text(
        f'[model]\nmizer_params = "{case}/params.rds"\ndt = 0.25\nspin_up = 40\n'
        f'[simulate]\neffort = "{case}/effort.csv"'
    )
    simulate.command(tmp_path / "model.toml", tmp_path / "out", report=False)
    assert_matches_mizer(tmp_path / "out", case, 1e-8)
    assert "initial_n" in capsys.readouterr().err


@pytest.fixture
def small(tmp_path):
    """Two species with awkward names, of which the second cannot persist."""

    def write(effort):
        (tmp_path / "species.csv").write_text(
            "species,w_inf,R_max,erepro,gear\n<i>$\\Sole$,800,1e9,1,net\n=Dab,90,1e9,0,trawl\n"
        )
        (tmp_path / "effort.csv").write_text(effort)
        (tmp_path / "model.toml").write_text(
            '[model]\nspecies = "species.csv"\nno_w = 40\nspin_up = 200\n[simulate]\neffort = "effort.csv"'
        )
        return tmp_path / "model.toml"

    return write


def test_the_command_writes_a_page_with_every_plot(shoalfit, small, tmp_path):
    out = tmp_path / "out"
    process = shoalfit("simulate", small("year,net,trawl\n2001,0.2,0.1\n2002,0.3,0\n"), "--out", out)
    assert "the spin-up has 2001's effort" in process.stderr
    assert "Less than a gram is left in 2002 of: =Dab" in process.stderr
    assert all(line.startswith("Warning: ") for line in process.stderr.splitlines())
    html = (out / "report.html").read_text(encoding="utf-8")
    figures = ["biomass", "catch", "size_spectra", "growth_curves", "feeding_level", "diet"]
    assert re.findall(r'href="figures/(\w+).png"', html) == figures
    assert "<i>" not in html
    assert "\n2001,'=Dab," in (out / "biomass.csv").read_text()


def test_long_effort_is_zero_where_a_gear_has_no_row(small):
    effort = "year,gear,effort\nspin_up,net,0.5\n2001,net,0.2\n2002,net,0.3\n2002,trawl,0.1\n"
    simulation = read_simulation(small(effort))
    assert simulation.effort.to_dict("list") == {"net": [0.2, 0.3], "trawl": [0, 0.1]}
    assert simulation.spin_up_effort.tolist() == [0.5, 0]
    assert len(simulation.warnings) == 2


@pytest.mark.parametrize(
    ("effort", "message"),
    [
        ("year,net\n2001,1\n", "no effort for the gear trawl"),
        ("year,net,trawl\n2001,1,1\n2003,1,1\n", "no effort for 2002"),
        ("year,net,trawl\nspin_up,1,1\n", "no year to simulate"),
    ],
)
def test_bad_effort_stops_before_anything_is_written(small, tmp_path, effort, message):
    with pytest.raises(InputError, match=message):
        simulate.command(small(effort), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_users_catch_table_is_not_replaced(small, tmp_path):
    (tmp_path / "catch.csv").write_text("observed")
    with pytest.raises(InputError, match="may be your data"):
        simulate.command(small("year,net,trawl\n2001,1,1\n"), tmp_path)
    assert (tmp_path / "catch.csv").read_text() == "observed"


def test_the_bundled_sea_runs_from_a_copy_and_its_steady_state_is_the_long_run(tmp_path, capsys):
    example.command("celtic_sea", tmp_path / "sea")
    steady, literal = tmp_path / "sea/model.toml", tmp_path / "sea/literal.toml"
    literal.write_text(steady.read_text().replace('"steady"', "300"))
    for file in (steady, literal):
        simulate.command(file, tmp_path / file.stem, report=False)
    assert capsys.readouterr().err == ""
    first, second = (pd.read_csv(tmp_path / name / "biomass.csv") for name in ("model", "literal"))
    assert len(first) == 24 * 17
    pd.testing.assert_frame_equal(first, second, rtol=1e-6)


def test_example_never_overwrites_and_lists_the_names(tmp_path):
    (tmp_path / "species.csv").write_text("mine")
    with pytest.raises(InputError, match="nothing was copied"):
        example.command("celtic_sea", tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("species.csv", "mine")]
    with pytest.raises(InputError, match=r"Use one of .*celtic_sea"):
        example.command("../tests", tmp_path)
