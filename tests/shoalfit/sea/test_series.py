import numpy as np
import pandas as pd
import pytest

from calibrate.errors import InputError
from shoalfit.sea.likely_mistakes import catch_warnings
from shoalfit.sea.series import read_assessments, read_effort, read_observations, read_rates

SPECIES = ["Sole", "Blue whiting"]
LONG = "year,species,gear,catch_t\n1991,Sole,trawl,12.3\n1992,Sole,trawl,7\n1992,Blue whiting,trawl,0.0011\n"
TIDY = [[1991, "Sole", "trawl", 12.3], [1992, "Sole", "trawl", 7], [1992, "Blue whiting", "trawl", 0.0011]]


@pytest.fixture
def file(tmp_path):
    def save(text):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return tmp_path / "table.csv"

    return save


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (LONG, {}),
        (LONG.replace("trawl", "TRAWL"), {"gears": ["trawl", "net"]}),
        (LONG + "1991,Sole,survey,0\n", {"gear": "trawl"}),
        (LONG + "1993,Sole,trawl,NA\n", {"unit": "tonnes"}),
        (
            "Catch (kg),species,year\n1.1,Blue.whiting,1992\n7000,sole ,1992\n12300,Sole,1991",
            {"gear": "trawl"},
        ),
        (
            "year,Blue.whiting,Sole,remark\n1992,0.0011,7,late\n1991,NA,12.3,\n",
            {"gears": ["trawl"], "unit": "t"},
        ),
        ("year,gear,Sole (t),Blue whiting_kg\n1991,trawl,12.3,\n1992,Trawl,7,1.1\n", {}),
        (",Sole_t,Blue whiting_t\n1991,12.3,\n1992,7,0.0011\n", {"gear": "trawl"}),
    ],
)
def test_long_and_wide_catches_in_any_unit_give_exactly_the_same_rows(file, text, options):
    assert read_observations(file(text), SPECIES, **options).to_numpy().tolist() == TIDY


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (LONG.replace(",7", ",0"), {}, "line 3: the catch of Sole in 1992 is zero.*Leave the cell blank"),
        (LONG.replace(",7", ",-7"), {}, "line 3: .* is negative"),
        (LONG + "1991,sole,Trawl,3\n", {}, "line 5: .*already on line 2"),
        (LONG.replace("Blue whiting", "Blue witing"), {}, "line 4.*Write 'Blue whiting'"),
        (LONG.replace("catch_t", "catch"), {}, "the unit is not stated"),
        (LONG, {"unit": "kg"}, "the header says t, but the run file says kg"),
        (LONG, {"gears": ["net"]}, "'trawl' is not a gear"),
        (LONG, {"gear": "net"}, "no values for the gear 'net'"),
        (LONG.replace("1991", "19911"), {}, "line 2.*not a year"),
        (LONG.replace("1991", "9191"), {}, "limit of 2,000 years"),
        ("year,Sole_t\n1991,3\n", {}, "no column 'gear'"),
        ("year,Sole_t,Plaice_t\n1991,3,4\n", {"gear": "net"}, "'Plaice' is not a species"),
        ("year,fish,catch_t\n1991,Sole,3\n", {"gear": "net"}, "no column 'species'"),
    ],
)
def test_bad_catches(file, text, options, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read_observations(file(text), SPECIES, **options)


def test_the_celtic_sea_catches_agree_with_pandas(runs):
    raw = pd.read_csv(runs / "celtic_sea/catches.csv")
    read = read_observations(runs / "celtic_sea/catches.csv", raw["species"].unique()).sort_index()
    assert read.to_numpy().tolist() == raw[["year", "species", "gear", "catch_t"]].to_numpy().tolist()


def test_a_misspelt_gear_is_not_passed_over_in_silence(file):
    path = file(LONG + "1993,Sole,trawll,3\n1993,Sole,survey,3\n")
    (warning,) = catch_warnings(read_observations(path, SPECIES, gear="trawl"))
    assert "'trawll'" in warning


def test_biomass_estimates_need_no_gear(file):
    read = read_observations(
        file("year,species,biomass_t,ssb_kt\n1991,Sole,9,2.5\n"), SPECIES, quantity="ssb"
    )
    assert read.to_numpy().tolist() == [[1991, "Sole", "ssb", 2500]]


@pytest.mark.parametrize(
    "text",
    [
        "year,net,trawl\n1992,0,0.4\nspin_up,0.1,0.2\n1991,0.5,0.3\n",
        "gear,year,effort\nNet,1991,0.5\nnet,1992,0\nnet,Spin-up,0.1\n"
        "trawl,spin up,0.2\ntrawl,1991,0.3\ntrawl,1992,0.4\n",
    ],
)
def test_long_and_wide_effort(file, text):
    effort = read_effort(file(text), ["trawl", "survey", "net"])
    assert effort.by_year.to_dict("split") == {
        "index": [1991, 1992],
        "columns": ["trawl", "net"],
        "data": [[0.3, 0.5], [0.4, 0]],
    }
    assert effort.spin_up.to_dict() == {"trawl": 0.2, "net": 0.1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,net\n1991,-1\n", "line 2: the effort of net is negative"),
        ("year,net\n1991,\n", "line 2, column 'net': the value is missing"),
        ("year,net\n-1,1\n", "not a year"),
        ("year,net\nspin_up,1\nspin_up,2\n", "year spin_up, gear net is already on line 2"),
        ("year,nett\n1991,1\n", "Write 'net'"),
        ("year,effort\n1991,1\n", "no column 'gear'"),
    ],
)
def test_bad_effort(file, text, message):
    with pytest.raises(InputError, match=message):
        read_effort(file(text), ["net"])


def test_rates_mark_what_is_not_given(file):
    rates = read_rates(
        file("year,species,F\n1991,Blue.whiting,0.2\n1992,Sole,0.4\nspin_up,Sole,1\n"), SPECIES
    )
    np.testing.assert_array_equal(rates.by_year, [[np.nan, 0.2], [0.4, np.nan]])
    np.testing.assert_array_equal(rates.spin_up, [1, np.nan])


def test_assessments(file):
    text = "year,species,SSB (kg),same_area\n1992,Sole,2000,FALSE\n1991,Blue.whiting,NA,\n"
    assert read_assessments(file(text), SPECIES).fillna(-1).to_numpy().tolist() == [
        [1992, "Sole", "Sole", 2, -1, False],
        [1991, "Blue whiting", "Blue whiting", -1, -1, True],
    ]
