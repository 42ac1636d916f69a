import json
import shutil

import numpy as np
import pandas as pd
import pytest
import rdata
import xarray

from calibrate.errors import InputError
from shoalfit.sea.defaults import describe_model
from shoalfit.sea.likely_mistakes import catch_warnings, effort_warnings, model_warnings
from shoalfit.sea.sea_tables import ModelSection, SeaTables, read_sea
from shoalfit.sea.series import read_observations
from shoalfit.tables.toml_files import read_toml

SPECIES = "species,w_inf,w_mat,R_max\nSole,800,100,1e9\nBlue whiting,270,,Inf\n"
INTERACTION = ",Sole,Blue whiting\nSole,1,0.2\nBlue whiting,0.7,0.9\n"
GEARS = "species,gear,sel_func,l50,l25\nSole,trawl,sigmoid_length,24,20\nBlue whiting,trawl,knife_edge,,\n"


@pytest.fixture
def sea(tmp_path):
    """Read a model from the given tables and further TOML lines."""

    def read(toml="", **tables):
        for key, text in ({"species": SPECIES} | tables).items():
            (tmp_path / f"{key}.csv").write_text(text, encoding="utf-8")
            toml += f'\n{key} = "{key}.csv"' if key != "survey" else '\nselectivity.survey = "survey.csv"'
        (tmp_path / "model.toml").write_text(toml)
        return read_sea(read_toml(tmp_path / "model.toml", ModelSection))

    return read


def test_older_and_untidy_tables_give_the_clean_model(sea):
    clean = sea(interaction=INTERACTION, gears=GEARS)
    untidy = sea(
        species=",Gear,r_max,W_mat,w_inf (kg),sel_func,L50,L25,latin name\n"
        "Sole ,trawl,1e9,100,0.8,Sigmoid length,24,20,Solea solea\n"
        "Blue whiting,Trawl,Inf,NA,0.27,knife_edge,NA,NA,\n",
        interaction="Blue.whiting;sole;X\n0,9;0,7;blue whiting\n0,2;1;SOLE\n",
    )
    assert untidy.to_dict() == clean.to_dict()
    assert clean.to_dict()["interaction"] == [[1, 0.2], [0.7, 0.9]]
    assert untidy.notes == ()


def test_lengths_become_weights(sea):
    read = sea(species="species,l_inf_mm,l_mat,w_mat,a,b\nSole,400,20,,0.02,3\nCod,1000,50,2000,,\n")
    assert read.species["w_inf"].tolist() == pytest.approx([1280, 10000])
    assert read.species["w_mat"].tolist() == pytest.approx([160, 2000])
    assert "default a = 0.01" in read.notes[0]
    assert "l_mat gives 1250 g, but w_mat is 2000 g" in read.notes[1]


def test_an_interaction_matrix_from_r(sea, tmp_path):
    names = ["Blue.whiting", "Sole"]
    matrix = xarray.DataArray([[0.9, 0.7], [0.2, 1.0]], coords={"predator": names, "prey": names})
    body = rdata.conversion.convert_python_to_r_data(matrix.to_numpy())
    attributes = {"dim": np.array([2, 2], np.int32), "dimnames": [np.array(names)] * 2}
    body.object.attributes = rdata.conversion.ConverterFromPythonToR().convert_to_r_attributes(attributes)
    rdata.unparser.unparse_file(tmp_path / "theta.rds", body)
    assert sea('interaction = "theta.rds"').to_dict() == sea(interaction=INTERACTION).to_dict()


def test_a_table_by_length_adds_its_gear(sea):
    model = sea(survey="species,Length (mm),catchability\nsole,300,0.5\nsole,100,0.1\n").model()
    assert model.gears == ("knife_edge_gear", "survey")
    fishing = model.rates(model.initial_state(), [0, 1]).fishing_mortality
    np.testing.assert_allclose(fishing[0], np.clip(0.02 * (model.w / 0.01) ** (1 / 3) - 0.1, 0.1, 0.5))
    assert not fishing[1].any()


def test_tables_survive_strict_json_and_a_move(sea, tmp_path):
    survey = "species,length_cm,catchability\nSole,10,0.1\n"
    original = sea("n = 0.6666666666666666\nspin_up = 7", interaction=INTERACTION, gears=GEARS, survey=survey)
    stored = json.loads(json.dumps(original.to_dict(), allow_nan=False))
    restored = SeaTables.from_dict(stored)
    assert restored.to_dict() == original.to_dict() == stored
    np.testing.assert_array_equal(restored.model().spin_up(0.3, 2).n, original.model().spin_up(0.3, 2).n)

    moved = shutil.copytree(tmp_path, tmp_path / "elsewhere")
    (moved / "species.csv").write_text("A title\n\n" + SPECIES)
    assert read_sea(read_toml(moved / "model.toml", ModelSection)).to_dict() == stored
    (moved / "species.csv").write_text(SPECIES.replace("800", "800.0000000001"))
    assert read_sea(read_toml(moved / "model.toml", ModelSection)).to_dict() != stored


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"species": SPECIES.replace(",100,", ",900,")}, r"species.csv, row 2 \(Sole\): w_mat .* w_inf"),
        ({"species": SPECIES + "SOLE,1,,\n"}, "species.csv, line 4: species sole is already on line 2"),
        ({"species": SPECIES.replace("w_inf", "w_imf")}, "Rename 'w_imf' to 'w_inf'"),
        ({"species": "species,w_inf,K\nSole,800,0.3\n"}, "von Bertalanffy's K.*'k_vb'"),
        ({"species": "species,w_inf,M\nSole,800,0.2\n"}, "natural mortality"),
        ({"species": "species,w_inf,pred_kernel_type\nSole,800,box\n"}, "row 2.*box kernel needs ppmr_min"),
        ({"species": "species,w_inf,ricker_b\nSole,800,1e-9\n"}, 'Write recruitment = "ricker"'),
        ({"species": "species,w_inf,pred_kernel_type\nSole,800,own\n"}, "line 2.*own"),
        ({"species": "species,w_inf\n" + "".join(f"s{i},9\n" for i in range(201))}, "limit of 200 species"),
        ({"interaction": ",Sole\nSole,1\nBlue whiting,1\n"}, "interaction.csv: .*no column for Blue whiting"),
        ({"interaction": ",Sole,Blue whiting\nSole,1,1\n"}, "no row for Blue whiting"),
        ({"interaction": INTERACTION + "Cod,1,1\n"}, "line 4.*'Cod' is not a species"),
        ({"interaction": "Blue whiting,Sole\n1,0\n0.5,1\n"}, "rows have no names"),
        ({"interaction": "prey" + INTERACTION}, "the rows are prey"),
        ({"gears": GEARS.replace("Sole", "Cod")}, "gears.csv, line 2.*'Cod' is not a species"),
        ({"gears": GEARS.replace("knife_edge", "my_function")}, "line 3.*no selectivity function"),
        ({"gears": GEARS.replace("24,20", "20,24")}, "gears.csv, row 2 .*l25"),
        ({"survey": "species,length,catchability\nSole,1,1\n"}, "no column 'length_cm'"),
        ({"toml": "dt = 0.3"}, "model.toml, line 1, key 'dt'.*divides a year"),
        ({"toml": "lambda = -2"}, "line 1, key 'lambda'"),
        ({"toml": "no_w = 100000"}, "key 'no_w'.*2000"),
        ({"toml": "spin_up = -1"}, "key 'spin_up'.*'steady'"),
        ({"toml": 'mizer_params = "species.csv"'}, "key 'species'.*already sets it"),
    ],
)
def test_bad_models(sea, inputs, message):
    with pytest.raises(InputError, match=message):
        sea(**inputs).model()


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"species": "species,w_inf\nSole,0.8\n"}, "Sole: w_inf is under 1 g"),
        ({"species": "species,w_inf,a\nSole,800,1e-5\n"}, "Sole: a is outside"),
        ({"species": "species,w_inf,w_matt\nSole,800,90\n"}, "'w_matt' is ignored. Is it meant as 'w_mat'"),
        ({"species": "species,w_inf,w_mat_lb\nSole,800,1\n"}, "'w_mat_lb' is ignored"),
        (
            {"interaction": INTERACTION.replace("0.2", "20")},
            "interaction.csv: Sole: an interaction is above 1",
        ),
        ({"gears": GEARS.replace("24,20", "240,200")}, "Sole in trawl: the gear selects sizes above w_max"),
        ({"gears": "species,gear,catchabilty\nSole,net,2\n"}, "Is it meant as 'catchability'"),
        (
            {"species": "species,w_inf,l50\nSole,800,3\n", "gears": "species,gear\nSole,net\n"},
            "gears are ignored",
        ),
    ],
)
def test_likely_mistakes_get_one_warning(sea, inputs, message):
    read = sea(**inputs)
    (warning,) = model_warnings(read, read.model())
    assert message in warning


def test_effort_in_hours_is_doubted(sea):
    model = sea(gears=GEARS).model()
    assert not effort_warnings(model, pd.DataFrame({"trawl": [1.5]}), "effort.csv")
    assert "hours" in effort_warnings(model, pd.DataFrame({"trawl": [1.5, 4000]}), "effort.csv")[0]


def test_catches_in_kilograms_are_doubted_and_the_real_ones_are_not(runs):
    path = runs / "celtic_sea/catches.csv"
    catches = read_observations(path, pd.read_csv(path)["species"].unique())
    assert not catch_warnings(catches)
    assert "kilograms" in catch_warnings(catches.assign(value=1000 * catches["value"]))[0]
    catches.loc[(catches["species"] == "Sole") & (catches["year"] == 1993), "value"] *= 1000
    assert "Sole 1993" in catch_warnings(catches)[0]


def test_only_filled_values_are_shown_as_defaults(sea):
    read = sea(gears=GEARS)
    text = "\n".join(describe_model(read, read.model()))
    header, sole, whiting = (line.split() for line in text.split("For all: ")[1].splitlines()[1:4])
    assert (header[1:3], sole[1:3], whiting[2:4]) == (["w_max", "w_mat"], ["1200", "-"], ["405", "67.5"])
    assert "beta = 30" in text
    assert "catchability = 1" in text
    assert "R_max" not in text
    assert "l50" not in text
