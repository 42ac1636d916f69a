import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
from bay import edit

from assess.multispecies.parameters import layout_of
from calibrate.errors import InputError
from shoalfit.assessments.multispecies.study import load
from shoalfit.studies.protocol import Key, Results
from shoalfit.studies.report import write_report
from shoalfit.studies.runner import run_fit

# The options that have no reference values, in one model.
STUDY = """
kind = "multispecies"
unfished_biomass = true
models.same = {}
scenarios.exact = { start = "data", sampling.noise = [], sampling.hold_out_years = 1 }
scenarios.noisy = {}

[operating_model]
years = [1, 8]
size_preference = "lognormal"
other_food = "constant"
diet = { likelihood = "root_normal", by_prey_age = true, sd = 0.005 }
projection = { years = 50, grid = ["sprat"] }

[operating_model.species.hake]
M = 0.25
first_year_numbers = [5e5, 2e5, 1.5e5, 8e4, 5e4, 6e4]
recruits = [3e5, 7e5, 4e5, 9e5, 2e5, 5e5, 6e5]
fleets.trawl = { a50 = 2.5, gamma = 0.6, f = [0.1, 0.2, 0.5, 0.7, 0.6, 0.3, 0.2, 0.2] }

[operating_model.species.hake.fleets.research]
selectivity = "double_logistic"
a50 = 1.5
gamma = 0.5
a50_descending = 4.6
gamma_descending = 0.7
q = 0.3

[operating_model.species.sprat]
mortality = "by_age"
M = [0.6, 0.45, 0.35, 0.4]
first_year_numbers = [5e7, 2e7, 1e7, 8e6]
recruits = [6e7, 3e7, 8e7, 4e7, 5e7, 9e7, 3e7]
fleets.seine = { a50 = 1.8, gamma = 0.4, f = [0.5, 0.4, 0.1, 0.1, 0.3, 0.6, 0.4, 0.2] }
fleets.acoustic = { a50 = 1.2, gamma = 0.5, q = 0.8, fixed = ["q"] }

[operating_model.predators.hake]
other_food_t = 2000
rho = { hake = 0.2, sprat = 0.7 }
size_mean = 3.2
size_sd = 1.1

[operating_model.predators.seal]
prey = ["hake"]
other_food_t = 2000
rho.hake = 0.5
size_mean = 4.5
size_sd = 1.0
"""


def small_study(folder):
    sizes = [("hake", a, 0.08 * a**2) for a in range(1, 7)] + [("sprat", a, 0.008 * a) for a in range(1, 5)]
    files = {
        "biology": ["species,age,weight_kg,maturity", *(f"{s},{a},{w},{min(a / 3, 1)}" for s, a, w in sizes)],
        "ration": [
            "species,age,ration_kg_per_year",
            *(f"{s},{a},{3 * w}" for s, a, w in sizes),
            "seal,1,900",
        ],
        "external_predators": ["species,age,numbers,weight_kg", "seal,1,200,70"],
        "fleets": [
            "species,fleet,kind,log_sd,sample_size,year_fraction",
            "hake,research,survey_numbers,0.05,2000,0.4",
            "hake,trawl,fishery,0.02,2000,",
            "sprat,seine,fishery,0.02,2000,",
            "sprat,acoustic,survey_biomass,0.05,2000,0.7",
        ],
    }
    for name, lines in files.items():
        (folder / f"{name}.csv").write_text("\n".join(lines))
    (folder / "study.toml").write_text(STUDY)
    return load(folder / "study.toml")


def test_exact_data_give_back_the_truth_and_noisy_data_a_report(tmp_path):
    study = pickle.loads(pickle.dumps(small_study(tmp_path)))
    keys = [Key(0, "exact", "same"), *(Key(replicate, "noisy", "same") for replicate in range(8))]
    outcomes = {key: run_fit((study, 1), key) for key in keys}
    exact = outcomes[keys[0]]
    assert exact.converged, exact.message
    for name in ("ssb", "recruitment", "F", "P", "M", "q", "B0", "held_out_index"):
        assert np.nanmax(np.abs(exact.values[name])) < 1e-6, name

    write_report(study, 1, Results(outcomes), tmp_path / "out")
    bias = pd.read_csv(tmp_path / "out" / "tables" / "bias.csv")
    row = bias.query("scenario == 'noisy' and quantity == 'ssb' and of == 'sprat'").iloc[-1]
    errors = [100 * np.median(outcomes[key].values["ssb"][:, 1]) for key in keys[1:]]
    assert (row["replicates"], row["estimate"]) == (8, pytest.approx(np.median(errors)))
    assert -15 < row["low"] < row["high"] < 15
    assert len(pd.read_csv(tmp_path / "out" / "tables" / "fishing_grid.csv")) == 2 * 21


@pytest.fixture(scope="module")
def bundled(runs):
    return {name: load(runs / name / "study.toml") for name in ("diet_data", "cod_herring", "gulf_of_alaska")}


def draw(study, scenario):
    return study.simulate(scenario, np.random.default_rng(5))


def test_diet_scenarios_sample_what_they_say(bundled):
    study = bundled["diet_data"]
    assert {study.replicates for study in bundled.values()} == {1000}
    assert len(layout_of(study.scenarios["OM1"].estimators["EM2"].model).parameters) == 201
    stomachs = {name: draw(study, name).observed.diet for name in ("OM1", "OM2", "OM5", "OM6", "OM7")}
    assert (len(stomachs["OM1"].year), len(stomachs["OM2"].year)) == (42 * 500, 42 * 50)
    assert (stomachs["OM5"].year.min(), stomachs["OM6"].row.min(), stomachs["OM7"].row.max()) == (21, 4, 5)
    # Trijoulet et al. (2019) give the share of other food as 60%, and as 80% in OM4.
    assert draw(study, "OM1").truth.diet[..., -1].mean() == pytest.approx(0.6, abs=0.02)
    assert draw(study, "OM4").truth.diet[..., -1].mean() == pytest.approx(0.8, abs=0.02)
    assert np.ptp(draw(study, "random_f").values["f"]) > 0.7


def test_held_out_years_lose_only_their_surveys(bundled):
    observed = draw(bundled["cod_herring"], "hold_out").observed
    missing = np.zeros((42, 4), dtype=bool)
    missing[-5:, 2:] = True
    np.testing.assert_equal(np.isnan(observed.totals), missing)
    np.testing.assert_equal(observed.sample_size == 0, missing)


def test_gulf_scenarios_thin_the_diet_and_hide_the_extra_noise(bundled):
    study = bundled["gulf_of_alaska"]
    nominal, noisier, thinned = (draw(study, name) for name in ("SIM1", "SIM4", "SIM3"))
    errors = [np.log(data.observed.totals / data.truth.totals) for data in (nominal, noisier)]
    np.testing.assert_allclose(errors[1], np.sqrt(2) * errors[0])
    np.testing.assert_equal(noisier.observed.log_sd, nominal.observed.log_sd)
    seen, early = ~np.isnan(thinned.observed.diet.shares), thinned.observed.diet.year < 9
    assert (seen[early].mean(), seen[~early].mean()) == pytest.approx((0.05, 0.5), abs=0.01)


def test_annual_tables_replace_the_averages(runs, reference, bundled):
    annual = load(runs / "diet_data" / "study.toml", reference / "cod_herring")
    weights = [study.scenarios["OM1"].operating.biology.weight for study in (annual, bundled["diet_data"])]
    assert weights[0][:, 0, 0].std() > 0.01
    np.testing.assert_allclose(weights[0].mean(axis=0), weights[1][0], rtol=1e-5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('models = ["EM3"]', 'models = ["EM9"]', r"five_year_blocks.models.*no \[models.EM9\]"),
        ("M = 0.35\n", "", r"no value for M\[herring\]"),
        ("diet_years = [22, 42]", "diet_years = [50, 60]", r"OM5.sampling.diet_years.*no stomach"),
        ("predators.cod.kappa", "predators.ling.kappa", r"ling.*not in the operating model"),
    ],
)
def test_a_faulty_study_is_refused(runs, tmp_path, old, new, message):
    path = shutil.copytree(runs / "diet_data", tmp_path / "study") / "study.toml"
    edit(path, old, new)
    with pytest.raises(InputError, match=message):
        load(path)
