"""Each feature of a saved model, given as tables instead, against mizer's run of the saved model."""

import json

import numpy as np
import pandas as pd
import pytest

from calibrate.errors import InputError
from shoalfit.sea.model_section import ModelSection
from shoalfit.sea.model_source import read_saved_sea
from shoalfit.sea.sea_tables import SeaTables, read_sea
from shoalfit.tables.r_parsing import read_r_objects
from spectrum.model import parts_of
from tests.support.mizer_cases import BIOMASS_T, OBJECTS

SETTINGS = {
    "ricker": {"recruitment": "RickerRDD"},
    "sheperd": {"recruitment": "shepherd"},
    "constant_recruitment": {"recruitment": "constant"},
    "logistic_resource": {"resource_dynamics": "resource_logistic"},
    "constant_resource": {"resource_dynamics": "constant"},
    "predation_diffusion": {"use_predation_diffusion": True},
    "both_diffusions_egg_sizes": {"use_predation_diffusion": True},
    "box_kernel": {},
    "power_law_kernel": {},
    "truncated_lognormal": {},
    "min_w_pp": {"min_w_pp": 1e-9},
}


def given_table(name):
    path = OBJECTS / f"{name}.rds"
    return read_r_objects(path.read_bytes(), path)[""].attribute("given_species_params").frame()


def from_tables(folder, keys, **tables):
    for key, table in tables.items():
        table.to_csv(folder / f"{key}.csv", index=False)
    sea = read_sea(ModelSection(**{"no_w": 50, **keys, **{key: folder / f"{key}.csv" for key in tables}}))
    return SeaTables.from_dict(json.loads(json.dumps(sea.to_dict(), allow_nan=False))).model()


def assert_runs_as(model, name):
    saved = read_saved_sea(OBJECTS / f"{name}.rds")
    run = model.project(saved.model().initial_state(), [list(saved.saved_effort.values())] * 4)
    np.testing.assert_allclose(run.biomass / 1e6, BIOMASS_T[name], rtol=1e-6)


def by_size(name, *slots):
    saved = read_saved_sea(OBJECTS / f"{name}.rds").saved
    w = saved.arrays["w_full"][-50:]
    places = {"species": np.repeat(saved.species["species"].to_numpy(), w.size), "w": np.tile(w, 3)}
    return pd.DataFrame(places | {slot: saved.arrays[slot].ravel() for slot in slots})


@pytest.mark.parametrize("name", SETTINGS)
def test_columns_and_settings(name, tmp_path):
    assert_runs_as(from_tables(tmp_path, SETTINGS[name], species=given_table(name)), name)


def test_a_wider_grid(tmp_path):
    w = read_saved_sea(OBJECTS / "wider_grid.rds").model().w
    model = from_tables(tmp_path, {"min_w": w[0], "max_w": w[-1]}, species=given_table("wider_grid"))
    assert_runs_as(model, "wider_grid")


@pytest.mark.parametrize(
    ("name", "slot"),
    [
        ("ext_mort", "mu_b"),
        ("ext_encounter", "ext_encounter"),
        ("diffusion", "ext_diffusion"),
        ("step_maturity", "maturity"),
    ],
)
def test_rates_by_size(name, slot, tmp_path):
    assert_runs_as(
        from_tables(tmp_path, {}, species=given_table(name), rates_by_size=by_size(name, slot)), name
    )


def test_a_resource_by_size(tmp_path):
    saved = read_saved_sea(OBJECTS / "after_steady.rds").saved
    resource = pd.DataFrame({"w": saved.arrays["w_full"], "resource_capacity": saved.arrays["cc_pp"]})
    assert_runs_as(
        from_tables(tmp_path, {}, species=saved.species, resource_by_size=resource), "after_steady"
    )


def test_a_kernel_by_ratio(tmp_path):
    saved = read_saved_sea(OBJECTS / "power_law_kernel.rds")
    body = parts_of(saved.model()).physiology
    ratios = body.grid.w_full / body.grid.w_full[0]
    kernel = pd.DataFrame(
        {"species": np.repeat(saved.species_names, ratios.size), "ppmr": np.tile(ratios, 3)}
    ).assign(preference=body.kernel.ravel())
    species = saved.saved.species.drop(columns="pred_kernel_type")
    assert_runs_as(from_tables(tmp_path, {}, species=species, feeding_kernel=kernel), "power_law_kernel")


def test_two_sizes_give_a_power_law_and_other_species_keep_their_own(tmp_path):
    species = given_table("saved_state")
    rates = pd.DataFrame({"species": "Middler", "w": [1e-4, 1e4], "mu_b": [10.0, 0.1]})
    ours = parts_of(from_tables(tmp_path, {}, species=species, rates_by_size=rates)).physiology
    formula = species.assign(z0=[np.nan, 0, np.nan], z_ext=[0, 1, 0], d=-0.25)
    expected = parts_of(from_tables(tmp_path, {}, species=formula)).physiology
    np.testing.assert_allclose(
        ours.background_mortality[ours.alive], expected.background_mortality[ours.alive]
    )


def test_columns_without_effect_are_not_stored(tmp_path):
    """A stored run must resume although its table has such columns."""
    species = given_table("saved_state")
    stored = []
    for table in (
        species,
        species.assign(z_ext=0, d=-0.3, E_ext=0, pred_kernel_type="lognormal", ppmr_min=2),
    ):
        table.to_csv(tmp_path / "species.csv", index=False)
        stored.append(read_sea(ModelSection(species=tmp_path / "species.csv")).to_dict())
    assert stored[0] == stored[1]
    assert list(stored[0]) == ["species", "interaction", "gears", "selectivity", "settings", "spin_up"]
    assert len(stored[0]["settings"]) == 8


@pytest.mark.parametrize(
    ("keys", "rates", "message"),
    [
        ({"recruitment": "ricker"}, None, "ricker recruitment needs ricker_b"),
        ({"max_w": 100}, None, "above the setting max_w"),
        ({}, {"psi": 2.0}, "line 2: psi is 2"),
        ({}, {"growth": 2.0}, "no column of values"),
    ],
)
def test_bad_features_are_refused(tmp_path, keys, rates, message):
    tables = {"rates_by_size": pd.DataFrame([{"species": "Tiddler", "w": 1, **rates}])} if rates else {}
    with pytest.raises(InputError, match=message):
        from_tables(tmp_path, keys, species=given_table("saved_state"), **tables)
