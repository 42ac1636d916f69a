"""A saved mizer model is calibrated from its own values, and its draws go back to mizer."""

import shutil

import numpy as np
import pytest

import shoalfit
from tests.support.mizer_cases import OBJECTS, r_object

GEAR = "knife_edge_gear"


def sections(file, catches, moves):
    return {
        "model": {"mizer_params": file, "spin_up": "saved"},
        "effort": {GEAR: "estimated"},
        "observations": {GEAR: {"table": catches, "variance": {"fixed": 0.01}}},
        "priors": {
            "r_max": {"log_normal": [1, 0.2]},
            "growth": {"log_normal": [1, 0.1]},
            "fishing_rate": {"log_normal": [0.3, 0.2]},
        },
        "sampling": {"start": "model", "burn_in": 4, "chains": 1},
        "moves": moves,
        "backend": "serial",
    }


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    file = shutil.copy(OBJECTS / "after_steady.rds", folder / "params.rds")
    given = sections(file, shoalfit.simulate(file, years=3).catch, [{"kind": "nuts", "max_depth": 3}])
    given["priors"]["recruitment_deviation"] = {"normal": [0, 0.1]}
    shoalfit.calibrate(**given, out=folder / "fit", iterations=8)
    fit = shoalfit.calibrate(**given, out=folder / "fit", iterations=12)  # a resume
    file.unlink()  # the run holds the model by value
    return fit


def test_each_exported_draw_starts_its_last_year(calibrated, tmp_path, caplog):
    file = shoalfit.export(calibrated, out=tmp_path / "draws.rds", draws=8)
    assert "yearly recruitment deviations" in caplog.text
    assert "have not converged" in caplog.text
    saved = r_object(OBJECTS / "after_steady.rds").attribute("species_params").frame()
    for position in (0, 7):
        draw = calibrated.posterior.isel(chain=0, draw=position)
        run = shoalfit.simulate(file, years=1, object=str(position + 1))
        np.testing.assert_allclose(run.biomass["ssb_t"], draw["ssb"].isel(year=-1), rtol=1e-6)
        fishing = run.model.rates(run.model.initial_state(), 1.0).fishing_mortality.max(axis=1)
        np.testing.assert_allclose(fishing, draw["fishing_rate"].isel(year=-1), rtol=1e-6)
        table = run.model.species_table
        np.testing.assert_allclose(table["h"] / saved["h"], draw["growth"], rtol=1e-6)
        np.testing.assert_allclose(table["R_max"] / saved["R_max"], draw["r_max"], rtol=1e-6)
        slots = r_object(file).elements[position].attributes
        assert [slot for slot, value in slots.items() if "comment" in value.attributes] == ["cc_pp"]


def test_the_command_exports_one_of_the_draws(calibrated, shoalfit, tmp_path):
    process = shoalfit("export", calibrated.folder, "--out", tmp_path / "one.rds")
    assert "cannot carry" in process.stderr
    params = r_object(tmp_path / "one.rds")
    grams = (
        params.attribute("initial_n").array() * params.attribute("w").array() * params.attribute("dw").array()
    )
    ssb = (grams * params.attribute("maturity").array()).sum(axis=1) / 1e6
    assert np.isclose(calibrated.posterior["ssb"].isel(year=-1), ssb, rtol=1e-6).all(axis=-1).any()


def test_a_model_without_gradients_is_left_to_the_published_moves(tmp_path):
    file = OBJECTS / "tools_diffusion_steady.rds"
    catches = shoalfit.simulate(file, years=3).catch
    with pytest.raises(shoalfit.InputError, match="diffusion"):
        shoalfit.calibrate(**sections(file, catches, [{"kind": "nuts"}]), out=tmp_path / "nuts", iterations=6)
    moves = [{"kind": "mda"}, {"kind": "pda"}]
    fit = shoalfit.calibrate(**sections(file, catches, moves), out=tmp_path / "fit", iterations=12)
    assert np.isfinite(fit.sample_stats["lp"]).all()
    assert np.ptp(fit.posterior["fishing_rate"].to_numpy(), axis=1).max() > 0
