"""Finding a model in an R file, and refusing files and models that cannot be run."""

import gzip
import shutil
import struct

import numpy as np
import pytest

from calibrate.errors import InputError
from shoalfit.sea.model_section import ModelSection
from shoalfit.sea.model_source import read_saved_sea
from shoalfit.sea.sea_tables import read_sea
from shoalfit.simulation.running import simulate
from shoalfit.tables.r_values import RValue, r_list, r_strings, r_vector
from shoalfit.tables.r_writing import rds_bytes
from shoalfit.tables.table import Column, read_table
from spectrum.model import parts_of
from tests.support.mizer_cases import DATA, OBJECTS, r_object, run_r

PLAIN = OBJECTS / "saved_state.rds"
HEADER = b"X\n" + struct.pack(">3i", 2, 0x040200, 0x020300)


def changed(folder, **slots):
    (folder / "changed.rds").write_bytes(rds_bytes(r_object(PLAIN).with_attributes(**slots)))
    return folder / "changed.rds"


def functions(**own):
    return r_list(
        r_object(PLAIN).attribute("rates_funcs").named() | {k: r_strings([v]) for k, v in own.items()}
    )


@pytest.mark.parametrize("name", ["workspace.rda", "sim.rds"])
def test_a_workspace_and_a_simulation_hold_the_model(name):
    ours, plain = (read_saved_sea(file).saved.arrays for file in (OBJECTS / name, PLAIN))
    np.testing.assert_array_equal(ours["search_vol"], plain["search_vol"])


def test_every_way_in_which_r_saves(tmp_path):
    shutil.copy(PLAIN, tmp_path / "p.rds")
    run_r(
        """a <- readRDS("p.rds"); b <- a; attr(b, "initial_effort")[] <- 0.7
        f <- compiler::cmpfun(function(x) { file.create("ran"); x + 1 }); e <- new.env()
        fits <- list(best = b)
        save(a, b, f, e, fits, file = "many.RData", compress = "xz")
        save(a, file = "text.rda", ascii = TRUE); saveRDS(a, "old.rds", version = 2, compress = "bzip2")
        saveRDS(list(a, b), "list.rds", compress = FALSE); x <- 1:2e9; save(a, x, file = "long.rda")""",
        tmp_path,
    )

    def effort(name, key=None):
        return read_saved_sea(tmp_path / name, key).saved_effort["knife_edge_gear"]

    assert [effort("text.rda"), effort("old.rds"), effort("many.RData", "a")] == [0.3] * 3
    assert [effort("many.RData", "b"), effort("many.RData", "fits$best"), effort("list.rds", "2")] == [
        0.7
    ] * 3
    with pytest.raises(InputError, match=r"holds 3 models. Pick one of a, b, fits\$best"):
        effort("many.RData")
    with pytest.raises(InputError, match="no model 'c'"):
        effort("many.RData", "c")
    with pytest.raises(InputError, match="more values than"):
        effort("long.rda")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.read_bytes()[:5000], "cut short"),
        (gzip.decompress(PLAIN.read_bytes())[:30001], "cut short"),
        (b"", "not a file that R"),
        (b"species,w_inf\nCod,4\n", "not a file that R"),
        (HEADER + struct.pack(">2i", 14, 2**31 - 1), "more values than"),
        (HEADER + struct.pack(">2i", 19, 2**31 - 1), "more values than"),
        (HEADER + struct.pack(">2i", 21, 2**31 - 1), "more values than"),
        (HEADER + struct.pack(">2i", 19, 1) * 50_000, "nested too deeply"),
        (rds_bytes(r_vector([1, 2])), "not a MizerParams"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files(tmp_path, content, message):
    (tmp_path / "bad.rds").write_bytes(content)
    with pytest.raises(InputError, match=f"bad.rds: .*{message}"):
        read_saved_sea(tmp_path / "bad.rds")


@pytest.mark.parametrize(
    ("slot", "value", "message"),
    [
        ("class", r_strings(["mizerShelf"]), "needs .* mizerShelf"),
        ("extensions", r_strings(["url"], names=["therMizer"]), "needs .* therMizer"),
        ("other_dynamics", r_list({"detritus": r_strings(["rot"])}), "needs .* detritus"),
        ("other_mort", r_list({"starvation": r_strings(["starve"])}), "needs .* starvation"),
        ("rates_funcs", functions(Encounter="warmEncounter"), "needs .* warmEncounter"),
        ("rates_funcs", functions(RDD="myRDD"), "needs .* myRDD"),
        ("resource_dynamics", r_strings(["forcing"]), "needs .* forcing"),
        ("second_order_w", r_list({"flux": r_strings(["van_leer"])}), "second-order"),
        ("psi", r_vector(np.ones(7)), "dimensions"),
        ("search_vol", r_vector(np.full(150, np.nan)), "holds NA"),
        ("cc_pp", r_vector(-np.ones(111)), "negative"),
        ("metab", RValue("NULL"), "missing"),
        ("w_min_idx", r_vector([1, 1, 99]), "off the grid"),
        ("species_params", r_list({"species": r_strings("abc")}), "no column 'alpha'"),
    ],
)
def test_models_that_cannot_be_run_are_refused_by_name(tmp_path, slot, value, message):
    with pytest.raises(InputError, match=f"slot '{slot}': .*{message}") as refusal:
        read_saved_sea(changed(tmp_path, **{slot: value}))
    assert "tables" not in refusal.value.fix


def test_harmless_oddities_are_accepted(tmp_path):
    plain, oddities = r_object(PLAIN), {}
    for slot, last in (("rr_pp", np.nan), ("cc_pp", np.nan), ("initial_n", -1e-40), ("intake_max", 0.0)):
        own = plain.attribute(slot)
        oddities[slot] = RValue(
            "double", np.append(own.elements[:-3], [last, *own.elements[-2:]]), own.attributes
        )
    odd, usual = (simulate(file, years=3).biomass for file in (changed(tmp_path, **oddities), PLAIN))
    np.testing.assert_allclose(odd["biomass_t"], usual["biomass_t"], rtol=1e-9)


def test_real_models_with_their_authors_code_are_refused(reference):
    names = {"NWMed_params.rda": "mizerShelf", "SEAmodel.rda": "mizerMR"}
    for file, name in (names | {"params_steady_state_2011_2020.RDS": "therMizerEncounter"}).items():
        with pytest.raises(InputError, match=name):
            read_saved_sea(reference / "saved_models/with_extensions" / file)


@pytest.mark.parametrize(
    "slot", ["maturity", "psi", "intake_max", "search_vol", "metab", "mu_b", "rr_pp", "cc_pp", "selectivity"]
)
def test_a_model_is_held_as_tables_only_while_they_give_its_arrays(tmp_path, slot):
    own = r_object(PLAIN).attribute(slot)
    edited = RValue("double", own.elements * np.linspace(1, 0.9999, len(own)), own.attributes)
    assert read_sea(ModelSection(mizer_params=changed(tmp_path, **{slot: own}))).saved is None
    sea = read_sea(ModelSection(mizer_params=changed(tmp_path, **{slot: edited})))
    np.testing.assert_array_equal(sea.saved.arrays[slot], edited.array())


def test_gears_can_replace_or_join_a_saved_models(tmp_path):
    (tmp_path / "gears.csv").write_text("species,gear,knife_edge_size\nWhopper,line,100\n")
    (tmp_path / "survey.csv").write_text("species,length_cm,catchability\nTiddler,5,0.2\nTiddler,9,0.2\n")
    saved = {"mizer_params": OBJECTS / "after_steady.rds"}
    replaced = parts_of(read_sea(ModelSection(**saved, gears=tmp_path / "gears.csv")).model())
    np.testing.assert_array_equal(replaced.gears.selection, [replaced.physiology.grid.w >= 100])
    joined = parts_of(
        read_sea(ModelSection(**saved, selectivity={"survey": tmp_path / "survey.csv"})).model()
    )
    assert joined.gears.names == ("knife_edge_gear", "survey")
    assert joined.gears.saved_effort.tolist() == [0.3, 0]
    np.testing.assert_allclose(joined.gears.selection[joined.gears.gear == 1], 0.2)


def test_a_model_is_not_mistaken_for_a_table():
    with pytest.raises(InputError, match="Load it with mizer_params"):
        read_table(DATA / "mizer/mixed_gears/params.rds", Column("w_inf"))
