"""Tuning: its parts against mizer's steady-state tools, and its results against a plain step."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import shoalfit as api
from shoalfit.sea.model_source import read_saved_sea
from spectrum import steady_state, tuning
from spectrum.from_tables import end_of_life
from spectrum.model import parts_of
from spectrum.rates import feeding_of
from tests.support.mizer_cases import DATA, OBJECTS, real_model
from tests.support.plain_arrays import PlainArrays

OBSERVED = pd.DataFrame(
    {
        "species": ["Whopper", "Tiddler"],
        "biomass_t": [3e4, 8e4],
        "biomass_cutoff": [100, 5],
        "age_mat": [4, None],
    }
)


def saved_parts(name):
    return parts_of(read_saved_sea(OBJECTS / f"{name}.rds").model())


@pytest.fixture(params=["tools", "tools_diffusion"])
def tools(request):
    """The input of mizer's tools with its rates, and a function that reads one tool's result."""
    parts = saved_parts(f"{request.param}_start")
    body = parts.physiology
    fishing = parts.gears.mortality(parts.gears.saved_effort[parts.gears.gear], 3)
    feeding = feeding_of(body, body.initial_n, body.initial_resource)
    return parts, feeding, fishing, lambda tool: saved_parts(f"{request.param}_{tool}")


def test_the_steady_spectrum_is_mizers(tools):
    parts, feeding, fishing, result = tools
    body = parts.physiology
    cut = replace(body, end=end_of_life(body.grid.w, parts.species_table["w_max"].to_numpy()))
    n = steady_state.spectra_per_recruit(cut, feeding, fishing)
    expected = result("steadySingleSpecies").physiology.initial_n
    np.testing.assert_allclose(n * body.initial_n[:, :1] / n[:, :1], expected, rtol=1e-9)


def test_the_growth_multiplier_recruits_and_rescaling_are_mizers(tools):
    parts, feeding, fishing, result = tools
    body, table = parts.physiology, parts.species_table
    age = -np.log(1 - (table.w_mat / table.w_inf) ** (1 / 3)) / table.k_vb
    factors = steady_state.age_at_maturity(body, feeding.growth, table.w_mat.to_numpy()) / age.to_numpy()
    for field in ("search", "max_intake", "metabolism", "external_encounter"):
        ours = getattr(steady_state.with_growth(body, factors), field)
        np.testing.assert_allclose(ours, getattr(result("matchGrowth").physiology, field), rtol=1e-9)

    required = steady_state.required_recruits(body, feeding, fishing)
    np.testing.assert_allclose(required / 0.4, result("setBevertonHolt").r_max, rtol=1e-9)

    biomass = steady_state.biomass_above(body, body.initial_n, table.biomass_cutoff.to_numpy())
    ours = tuning.rescaled(
        parts, table.biomass_observed.sum() / biomass[table.biomass_observed.notna()].sum()
    )
    theirs = result("calibrateBiomass")
    np.testing.assert_allclose(ours.r_max, theirs.r_max, rtol=1e-9)
    for field in ("search", "initial_n", "initial_resource", "resource_capacity"):
        np.testing.assert_allclose(
            getattr(ours.physiology, field), getattr(theirs.physiology, field), rtol=1e-9
        )


def test_the_balanced_resource_is_mizers(tools):
    body = tools[-1]("steady").physiology
    mortality = feeding_of(body, body.initial_n, body.initial_resource).resource_mortality
    balanced = tuning.with_balanced_resource(replace(body, resource_capacity=None), mortality)
    np.testing.assert_allclose(balanced.resource_capacity, body.resource_capacity, rtol=1e-9)


def assert_steady(model):
    parts = parts_of(model)
    body = parts.physiology
    n, resource, _ = PlainArrays(parts).step(body.initial_n, body.initial_resource, parts.gears.saved_effort)
    grams = body.initial_n * model.w * model.dw
    assert (np.abs(n * model.w * model.dw - grams).sum(axis=1) < 1e-9 * grams.sum(axis=1)).all()
    np.testing.assert_allclose(resource, body.initial_resource, rtol=1e-9)


def observables(model, cutoffs):
    """Biomass above the cut-offs, and age at maturity, from the model's public rates."""
    state = model.initial_state()
    immature = model.w < model.species_table["w_mat"].to_numpy()[:, None]
    ages = [
        (model.dw[bins] / growth[bins]).sum()
        for bins, growth in zip(immature, model.rates(state).growth, strict=True)
    ]
    return (state.n * (model.w >= np.array(cutoffs)[:, None])) @ (model.w * model.dw), np.array(ages)


@pytest.mark.parametrize(
    "name",
    [
        *("after_steady", "ricker", "sheperd", "constant_recruitment", "no_density_dependence"),
        *("logistic_resource", "constant_resource", "kernel_array", "tools_diffusion_start"),
        "predation_diffusion",
    ],
)
def test_any_model_is_tuned_to_an_exact_steady_state(name):
    tuned = api.steady(OBJECTS / f"{name}.rds", observed=OBSERVED)
    assert_steady(tuned.model)
    biomass, ages = observables(tuned.model, [5, 0, 100])
    np.testing.assert_allclose(biomass[[0, 2]], [8e10, 3e10], rtol=1e-9)
    np.testing.assert_allclose(ages[[0, 2]], [-np.log(1 - 0.3 ** (1 / 3)) / 0.8, 4], rtol=1e-9)
    assert tuned.model.settings.recruitment == saved_parts(name).physiology.recruitment
    assert any(warning.startswith("Middler: there is no biomass_observed") for warning in tuned.warnings)


def test_reproduction_levels_are_set_or_kept():
    before = read_saved_sea(OBJECTS / "after_steady.rds").model()
    after = api.steady(
        OBJECTS / "after_steady.rds", observed=OBSERVED, reproduction_level={"tiddler": 0.25}
    ).model
    kept, levels = (
        each.rates(each.initial_state()).recruits / each.species_table["R_max"] for each in (before, after)
    )
    np.testing.assert_allclose(levels, [0.25, *kept[1:]], rtol=1e-9)
    assert_steady(after)
    unlimited = api.steady(OBJECTS / "ricker.rds", observed=OBSERVED, reproduction_level=0).model
    assert unlimited.settings.recruitment == "beverton_holt"
    assert np.isinf(unlimited.species_table["R_max"]).all()
    assert_steady(unlimited)


def test_the_courses_celtic_sea_from_disturbed_observations(reference, tmp_path):
    file, _ = real_model("course_Celtic", reference)
    table = read_saved_sea(file).saved.species
    observed = table[["species"]].assign(
        biomass_observed=table.biomass_observed * 2.0 ** (-1) ** table.index.to_numpy()
    )
    api.steady(file, observed=observed, out=tmp_path)
    model = read_saved_sea(tmp_path / "params.rds").model()
    assert_steady(model)
    biomass, ages = observables(model, table.biomass_cutoff.fillna(0))
    known = observed.biomass_observed.notna()
    np.testing.assert_allclose(biomass[known], observed.biomass_observed[known], rtol=1e-9)
    np.testing.assert_allclose(ages, table.age_mat, rtol=1e-9)


def test_a_model_with_nothing_to_match_keeps_its_own_steady_state():
    case = DATA / "sea_tables/seasonal_effort"
    keys = {"species": case / "species.csv", "no_w": 50}
    tuned = api.steady(model=keys, effort=0.3, match_growth=False).model
    original = api.spectrum.Model(pd.read_csv(case / "species.csv"), settings=api.spectrum.Settings(no_w=50))
    np.testing.assert_allclose(
        tuned.species_table[["erepro", "R_max"]], original.species_table[["erepro", "R_max"]], 1e-6
    )
    np.testing.assert_allclose(
        parts_of(tuned).physiology.resource_capacity, original.initial_state().resource, 1e-6
    )


def test_tables_without_r_max_are_tuned_at_the_scale_of_their_observations():
    species = pd.read_csv(DATA / "sea_tables/observed_columns/species.csv").drop(columns="R_max")
    species["biomass_observed"] = [3.0, 2.0, 0.5]
    tuned = api.steady(model={"species": species, "no_w": 50}, per="m2", effort=0.2, reproduction_level=0.5)
    assert_steady(tuned.model)
    np.testing.assert_allclose(tuned.summary["biomass_g_per_m2"], [3, 2, 0.5], rtol=1e-9)


def test_the_command_writes_a_model_that_stays_where_it_is(shoalfit, tmp_path):
    process = shoalfit("steady", DATA / "sea_tables/observed_columns/model.toml", "--out", tmp_path / "tuned")
    assert "does not use these columns" not in process.stderr
    assert "exact steady state" in (tmp_path / "tuned/report.html").read_text()
    assert pd.read_csv(tmp_path / "tuned/tuning.csv")["biomass_t"].tolist() == pytest.approx([9e4, 5e4, 2e4])
    for model in ("tuned", "tuned/params.rds"):
        run = api.simulate(tmp_path / model, years=10)
        biomass = run.biomass.pivot(index="year", columns="species", values="biomass_t")
        np.testing.assert_allclose(biomass / biomass.iloc[0], 1, rtol=1e-7)
        assert run.catch["catch_t"].min() > 0

    file = tmp_path / "tuned/tuned_model.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | {"format_version": 2}))
    with pytest.raises(api.InputError, match="newer shoalfit"):
        api.simulate(tmp_path / "tuned", years=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observed": OBSERVED.assign(biomass_cutoff=1e5)}, "Tiddler, Whopper: biomass_cutoff is not below"),
        ({"observed": OBSERVED.rename(columns={"biomass_t": "biomass"})}, "unit is not stated"),
        ({"reproduction_level": 1.0}, "less than 1"),
        ({"effort": {"trawl": 1}}, "trawl"),
    ],
)
def test_bad_targets_are_refused(options, message, tmp_path):
    with pytest.raises(api.InputError, match=message):
        api.steady(OBJECTS / "after_steady.rds", out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_species_that_starves_is_named():
    species = pd.read_csv(DATA / "sea_tables/observed_columns/species.csv").assign(ks=[None, 1e3, None])
    with pytest.raises(api.InputError, match=r"Middler: there is no steady state.*metabolism"):
        api.steady(model={"species": species, "no_w": 30}, effort=0)


def test_an_unreadable_observation_stops_only_tuning():
    species = pd.read_csv(DATA / "sea_tables/observed_columns/species.csv")
    model = {"species": species.assign(biomass_observed=["9e10", "about 5e10", ""]), "no_w": 30}
    assert len(api.simulate(model=model, simulate={"effort": 0, "years": 1}).biomass) == 3
    with pytest.raises(api.InputError, match="'about 5e10' is not a number"):
        api.steady(model=model)
