from typing import Literal

import pytest
from pydantic import Field

from calibrate.errors import InputError
from calibrate.schema import Section
from shoalfit.tables.toml_files import InputPath, key_error, read_toml


class Move(Section):
    kind: Literal["mda", "pda"]
    steps: int = Field(1, ge=1)


class Inner(Section):
    table: InputPath
    lambda_: float = Field(2.0, alias="lambda")
    spin_up: int | Literal["steady"] = 0
    effort: Literal["estimated"] | InputPath = "estimated"


class Whole(Section):
    model: Inner
    moves: list[Move] = Field(default_factory=list)


GOOD = """# Mer Celtique, été
[model]
table = "data/species.csv"
lambda = 2.5

[[moves]]
kind = "mda"
[[moves]]
kind = "pda"
steps = 8
"""


@pytest.fixture
def read(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "species.csv").touch()

    def read(content):
        (tmp_path / "run.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_toml(tmp_path / "run.toml", Whole)

    return read


@pytest.mark.parametrize(
    "content",
    [
        GOOD,
        GOOD.encode("utf-8-sig"),
        GOOD.encode("utf-16"),
        GOOD.replace("\n", "\r\n").encode("cp1252"),
        GOOD.replace(" = ", "\u00a0= "),
        f"```toml\n{GOOD}```\n",
        GOOD.replace('"data/species.csv"', r"'data\species.csv'"),
        GOOD.replace("2.5", '"2.5"'),
    ],
    ids=range(8),
)
def test_files_as_editors_save_them(read, tmp_path, content):
    model = Inner(table=tmp_path / "data" / "species.csv", lambda_=2.5)
    assert read(content) == Whole(model=model, moves=[Move(kind="mda"), Move(kind="pda", steps=8)])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("lambda", "lamda", "line 4, key 'model.lamda': this key is unknown. Write 'lambda'"),
        ("lambda", "lambda_", "line 4, key 'model.lambda_': this key is unknown"),
        ("[model]", "[Model]", "line 2, key 'Model': .*Write 'model'"),
        ("steps = 8", "steps = 0", r"line 10, key 'moves\[2\].steps': '0' is not allowed.*equal to 1"),
        ("steps = 8", "steps = true", "line 10.*cannot be true or false"),
        ('kind = "pda"', "", r"line 8, key 'moves\[2\].kind': it is required"),
        ("2.5", "nan", "line 4.*finite"),
        ("lambda = 2.5", 'spin_up = "stable"', "key 'model.spin_up'.*integer or 'steady'"),
        ("species.csv", "Species.cvs", "line 3.*does not exist. Write 'species.csv'"),
        ("data/species", r"data\table", "line 3.*forward slashes"),
        ("data/species", r"data\species", "line 3.*forward slashes"),
        ("data/species.csv", "", "line 3.*the path is empty"),
        ("lambda = 2.5", 'effort = "Estimated"', "does not exist.*Or write 'estimated'"),
        ("2.5", "2,5", "line 4.*decimal point"),
        ("2.5", "5/2", "line 4.*as a decimal number"),
        ('"mda"', "“mda”", "line 7.*straight quotation marks"),
        ("steps = 8", "steps = 8\nsteps = 9", "line 11.*once"),
        (GOOD, "", "no settings"),
    ],
)
def test_errors_name_the_line_the_key_and_the_fix(read, old, new, message):
    with pytest.raises(InputError, match=f"run.toml.*{message}"):
        read(GOOD.replace(old, new))


def test_a_later_check_can_point_at_a_key(read, tmp_path):
    read(GOOD)
    assert key_error(tmp_path / "run.toml", "model.lambda", "a", "b").place == "line 4, key 'model.lambda'"
