"""Models written for mizer: their layout against mizer's own objects, R's reading of them, and ours."""

import shutil

import numpy as np
import pandas as pd
import pytest

import shoalfit
from shoalfit.sea.model_source import read_saved_sea
from shoalfit.simulation.running import simulate
from spectrum.model import parts_of
from tests.support.mizer_cases import BIOMASS_T, DATA, OBJECTS, r_object, real_model, run_r

# What mizer's tables do not give in these objects. In every other, nothing may be marked.
MARKED = {
    **{name: {"cc_pp"} for name in ("after_steady", "after_matchBiomasses", "after_matchGrowth")},
    "diffusion": {"ext_diffusion"},
    "ext_encounter": {"ext_encounter"},
    "ext_mort": {"mu_b"},
    "kernel_array": {"pred_kernel"},
    "logistic_balanced": {"cc_pp", "rr_pp"},
    "newCommunityParams": {"psi"},
    "newTraitParams": {"cc_pp", "mu_b"},
    "step_maturity": {"maturity", "psi"},
}


def marked(params):
    return {slot for slot, value in params.attributes.items() if "comment" in value.attributes}


def biomass_from_saved_state(file, years, key=None):
    model = read_saved_sea(file, key).model()
    return model.project(model.initial_state(), [parts_of(model).gears.saved_effort] * years).biomass


@pytest.mark.parametrize("name", BIOMASS_T)
def test_an_exported_model_loads_back_as_the_same(name, tmp_path):
    file = shoalfit.export(OBJECTS / f"{name}.rds", out=tmp_path / "out.rds")
    np.testing.assert_allclose(biomass_from_saved_state(file, 4) / 1e6, BIOMASS_T[name], rtol=1e-6)
    assert marked(r_object(file)) == MARKED.get(name, set())


@pytest.mark.parametrize("name", ["PrydzBay", "ecopath_Celtic", "ecopath_NorthSea3", "trait_temperature"])
def test_so_does_a_real_one(name, reference, tmp_path):
    original, _ = real_model(name, reference)
    file = shoalfit.export(original, out=tmp_path / "out.rds")
    np.testing.assert_allclose(
        biomass_from_saved_state(file, 5), biomass_from_saved_state(original, 5), 1e-10
    )


def test_the_slots_have_the_values_of_mizers_own(tmp_path):
    theirs = r_object(OBJECTS / "tools_start.rds")
    ours = r_object(shoalfit.export(OBJECTS / "tools_start.rds", out=tmp_path / "out.rds"))
    assert set(ours.attributes) == set(theirs.attributes)
    for slot, value in theirs.attributes.items():
        if value.kind in ("double", "complex", "logical") and not slot.startswith("time"):
            floor = 1e-13 if value.kind == "complex" else 0
            np.testing.assert_allclose(
                ours.attribute(slot).array(), value.array(), 1e-12, floor, err_msg=slot
            )
    table = theirs.attribute("species_params").frame()
    for slot in ("species_params", "given_species_params"):
        pd.testing.assert_frame_equal(ours.attribute(slot).frame()[table.columns], table, rtol=1e-12, atol=0)


def test_r_reads_it_with_the_types_and_attributes_of_a_real_object(tmp_path):
    for name in ("tools_start", "kernel_array"):
        shutil.copy(OBJECTS / f"{name}.rds", tmp_path)
        shoalfit.export(OBJECTS / f"{name}.rds", out=tmp_path / f"our_{name}.rds")
    species = pd.DataFrame({"species": ["Tobis æ"], "w_inf": 30, "R_max": 1e10})
    species.to_csv(tmp_path / "species.csv", index=False)
    (tmp_path / "m.toml").write_text('[model]\nspecies = "species.csv"\n[simulate]\neffort = 0.2\nyears = 1')
    shoalfit.export(tmp_path / "m.toml", out=tmp_path / "tables.rds")
    printed = run_r(
        """for (name in c("tools_start.rds", "kernel_array.rds")) {
            real <- readRDS(name); ours <- readRDS(paste0("our_", name))
            stopifnot(isS4(ours), is.object(ours), typeof(ours) == "S4")
            a <- attributes(real); b <- attributes(ours)
            stopifnot(setequal(names(a), names(b)), identical(a$class, b$class))
            for (slot in names(a)) {
                x <- attributes(a[[slot]]); y <- attributes(b[[slot]])
                if (is.data.frame(a[[slot]]) || slot == "metadata") x$names <- y$names <- "any"
                if (slot == "resource_params") { x$names <- sort(x$names); y$names <- sort(y$names) }
                if (!is.null(x$comment)) x$comment <- y$comment
                same <- setequal(names(x), names(y)) && identical(x[sort(names(x))], y[sort(names(x))])
                same <- same && typeof(a[[slot]]) == typeof(b[[slot]])
                same <- same && is.object(a[[slot]]) == is.object(b[[slot]])
                if (!same) cat("differs:", slot, "\\n")
            }
            for (slot in c("mizer_version", "rates_funcs", "second_order_w", "ft_mask", "linetype"))
                if (!identical(a[[slot]], b[[slot]])) cat("differs:", slot, "\\n")
            types <- sapply(a$species_params, typeof)
            stopifnot(identical(types, sapply(b$species_params, typeof)[names(types)]))
        }
        table <- attr(readRDS("our_tools_start.rds"), "species_params")
        name <- attr(readRDS("tables.rds"), "species_params")$species
        cat(identical(table$biomass_observed[2], NA_real_), name)""",
        tmp_path,
    )
    assert printed == "TRUE Tobis æ"


def test_a_model_from_tables_goes_on_from_its_last_year(tmp_path, caplog):
    case = DATA / "mizer/mixed_gears"
    run = simulate(case / "model.toml").trajectory
    file = shoalfit.export(case / "model.toml", out=tmp_path / "out.rds")
    assert "project(params, dt = 0.25)" in caplog.text
    assert marked(r_object(file)) == set()
    (tmp_path / "m.toml").write_text(
        '[model]\nmizer_params = "out.rds"\nspin_up = "saved"\ndt = 0.25\n[simulate]\nyears = 1'
    )
    again = simulate(tmp_path / "m.toml").trajectory
    np.testing.assert_allclose(again.catch[0], run.catch[-1], rtol=1e-8)
    # The same tables, made into an object by mizer itself.
    ours, theirs = r_object(file), r_object(case / "params.rds")
    for slot in ("search_vol", "psi", "metab", "selectivity", "catchability", "cc_pp", "ft_pred_kernel_p"):
        np.testing.assert_allclose(ours.attribute(slot).array(), theirs.attribute(slot).array(), 1e-8, 1e-12)


def test_what_mizer_would_run_otherwise_is_written_as_marked_arrays(tmp_path):
    (tmp_path / "species.csv").write_text(
        "species,w_inf,R_max,beta,sigma\nKrill,30,1e10,1e12,5\nCod,9e3,1e8,,\n"
    )
    (tmp_path / "net.csv").write_text("species,length_cm,catchability\nCod,10,0\nCod,40,3\n")
    (tmp_path / "m.toml").write_text(
        '[model]\nspecies = "species.csv"\nno_w = 40\nselectivity.net = "net.csv"\n'
        "[simulate]\neffort = 0.1\nyears = 1"
    )
    file = shoalfit.export(tmp_path / "m.toml", out=tmp_path / "out.rds")
    params = r_object(file)
    assert marked(params) == {"pred_kernel", "selectivity"}
    assert set(params.attribute("gear_params").frame()["sel_func"]) == {"knife_edge"}
    assert params.attribute("selectivity").array().max() == 1
    before, after = simulate(tmp_path / "m.toml"), simulate(file, years=1)
    np.testing.assert_allclose(after.catch["catch_t"], before.catch["catch_t"], rtol=1e-9)
    assert "kernel array" not in parts_of(after.model).physiology.features


def test_refusals(tmp_path):
    source = shutil.copy(OBJECTS / "ricker.rds", tmp_path / "mine.rds")
    for options, message in (
        ({"out": source}, "is not replaced"),
        ({"out": tmp_path / "out.csv"}, "not the name of an .rds"),
        ({"out": tmp_path / "out.rds", "draws": 3}, "only a calibration has draws"),
    ):
        with pytest.raises(shoalfit.InputError, match=message):
            shoalfit.export(source, **options)
    assert source.read_bytes() == (OBJECTS / "ricker.rds").read_bytes()
