import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
from bay import edit
from small_study import small_study

from assess.multispecies import diet
from assess.multispecies.parameters import layout_of
from assess.multispecies.simulate import observe
from calibrate.errors import InputError
from shoalfit.assessments.multispecies.study import load
from shoalfit.studies.protocol import Key, Results
from shoalfit.studies.report import write_report
from shoalfit.studies.runner import run_fit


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


def test_annual_tables_replace_the_trends(runs, reference, bundled):
    annual = load(runs / "diet_data" / "study.toml", reference / "cod_herring")
    weights = [study.scenarios["OM1"].operating.biology.weight for study in (annual, bundled["diet_data"])]
    roughness = [np.diff(weight[:, 0, 0]).std() for weight in weights]
    assert roughness[0] > 5 * roughness[1]
    np.testing.assert_allclose(weights[0].mean(axis=0), weights[1].mean(axis=0), rtol=1e-5)
    assert (weights[1][-1, :, 5] < 0.8 * weights[1][0, :, 5]).all()


def test_signed_roots_add_no_predation_where_squared_ones_do(bundled):
    scenario, signed = bundled["gulf_of_alaska"].scenarios["SIM1"], draw(bundled["gulf_of_alaska"], "SIM1")
    model, truth = scenario.operating.model, signed.truth
    squared = observe(
        model, signed.values, truth, scenario.sampling._replace(signed_roots=False), np.random.default_rng(5)
    )

    def mean_error_of_roots(observed):
        statistics = diet.root_normal_statistics(model, observed.diet)
        return np.average(statistics.mean_root - np.sqrt(truth.diet), weights=statistics.samples)

    assert abs(mean_error_of_roots(signed.observed)) < 0.001
    # Most true shares are near 0, where the mean of |ε| is 0.05 √(2/π) = 0.04.
    assert 0.025 < mean_error_of_roots(squared) < 0.04
    estimated = [p.label() for p in layout_of(scenario.estimators["EM"].model).parameters]
    assert "rho[cod, eating pollock]" in estimated
    assert "rho[cod, eating cod]" not in estimated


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
