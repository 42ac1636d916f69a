import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from stock_folders import SIMULATED, edit, fitted_stock

from calibrate.errors import InputError
from shoalfit.api.study_kinds import load_study
from shoalfit.studies.protocol import Key, Outcome, Results
from shoalfit.studies.report import write_report
from shoalfit.studies.runner import plan, run_fit


@pytest.fixture(scope="module")
def study(runs):
    return load_study(runs / "misreporting/study.toml")


def test_the_bundled_figures_are_the_fit_to_the_papers_data(study, reference, tmp_path):
    folder = reference / "sam/nscod_perretti"
    (tmp_path / "study.toml").write_text(f'kind = "single_species"\n[operating_model]\nstock = "{folder}"\n')
    fitted, bundled = load_study(tmp_path / "study.toml").operating, study.operating
    assert bundled.process.effects == pytest.approx(fitted.process.effects, abs=1e-5)
    np.testing.assert_allclose(bundled.first_f.log_se, fitted.first_f.log_se, rtol=1e-3)
    np.testing.assert_allclose(
        bundled.stock.biology.maturity[0], fitted.stock.biology.maturity.mean(0), rtol=1e-3
    )
    for ours, theirs in zip(bundled.stock.fleets, fitted.stock.fleets, strict=True):
        np.testing.assert_array_equal(ours.values > 0, theirs.values > 0)
        assert ours.timing == theirs.timing


@pytest.mark.parametrize(
    ("population", "same_f", "same_numbers"),
    [("simulated", False, False), ("fitted_f", True, False), ("fitted", True, True)],
)
def test_a_self_test_can_keep_parts_of_the_fit(tmp_path, population, same_f, same_numbers):
    text = f'kind = "single_species"\n[operating_model]\nstock = "{SIMULATED}"\npopulation = "{population}"'
    (tmp_path / "study.toml").write_text(text)
    drawn = (
        load_study(tmp_path / "study.toml").simulate("self_test", np.random.default_rng(0)).truth.population
    )
    assert np.allclose(drawn.f, fitted_stock().f.value) == same_f
    assert np.allclose(drawn.numbers, fitted_stock().numbers.value) == same_numbers


def test_data_substitutes_annual_tables(runs, reference):
    annual = load_study(runs / "misreporting/study.toml", reference / "sam/nscod_published")
    assert annual.operating.stock.biology.maturity.shape == (52, 6)
    assert annual.operating.stock.biology.maturity[:, 2].std() > 0.05
    with pytest.raises(InputError, match="ages 1 to 7"):
        load_study(runs / "misreporting/study.toml", SIMULATED)


def test_each_scenario_misreports_as_the_paper_did(study):
    rng = np.random.default_rng(0)
    scales = {
        name: np.array([study.simulate(name, rng).truth.scale for _ in range(40)]) for name in study.design
    }
    assert all((scale[:, :-10] == 1).all() for scale in scales.values())
    assert (scales["none"] == 1).all()
    fixed, uniform, walk = (scales[name][:, -10:] for name in ("fixed", "uniform", "random_walk"))
    assert (fixed == fixed[:, :1, :1]).all() and 1.5 < fixed.min() < 3 and 8 < fixed.max() < 10
    assert uniform.std(axis=(1, 2)).mean() == pytest.approx(8.5 / 12**0.5, rel=0.05)
    assert np.log(walk[:, 0]).mean() == pytest.approx(1, abs=0.04)
    assert np.diff(np.log(walk), axis=1).std() == pytest.approx(0.2, rel=0.05)


def test_the_report_drops_a_data_set_that_any_model_failed_on(study, tmp_path):
    outcomes = {key: run_fit((study, 1), key) for key in plan(study, 3, ["fixed"])}
    outcomes[Key(1, "fixed", "none")] = Outcome(False, "It broke.")
    write_report(study, 1, Results(outcomes), tmp_path)
    assert pd.read_csv(tmp_path / "tables/data_sets.csv").to_numpy().tolist() == [["fixed", 3, 2]]
    assert "It broke." in pd.read_csv(tmp_path / "tables/failures.csv")["reason"].tolist()
    errors = pd.read_csv(tmp_path / "tables/error_misreported_years.csv").set_index(["quantity", "model"])[
        "estimate"
    ]
    kept = [outcomes[Key(replicate, "fixed", "fixed")].values["absolute_f"][-10:] for replicate in (0, 2)]
    assert errors["F", "fixed"] == pytest.approx(100 * np.mean(kept))
    assert errors["Catch", "none"] > 50 > errors["Catch", "fixed"]
    assert pd.read_csv(tmp_path / "tables/mohn_rho.csv")["estimate"].notna().all()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('kind = "single_species"', 'kind = "other"', r"line 3, key 'kind'"),
        ("years = [2005, 2014]", "years = [2005, 2020]", r"line 13, key 'misreporting.years'"),
        ("logSdLogFsta = [", "logSdLogFsta = [0, ", r"the model has no logSdLogFsta\[1\]"),
        ("maturity = [", "maturity = [0, ", "7 values for 6 ages"),
        ("peels = 7", "peels = 50", "at most 47"),
    ],
)
def test_a_mistake_in_the_study_file_is_named(runs, tmp_path, old, new, message):
    path = Path(shutil.copytree(runs / "misreporting", tmp_path / "case")) / "study.toml"
    edit(path, old, new)
    with pytest.raises(InputError, match=message):
        load_study(path)
