"""Keywords and DataFrames are read by the code that reads files, and give the same inputs."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from calibrate.errors import InputError
from shoalfit.calibration.reading import read_run
from shoalfit.tables.in_memory import held_table
from shoalfit.tables.keywords import settings_file
from shoalfit.tables.table import Column, open_table, read_table
from shoalfit.tables.text import read_text
from shoalfit.tables.toml_files import read_toml_data

RUNS = Path(__file__).parents[3] / "runs"
RUN_FILE = RUNS / "three_species" / "run.toml"


def with_frames(value, folder):
    """A TOML file's settings, with each table read by pandas."""
    if isinstance(value, dict):
        return {"table" if k == "file" else k: with_frames(v, folder) for k, v in value.items()}
    if isinstance(value, str) and value.endswith(".csv"):
        return pd.read_csv(folder / value)
    return value


@pytest.fixture
def sections():
    return with_frames(tomllib.loads(RUN_FILE.read_text()), RUN_FILE.parent)


def read(sections, file=None):
    with settings_file("calibrate()", file, sections) as path:
        return read_run(path)


@pytest.mark.parametrize("file", [RUN_FILE, RUNS / "celtic_sea" / "quick.toml"], ids=lambda file: file.stem)
def test_keywords_and_frames_give_the_inputs_of_the_files(file):
    from_keywords = read(with_frames(tomllib.loads(file.read_text()), file.parent))
    from_file = read_run(file)
    assert from_keywords.inputs == from_file.inputs
    assert from_keywords.assessments == from_file.assessments


def test_keywords_replace_single_keys_of_a_file(sections):
    species = sections["model"]["species"].set_index("species")
    changed = read({"sampling": {"seed": np.int64(77)}, "model": {"species": species}}, RUN_FILE).inputs
    expected = read_run(RUN_FILE).inputs
    expected["sampling"]["seed"] = 77
    assert changed == expected


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        (
            "sampling",
            {"chain": 2},
            r"calibrate\(\), keyword sampling\['chain'\]: this key is unknown.*'chains'",
        ),
        ("sampling", {"seed": True}, r"keyword sampling\['seed'\]: it cannot be true or false"),
        ("sampling", {"seed": {1, 2}}, r"keyword sampling\['seed'\]: a value of type set"),
        ("effort", {"dredge": 1.0}, r"keyword effort\['dredge'\]: the model has no such gear"),
        ("model", {"gears": "absent.csv"}, r"keyword model\['gears'\]: .*absent.csv does not exist"),
        ("model", {"lambda": 2.0, "lambda_": 2.1}, r"keyword model\['lambda_'\]: it means the same"),
        ("model", {"gears": pd.DataFrame()}, r"^model\['gears'\]: there are no rows"),
    ],
)
def test_errors_name_the_keyword(sections, name, change, message):
    with pytest.raises(InputError, match=message):
        read(sections | {name: sections.get(name, {}) | change})


def test_a_bad_cell_is_named_by_keyword_row_and_column(sections):
    species = sections["model"]["species"] = sections["model"]["species"].astype(object)
    species.loc[1, "w_mat"] = "heavy"
    with pytest.raises(InputError, match=r"^model\['species'\], row 2, column 'w_mat': 'heavy' is not a"):
        read(sections)


def test_a_frame_is_refused_where_no_file_can_stand(sections):
    next(iter(sections["observations"].values()))["unit"] = pd.DataFrame({"unit": ["t"]})
    with pytest.raises(InputError, match=r"\['unit'\]: a DataFrame can only stand where"):
        read(sections)


def test_values_survive_being_written_as_toml():
    values = {
        "a b": {"x": [1, 2.5e-300, float("inf")], 'q"\\\n\x7f': "é🐟\t"},
        "flag": False,
        "rows": [{"k": 1}],
    }
    with settings_file("call()", None, values | {"absent": None, "years": range(2)}) as path:
        assert read_toml_data(path) == values | {"years": [0, 1]}
        assert tomllib.loads(read_text(path))["flag"] is False


@pytest.mark.parametrize(
    ("index", "headers"),
    [
        ([7, 3], ["value"]),
        ([1990, 1991], ["(row names)", "value"]),
        (["Cod", "Sprat"], ["(row names)", "value"]),
        (pd.Index([1, 2], name="age"), ["age", "value"]),
        (pd.MultiIndex.from_tuples([(1, "a"), (1, "b")], names=["year", "gear"]), ["year", "gear", "value"]),
    ],
)
def test_an_index_is_kept_unless_it_only_numbers_the_rows(index, headers):
    frame = pd.DataFrame({"value": [0.1 + 0.2, np.nan]}, index=index).fillna(1.234)
    before = frame.copy()
    with settings_file("call()", None, {"table": frame}):
        assert open_table("table", []).headers == headers
        assert list(read_table("table", Column("value"))["value"]) == [0.1 + 0.2, 1.234]
    assert held_table("table") is None
    pd.testing.assert_frame_equal(frame, before)
