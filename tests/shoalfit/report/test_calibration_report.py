import base64
import copy
import dataclasses
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray
from tutorial_run import run_command

from calibrate.errors import InputError
from calibrate.results.sample import choose_sample, diagnosis_of
from calibrate.results.stored_run import StoredRun
from shoalfit.calibration.fitted_sea import FittedSea
from shoalfit.pages.page import Page
from shoalfit.report import biology
from shoalfit.report.estimates import add_estimates

FIGURES = {
    *("fit_commercial", "fit_survey", "fishing_rate", "ssb", "variances", "random_walk_variances"),
    "recruitment",
    *("prior_ln_kappa", "prior_ln_r_max", "prior_spin_up_rate", "log_density", "traces", "ranks"),
    *("waves", "wave_errors", "residuals", "residual_autocorrelation", "predictive_positions"),
    *("size_spectra", "growth_curves", "feeding_level", "diet"),
}


@pytest.fixture(scope="module")
def run(tutorial):
    return StoredRun(tutorial / "fit")


@pytest.fixture(scope="module")
def diagnosis(run):
    return diagnosis_of(run)


def test_the_tutorial_ends_in_a_page_that_needs_no_other_file(tutorial):
    html, figures = (tutorial / "fit/report.html").read_text(), tutorial / "fit/figures"
    assert {file.name for file in figures.iterdir()} == {f"{n}.{e}" for n in FIGURES for e in ("png", "pdf")}
    embedded = {base64.b64decode(each.split(",")[1]) for each in re.findall(r'src="([^"]*)"', html)}
    assert embedded == {file.read_bytes() for file in figures.glob("*.png")}
    for link in re.findall(r'href="([^"#]+)"', html):
        assert (tutorial / "fit" / link).is_file()
    verdicts = re.findall(r'class="verdict (\w+)"><strong>([^<]*)', html)
    assert verdicts[0] == ("bad", "The chains have not converged. Do not use these results in advice.")
    assert "model" in verdicts[1][1]
    assert ("good", "The steady state agrees with a 300-year spin-up.") in verdicts


def test_tables_hold_the_quantiles_of_the_posterior_file_and_lie_near_the_truth(tutorial):
    posterior = xarray.load_dataset(tutorial / "fit/posterior.nc", group="posterior")
    table = pd.read_csv(tutorial / "fit/tables/estimates_by_year.csv").set_index(["year", "species"])
    expected = posterior["ssb"].quantile(0.9, ["chain", "draw"]).to_series()
    np.testing.assert_allclose(table["ssb_t_q90"], expected[table.index], rtol=1e-6)
    truth = pd.read_csv(tutorial / "truth.csv").query("variable == 'ssb'").set_index(["year", "species"])
    assert np.abs(np.log(table["ssb_t_median"] / truth["value"])).max() < 0.4

    fit = pd.read_csv(tutorial / "fit/tables/fit.csv").set_index(["year", "source", "species"])
    catches = pd.read_csv(tutorial / "catches.csv").set_index(["year", "gear", "species"])["catch_t"]
    np.testing.assert_allclose(fit["observed_t"], catches[fit.index])
    expected = posterior["fitted"].median(["chain", "draw"]).to_series()
    np.testing.assert_allclose(fit["modelled_t_median"], expected[fit.index], rtol=1e-6)


def test_running_a_draw_again_gives_what_the_sampler_stored(run, diagnosis):
    sea, draw = FittedSea(run.inputs), choose_sample(diagnosis, 3).draw(2)
    history = sea.history(sea.model(draw), draw)
    np.testing.assert_allclose(history.ssb / 1e6, draw["ssb"], rtol=1e-5)
    np.testing.assert_allclose(history.catch / 1e6, draw["fitted"], rtol=1e-5)


def test_a_draw_of_recruitment_is_run_again_from_its_recruitment(run, diagnosis, monkeypatch):
    sea, draw = FittedSea(run.inputs), choose_sample(diagnosis, 1).draw(0)
    model = sea.model(draw)
    draw["ln_recruitment"] = np.log(model.rates(sea.history(model, draw).states[0]).recruits)
    monkeypatch.setattr("spectrum.Model.spin_up", None)  # which would search from R_max
    priors = {name.replace("r_max", "recruitment"): prior for name, prior in run.inputs["priors"].items()}
    sea = FittedSea(run.inputs | {"abundance": "ln_recruitment", "priors": priors})
    history = sea.history(model, {name: draw[name] for name in sea.parameters})
    np.testing.assert_allclose(history.ssb / 1e6, draw["ssb"], rtol=1e-5)


def test_a_sample_takes_equally_from_each_chain_and_only_the_end_of_a_burn_in(diagnosis):
    density = diagnosis.draws.sample_stats["lp"]
    chosen = choose_sample(diagnosis, 10).values["lp"]
    assert np.isin(chosen[:5], density[0]).all() and np.isin(chosen[5:], density[1]).all()
    late = choose_sample(dataclasses.replace(diagnosis, in_burn_in=True), 10_000)
    np.testing.assert_array_equal(late.values["lp"], density[:, density.shape[1] // 2 :].ravel())


def test_a_spin_up_that_is_too_short_is_reported(run, diagnosis, tmp_path):
    sea = FittedSea(run.inputs | {"model": run.inputs["model"] | {"spin_up": 5}})
    page = Page("", tmp_path)
    biology.add_spin_up_check(page, sea, choose_sample(diagnosis, 2))
    assert page.summary()[0].endswith("from a 300-year spin-up in 2 of 2 draws.")


def test_a_stable_state_that_takes_too_long_to_reach_is_told_from_a_cycle(
    run, diagnosis, tmp_path, monkeypatch
):
    monkeypatch.setattr(biology, "LITERAL_YEARS", 5)
    page = Page("", tmp_path)
    biology.add_spin_up_check(page, FittedSea(run.inputs), choose_sample(diagnosis, 2))
    assert "Their steady states are stable" in page.summary()[-2]


def test_only_the_ssb_of_another_area_gets_a_second_axis(run, diagnosis, tmp_path, monkeypatch):
    run, figures = copy.copy(run), {}
    run.assessments = [
        {"year": year, "species": species, "stock": species, "ssb_t": ssb, "f": 0.3, "same_area": same}
        for species, ssb, same in (("Cod", 1e9, False), ("Sprat", 5e6, True))
        for year in (2015, 2016)
    ]
    monkeypatch.setattr(Page, "figure", lambda page, name, figure, caption: figures.update({name: figure}))
    add_estimates(Page("", tmp_path), run, choose_sample(diagnosis, 20))
    assert len(figures["fishing_rate"].axes) == 3
    sprat, _, cod, second = figures["ssb"].axes
    assert sprat.get_ylim()[1] > 5e6 and second.get_ylim()[1] > 1e9 > 10 * cod.get_ylim()[1]
    assert second.get_position().bounds == cod.get_position().bounds


def test_the_posterior_file_alone_is_enough(tutorial, tmp_path, undrawn):
    shutil.copy(tutorial / "fit/posterior.nc", tmp_path)
    run_command("report", tmp_path)
    for name in ("fit", "parameters", "predictive_checks", "spin_up_check"):
        table = f"tables/{name}.csv"
        assert (tmp_path / table).read_bytes() == (tutorial / "fit" / table).read_bytes()


def test_a_folder_without_a_run_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds no calibration"):
        run_command("report", tmp_path)
    assert not list(tmp_path.iterdir())
