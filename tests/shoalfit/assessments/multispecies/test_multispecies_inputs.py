import runpy
import sys

import numpy as np
import pandas as pd
import pytest
from bay import edit, write_bay

from calibrate.errors import InputError
from shoalfit.assessments.multispecies.case import read_case

HAKE, PREDATOR = "[multispecies.species.hake]", "other_food_t = 1000"
FAULTS = [
    ("diet.csv", "2002,hake,1,sprat,0.25", "2002,hake,1,sprat,0.35", r"line 8: .*year 2002.* sum to 1.1,"),
    ("diet.csv", "2001,hake,2,other,0.75\n", "", r"line 4: .*sum to 0.25"),
    ("diet.csv", "2001,hake,2,sprat", "2001,hake,2,sandeel", r"line 4: the prey 'sandeel' is unknown"),
    ("diet.csv", "2001,hake,2,sprat", "2001,hake,4,sprat", r"line 4: predator_age 4 is outside"),
    ("diet.csv", "2001,hake,2,sprat", "2001,hake,1,sprat", r"line 4: .*already on line 2"),
    ("diet.csv", "2001,hake,1,sprat,0.25", "2001,hake,1,sprat,25", r"line 2: .*fraction"),
    ("biology.csv", "2002,hake,2,2.0,", "2002,hake,2,,", r"line 9, column 'weight_kg': .*missing"),
    ("biology.csv", "2002,hake,2,2.0,0.5\n", "", r"no row for year 2002, hake, age 2"),
    ("biology.csv", "2002,hake,2,2.0,", "2002,hake,2,0,", r"line 9: weight_kg is 0"),
    ("ration.csv", "hake,3,6\n", "", r"no row for hake, age 3"),
    ("catch.csv", "2002,hake,trawl,102", "2002,hake,trawl,-1", r"line 4: catch_t is -1"),
    ("catch.csv", "2002,hake,trawl,102,0.1", "2002,hake,trawl,102,", r"line 4: log_sd"),
    ("catch.csv", "2002,hake", "2002,hakes", r"line 4.*not a species"),
    ("survey_index.csv", "2002,hake,research,5000", "2002,hake,research,0", r"line 4: .*leave it blank"),
    ("survey_index.csv", "2002,hake", "2020,hake", r"line 4: year 2020 is outside"),
    ("survey_index.csv", "2002,hake,research", "2002,hake,trawl", r"line 4: .*also a fishery"),
    ("age_composition.csv", "hake,trawl,2,0.5", "hake,trawl,2,0.7", r"line 2: .*sum to 1.2"),
    ("age_composition.csv", "hake,trawl,2,0.5,50", "hake,trawl,2,0.5,60", r"line 3: the sample size"),
    ("age_composition.csv", "hake,trawl,2", "hake,pots,2", r"line 3: 'pots' is not a fleet of hake"),
    ("run.toml", PREDATOR, "", r"other_food_t.*has no value"),
    ("run.toml", PREDATOR, PREDATOR + '\nprey = ["eel"]', r"line 7.*'eel' is not a species"),
    ("run.toml", PREDATOR, PREDATOR + '\nfixed = ["size_sd"]', r"not a parameter of the gamma"),
    ("run.toml", PREDATOR, PREDATOR + "\nrho = {hake = 0.5, sprat = 0.5}", r"no share for other food"),
    ("run.toml", HAKE, HAKE + '\nmortality = "fixed"', r"hake.M.*has no value"),
    ("run.toml", HAKE, HAKE + "\nM = [0.1, 0.2]", r"line 4.*Give 3"),
    ("run.toml", HAKE, HAKE + "\nfleets.pots.a50 = 2", r"no fleet 'pots'"),
    ("run.toml", HAKE, HAKE + "\nfleets.research.q = 2", r"below max_q"),
    ("run.toml", HAKE, HAKE + '\nfleets.trawl.selectivity = "non_parametric"', r"full_ages"),
    ("run.toml", PREDATOR, PREDATOR + '\nfixed_rho = ["eel"]', r"fixed_rho.*not among the prey"),
    ("run.toml", PREDATOR, PREDATOR + '\nfixed_rho = ["sprat"]', r"hake.rho.*has no value"),
    ("run.toml", HAKE, "diagnostics.peels = 1\n" + HAKE, r"line 3.*at most 0"),
    ("run.toml", HAKE, "forecast.status_quo_years = 4\n" + HAKE, r"line 3.*only 3 years"),
    ("run.toml", HAKE, "forecast.scenarios.a.fbar.eel = 1\n" + HAKE, r"line 3.*'eel' is not a species"),
    ("run.toml", HAKE, "forecast.scenarios.a.fbar.hake = [1, 2]\n" + HAKE, r"line 3.*has 2 values"),
    ("run.toml", HAKE, "forecast.scenarios.a = {fbar.hake = 1, multiplier.hake = 1}\n" + HAKE, r"also has"),
    ("run.toml", HAKE, "survival_error = true\n" + HAKE, r"line 3.*free recruitment"),
]


@pytest.fixture
def run(tmp_path):
    return write_bay(tmp_path)


@pytest.mark.parametrize(("file", "old", "new", "message"), FAULTS)
def test_a_fault_is_named_with_its_place(run, file, old, new, message):
    edit(run.with_name(file), old, new)
    with pytest.raises(InputError, match=f"{file}.*{message}"):
        read_case(run)


def test_bad_input_exits_with_2_and_writes_nothing(run, shoalfit, tmp_path):
    run.with_name("ration.csv").unlink()
    process = shoalfit("assess", run, "--out", tmp_path / "out", status=2)
    assert "ration.csv: the table does not exist" in process.stderr
    assert not (tmp_path / "out").exists()


def test_gaps_and_spellings(run):
    edit(run.with_name("catch.csv"), "2002,hake,trawl,102,0.1", "2002,Hake,Trawl,0,")
    edit(run.with_name("catch.csv"), "2002,sprat,trawl,102", "2002,sprat,trawl,NA")
    edit(run.with_name("survey_index.csv"), "2003,hake,research,5000,0.3,0.5\n", "")
    edit(run.with_name("diet.csv"), "2001,hake,1,sprat,0.25\n2001,hake,1,other,0.75\n", "")
    case = read_case(run)
    assert [fleet.closed_years for fleet in case.model.fleets[:2]] == [{1}, set()]
    np.testing.assert_equal(case.observed.totals[1:], [[0, np.nan, 5000, 5000], [103, 103, np.nan, 5000]])
    assert case.observed.timing[2, 2] == 0.5
    np.testing.assert_equal(case.observed.diet.shares, [[0, 0.25, 0.75]] * 8)
    assert case.observed.diet.row[:3].tolist() == [1, 2, 0]


def test_a_closed_fishery_cannot_be_scaled_to_a_given_rate(run):
    edit(run.with_name("catch.csv"), "2003,hake,trawl,103", "2003,hake,trawl,0")
    edit(run, HAKE, "forecast = { status_quo_years = 1, scenarios.open.fbar.hake = 0.2 }\n" + HAKE)
    with pytest.raises(InputError, match="hake was not fished in the status quo years"):
        read_case(run)


def test_the_gulf_of_alaska_example_has_its_tables(runs):
    case = read_case(runs / "gulf_of_alaska" / "assessment.toml")
    assert (case.subfolder, case.years) == ("simulated_data", range(1990, 2016))


def test_single_stomachs_and_chosen_years(run):
    diet = pd.read_csv(run.with_name("diet.csv"))
    pd.concat([diet.assign(stomach=name) for name in "ab"]).to_csv(run.with_name("diet.csv"), index=False)
    edit(run.with_name("catch.csv"), "2001,hake", "1980,hake,trawl,1,0.1\n2001,hake")
    edit(run, "[multispecies]", "[multispecies]\nyears = [2001, 2003]")
    case = read_case(run)
    assert case.years == range(2001, 2004)
    assert np.bincount(case.observed.diet.year).tolist() == [6, 6, 6]


def test_gulf_of_alaska_tables_keep_the_catch_and_the_biomass(runs, reference, tmp_path, monkeypatch):
    source, folder = reference / "gulf_of_alaska", runs / "gulf_of_alaska"
    monkeypatch.setattr(sys, "argv", ["prepare.py", str(source), str(tmp_path)])
    runpy.run_path(str(folder / "prepare.py"), run_name="__main__")
    case = read_case(folder / "assessment.toml", tmp_path)
    assert [predator.species for predator in case.model.predators] == [0, 1, 2, None]
    catch = pd.read_csv(source / "catch.csv").query("1990 <= year <= 2015")
    assert case.observed.totals[:, :3].sum() == pytest.approx(catch["catch_t"].sum())
    weights = pd.read_csv(source / "weight_at_age.csv").query("fleet == 'population' and year == 2000")
    fish = weights.merge(pd.read_csv(source / "assessment_numbers.csv")).query("species == 'arrowtooth'")
    pooled = pd.read_csv(tmp_path / "single_species_biomass.csv").query(
        "species == 'arrowtooth' and year == 2000"
    )
    assert pooled["biomass_t"].item() == pytest.approx(fish["number"] @ fish["weight_kg"] / 1000)
