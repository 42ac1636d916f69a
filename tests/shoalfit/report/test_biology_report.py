"""The published moves, the report and a hindcast, with year classes and every kind of observation."""

import copy
import dataclasses

import numpy as np
import pandas as pd
import pytest
import xarray
from sized_sea import SECTIONS, SPECIES, YEARS, SizedSea

import shoalfit
from calibrate.errors import InputError
from calibrate.results.sample import choose_sample, diagnosis_of
from calibrate.results.stored_run import StoredRun
from shoalfit.calibration.fitted_sea import FittedSea
from shoalfit.calibration.reading import read_run
from shoalfit.management.hindcast import withhold
from shoalfit.pages.page import Page
from shoalfit.report import biology
from shoalfit.report.calibration_page import build_report
from shoalfit.report.fit import add_sizes
from shoalfit.report.fit_checks import FitChecks, fit_verdict
from shoalfit.report.parameters import add_parameters
from shoalfit.report.priors import Estimate, distribution, leans_on_bound
from shoalfit.report.year_classes import add_year_classes

PUBLISHED = """
[history_matching]
waves = 2
runs = 60
[sampling]
burn_in = 20
iterations = 30
chains = 2
[[moves]]
kind = "mda"
[[moves]]
kind = "pda"
steps = 3
[[moves]]
kind = "calderhead"
proposals = 4
[[moves]]
kind = "gibbs"
"""


@pytest.fixture(scope="module")
def sea(tmp_path_factory):
    return SizedSea(tmp_path_factory.mktemp("sea"), rest=PUBLISHED)


@pytest.fixture(scope="module")
def run(sea):
    shoalfit.calibrate(sea.run_file, out=sea.folder / "out", backend="serial")
    return StoredRun(sea.folder / "out")


@pytest.fixture(scope="module")
def sample(run):
    return choose_sample(diagnosis_of(run), 100)


@pytest.fixture(scope="module")
def page(run):
    return build_report(run)


def test_the_published_moves_move_every_parameter_and_store_the_errors_of_where_they_end(sea, run):
    posterior, draws = read_run(sea.run_file).posterior, run.draws()
    warm_up, space = run.draws(warm_up=True), posterior.space
    for name, is_free in space.split(space.priors.free).items():
        path = np.concatenate([warm_up.posterior[name], draws.posterior[name]], axis=1)
        assert (np.ptp(path, axis=1).max(axis=0) > 0)[is_free].all(), name
    x = space.with_values(np.zeros(space.size), {name: draws.posterior[name][1, -1] for name in space.slices})
    np.testing.assert_allclose(
        draws.sample_stats["residual"][1, -1], posterior.evaluate(x, None).errors, atol=1e-5
    )
    assert (draws.sample_stats["lp"][:, -1] > warm_up.sample_stats["lp"][:, 0]).all()


def test_every_source_and_parameter_has_its_figure_and_every_series_its_checks(run, page):
    parameters = "growth", "reproduction_level", "erepro", "recruitment_deviation_variance"
    assert page.figures.keys() >= {
        *(f"fit_{name}" for name in SECTIONS),
        *(f"prior_{name}" for name in (*parameters, "catchability_of_small")),
        "recruitment",
        "recruitment_deviation",
    }
    checks = page.tables["predictive_checks"]
    assert len(checks) == 3 * len(SECTIONS) and checks[["p_bias", "p_spread"]].notna().all(axis=None)
    assert fit_verdict(run, diagnosis_of(run)).headline in page.verdict_lines()


def test_no_page_holds_growth_to_k_vb_where_it_was_fitted_to_ages(sea, run, sample, monkeypatch):
    monkeypatch.setattr(biology, "GROWTH_FACTOR", 1.0)  # so that every curve is missed
    mortality = shoalfit.open(sea.folder / "out").mortality(draws=2, backend="serial")
    assert "k_vb" not in str(mortality)

    without_ages = FittedSea({**run.inputs, "observations": {}})
    for fitted, is_warned in [(FittedSea(run.inputs), False), (without_ages, True)]:
        page = Page("")
        biology.add_growth_verdict(page, fitted, *biology.best_state(fitted, sample))
        assert any("k_vb" in line for line in page.verdict_lines()) == is_warned


def test_each_series_is_shown_in_its_own_unit(sea, page):
    table = page.tables["fit"].set_index(["source", "species", "year"]).sort_index()
    for source, column, header in [
        ("stock", "observed_t", "biomass_t"),
        ("small", "observed_numbers", "number"),
        ("rates", "observed_per_year", "f"),
    ]:
        written = pd.read_csv(sea.folder / f"{source}.csv").set_index(["species", "year"]).sort_index()
        np.testing.assert_allclose(table.loc[source, column], written[header])
        assert table.loc[source].filter(like="observed").notna().sum(axis=1).eq(1).all()
    assert page.figures["fit_small"].get_supylabel() == "Catch (numbers)"
    assert page.figures["fit_small"].axes[2].get_title("left") == "Cod, under 30 cm"


def test_the_figures_of_sizes_show_what_the_model_predicts(sea, run, sample):
    """With the truth's errors in every draw, they must show the values without noise."""
    posterior, page = read_run(sea.run_file).posterior, Page("")
    errors = np.tile(posterior.evaluate(sea.true_x(posterior), None).errors, (len(sample), 1))
    sample = dataclasses.replace(sample, values=sample.values | {"residual": errors})
    add_sizes(page, FitChecks(run.inputs, run.layout, sample), sample)
    for source, column in (("ages", "age"), ("weights", "weight_g"), ("lengths", "share")):
        cod = page.tables[f"fit_{source}"].query("species == 'Cod'")
        expected = cod[column] * np.exp(-np.array(sea.noise[source, "Cod"]))
        if source == "lengths":
            expected = expected / expected.groupby(cod["year"].to_numpy()).transform("sum")
        np.testing.assert_allclose(cod[f"modelled_{column}_median"], expected, rtol=1e-6)


def test_assessed_recruits_are_moved_back_to_their_year_of_birth(run, sample):
    run, page = copy.copy(run), Page("")
    recruits = np.median(sample.values["recruitment"][:, :, 2], axis=0)
    run.assessments = [
        {
            "year": year + 1,
            "species": "Cod",
            "stock": "north",
            "recruitment": each / 1e5,
            "recruitment_age": 1,
        }
        for year, each in zip(YEARS, recruits, strict=True)
    ]
    add_year_classes(page, run, sample)
    table = page.tables["year_classes"].set_index(["compared_with", "species"])
    assert table.loc[("north", "Cod"), "correlation_of_logs"] == pytest.approx(1)
    assert table.loc["small"].index.tolist() == SPECIES
    assert page.tables["recruitment_deviation"]["year"].min() == 2009


def test_the_report_names_what_the_data_did_not_settle(run, sample, tmp_path, undrawn):
    rng, count = np.random.default_rng(0), 1000
    values = {name: np.repeat(each[:1], count, axis=0) for name, each in sample.values.items()}
    values["growth"] = rng.lognormal([0, 0, 1.2], [0.3, 0.05, 0.05], (count, 3))
    values["erepro"] = rng.uniform(0, [0.5, 2, 1], (count, 3))
    values["recruitment_deviation_variance"][:] = 0.25 * (1 - 0.3**2)
    values["recruitment_deviation"][:, -2:, 1] = rng.normal(0, 0.5, (count, 2))
    values["fishing_rate"][:] = 0.5
    values["fishing_rate"][:, 3, 0] = 3 - rng.exponential(0.1, count)
    run, page = copy.copy(run), Page("")
    run.inputs = copy.deepcopy(run.inputs)
    run.inputs["priors"]["fishing_rate"]["Sprat"] = {"uniform": [0, 3]}
    add_parameters(page, run, dataclasses.replace(sample, values=values))
    html, verdicts = page.save(tmp_path).read_text(), "\n".join(page.verdict_lines())
    assert "<li>growth: Sprat.</li>" in html
    assert "<li>recruitment_deviation: Whiting (2019-2020).</li>" in html
    assert "lean on a bound of their prior.\n  - fishing_rate: Sprat (2014)." in verdicts
    assert "  - growth: Cod." in verdicts.split("far outside their prior")[1]
    assert "erepro, passes 1 for 1 species.\n  - Whiting (median" in verdicts


@pytest.mark.parametrize(
    "prior",
    [
        {"uniform": [1, 3]},
        {"normal": [2, 3]},
        {"log_normal": [2, 2]},
        {"logit_normal": [0.9, 1]},
        {"inverse_gamma": [2, 1]},
    ],
)
def test_draws_from_any_prior_are_uninformed_and_a_narrower_part_of_it_is_not(prior):
    shares = (np.arange(1000) + 0.5) / 1000
    whole = Estimate("Cod", distribution(prior).ppf(shares), prior)
    assert whole.against_prior() == pytest.approx((1, 0), abs=0.01)
    assert whole.is_uninformed and not whole.conflicts and not leans_on_bound(whole.draws, prior)
    assert not Estimate("Cod", distribution(prior).ppf(0.25 + shares / 2), prior).is_uninformed
    grid = distribution(prior).ppf(np.linspace(0.2, 0.7, 500))
    assert np.trapezoid(distribution(prior).pdf(grid), grid) == pytest.approx(0.5, abs=1e-3)


def test_neither_a_small_rate_nor_a_narrow_posterior_near_a_bound_leans_on_it():
    rng = np.random.default_rng(0)
    assert not leans_on_bound(rng.exponential(0.01, 500), {"uniform": [0, 1.5]})
    assert not leans_on_bound(rng.normal(48.5, 0.1, 500), {"uniform": [0, 50]})
    assert leans_on_bound(10 + rng.exponential(0.3, 500), {"uniform": [10, 30]})


def test_a_hindcast_keeps_the_sizes_of_its_last_years_out_of_the_fit(sea):
    problem = read_run(sea.run_file)
    cut = withhold(problem, sea.run_file, 2, [])
    assert list(cut.inputs["withheld"]) == ["survey", "small", "large", "stock", "spawners"]
    observations = cut.posterior.observations
    late = {observations.names[source] for source in observations.source[observations.year >= 8]}
    assert late == {"commercial", "landed", "rates"}
    with pytest.raises(InputError, match="ages is not a series by year"):
        withhold(problem, sea.run_file, 2, ["ages"])


def test_a_hindcast_scores_numbers_beside_tonnes(sea, tmp_path, undrawn):
    options = {"years": 2, "iterations": 24, "chains": 1, "backend": "serial"}
    shoalfit.hindcast(sea.run_file, out=tmp_path, **options)
    rows = pd.read_csv(tmp_path / "hindcast/tables/predictions.csv").set_index("source")
    small = pd.read_csv(sea.folder / "small.csv").query("year > 2018")
    np.testing.assert_allclose(sorted(rows.loc["small", "observed_numbers"]), sorted(small["number"]))
    assert rows.loc["small", "observed_t"].isna().all() and rows.loc["stock", "observed_t"].notna().all()
    assert np.isfinite(rows["crps"]).all()


def test_the_stored_series_say_which_are_not_in_tonnes(run):
    observed = xarray.load_dataset(run.folder.posterior, group="observed_data")["observed"]
    units = dict(each.split(": ") for each in observed.attrs["units"].split("; "))
    assert [units[name] for name in ("commercial", "stock", "small", "rates")] == [
        "t",
        "t",
        "numbers",
        "1/year",
    ]
    rates = xarray.load_dataset(run.folder.posterior, group="posterior")["fishing_rate"]
    assert rates.attrs["units"] == "1/year"
