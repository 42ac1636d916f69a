from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from stock_folders import SIMULATED, copy_stock, edit

from calibrate.errors import InputError
from shoalfit.assessments.single.lowestoft import parse_surveys, parse_table
from shoalfit.assessments.single.run_file import read_run
from shoalfit.assessments.single.stock_files import read_stock


def assert_same(files, other):
    np.testing.assert_equal(asdict(files.stock), asdict(other.stock))
    np.testing.assert_equal(asdict(files.configuration), asdict(other.configuration))


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("1\n1 2 99\n3 4 #1991\n\n5 6D0\nSource: a report", [[1, 2], [3, 4], [5, 6]]),
        ("2\n1 NA", [[1, np.nan]] * 3),
        ("3\n0.2", [[0.2, 0.2]] * 3),
        ("5\n1\n2\n3", [[1, 1], [2, 2], [3, 3]]),
        ("5\n1 2 3", [[1, 1], [2, 2], [3, 3]]),
    ],
)
def test_the_four_format_codes(body, expected):
    np.testing.assert_array_equal(
        parse_table(Path("x"), f"title\n1 2\n1990 1992\n2 3\n{body}").values, expected
    )


def test_an_index_is_divided_by_its_effort():
    text = "title\n101\nTrawl #2\n1990 1993\n1 1 0.2 0.4\n1 2\n2 4 6 9\n0 1 1\n-1 -1 -1\nNA 1 1\n"
    [survey] = parse_surveys(Path("x"), text)
    assert (survey.name, survey.timing) == ("Trawl #2", pytest.approx(0.3))
    np.testing.assert_array_equal(survey.table.values, [[2, 3], *[[np.nan] * 2] * 3])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252", "cp1251"])
def test_files_as_people_edit_them(tmp_path, encoding):
    folder = copy_stock(tmp_path)
    for path in [*folder.glob("*.dat"), folder / "model.cfg"]:
        lines = (
            path.read_text()
            .replace("Simulated", "Треска" if encoding == "cp1251" else "Blåhvilling")
            .splitlines()
        )
        lines = [line if "survey" in line or "trawl" in line else line.replace(" ", "\t") for line in lines]
        path.unlink()
        path.with_name(path.name.upper()).write_bytes((" \t\r\n".join(lines) + "\r\n\r\n").encode(encoding))
    assert_same(read_stock(folder), read_stock(SIMULATED))


def test_a_run_file_names_other_files_and_data_replaces_the_folder(tmp_path):
    folder = copy_stock(tmp_path)
    (folder / "cn.dat").rename(folder / "canum.txt")
    (folder / "model.cfg").rename(tmp_path / "base.cfg")
    (tmp_path / "run.toml").write_text('[stock]\nname = "Cod"\ncn = "canum.txt"\nmodel = "base.cfg"\n')
    run = read_run(tmp_path / "run.toml", folder)
    assert run.name == "Cod"
    assert_same(run.files, read_stock(SIMULATED))
    with pytest.raises(InputError, match=r"run\.toml, line 3.*canum\.txt"):
        read_run(tmp_path / "run.toml")


def test_defaults_follow_the_fleets(tmp_path):
    folder = copy_stock(tmp_path)
    for name in ("model.cfg", "pf.dat", "lw.dat"):
        (folder / name).unlink()
    lines = (folder / "cn.dat").read_text().splitlines()
    (folder / "cn.dat").write_text(
        "\n".join(lines[:5] + ["0 " + line.split(" ", 1)[1] for line in lines[5:]])
    )
    files = read_stock(folder)
    configuration = files.configuration
    assert configuration.f_state.tolist() == [-1, 0, 1, 2, 3, 4, 4]
    assert configuration.catchability[1:].tolist() == [[0, 1, 2, 3, 4, 4, -1], [5, *[-1] * 6]]
    assert configuration.plus_group == (True, False, False)
    assert "pf.dat" in files.notes[0]
    assert "Fbar is over ages {} to {}".format(*configuration.fbar_ages) in files.notes[-1]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("sw.dat", "1985 2024", "1985 2023", r"sw\.dat, line 3: it has years 1985 to 2023"),
        ("mo.dat", "1 7", "1 6", r"mo\.dat, line 4: it has ages 1 to 6"),
        ("cw.dat", "1 7", "2 8", r"cw\.dat, line 4: it has ages 2 to 8"),
        ("cn.dat", "1985 2024", "1985 2023", r"cn\.dat, line 45: expected 39 rows"),
        ("cn.dat", "1985 2024", "1984 2024", r"cn\.dat, line 45: expected 41 rows"),
        ("cn.dat", "1 7\n", "1 8\n", r"cn\.dat, line 6: expected 8 values"),
        ("nm.dat", "\n2\n", "\n4\n", r"nm\.dat, line 5: '4' is not a format code"),
        ("nm.dat", "0.35", "0,35", r"nm\.dat, line 6: '0,35'.*decimal point"),
        ("nm.dat", "0.35", "NA", r"nm\.dat, line 6: the natural mortality at age 2 in 1985 is missing"),
        ("mo.dat", "0.65", "65", r"mo\.dat, line 6: .* is 65\. Give a value from 0 to 1"),
        ("mo.dat", "0 0.2 0.65 0.9 1 1 1", "0 0 0 0 0 0 0", r"mo\.dat, year 2000"),
        ("survey.dat", "1995 2024", "1996 2024", r"survey\.dat, line 36: expected 29 rows"),
        ("survey.dat", "0.2 0.2", "2 3", r"survey\.dat, line 5: the timing"),
        ("model.cfg", "$maxAge\n7", "$maxAge\n8", r"line 8, \$maxAge: it is 8"),
        ("model.cfg", " 0  1  2  3  3  3  3", "0 1 2 3 3 3", r"line 15, \$keyLogFsta: expected 7 values"),
        ("model.cfg", "$corFlag\n2", "$corFlag\n5", r"\$corFlag: the value '5' is not implemented"),
        ("model.cfg", '"AR" "ID"', '"MA" "ID"', r"\$obsCorStruct: the value 'MA' is not implemented"),
        ("model.cfg", "Code\n0", "Code\n50", r"\$stockRecruitmentModelCode: the value '50'"),
        ("model.cfg", "-1 -1 0\n", "-1 -1 7\n", r"\$keyBiomassTreat: 7 is not implemented"),
        ("model.cfg", " 2  2  2  2  2  2", "2 -1 2 2 2 2", r"\$keyVarObs: column 2 of 'Spring trawl'"),
        ("model.cfg", " 0  0  0  0  0 -1", "0 NA 0 0 0 -1", r"\$keyCorObs: column 2"),
        ("model.cfg", "3 5", "3 9", r"\$fbarRange: 3 to 9"),
        ("model.cfg", "$corFlag", "$minAge", r"\$minAge is also on line 4"),
    ],
)
def test_a_mistake_names_its_file_and_line(tmp_path, name, old, new, message):
    folder = copy_stock(tmp_path)
    edit(folder / name, old, new)
    with pytest.raises(InputError, match=message):
        read_stock(folder)


@pytest.mark.parametrize(
    ("key", "off", "on"),
    [
        ("obsLikelihoodFlag", '"LN" "LN" "LN"', '"ALN" "LN" "LN"'),
        ("initState", "0", "1"),
        ("logNMeanAssumption", "0 0", "0 1"),
        ("recruitmentAutocorrelation", "0", "1"),
        ("seasonTimes", "0 1", "0 0.5 1"),
        ("keyLogFmu", "-1 NA", "0 NA"),
        ("noScaledYears", "0", "2"),
    ],
)
def test_an_option_we_cannot_honour_is_refused_only_when_active(tmp_path, key, off, on):
    folder = copy_stock(tmp_path)
    text = (folder / "model.cfg").read_text()
    (folder / "model.cfg").write_text(f"{text}${key}\n# As SAM saves it: a comment with a $ sign\n{off}\n")
    assert_same(read_stock(folder), read_stock(SIMULATED))
    (folder / "model.cfg").write_text(f"{text}${key}\n{on}\n")
    with pytest.raises(InputError, match=rf"model\.cfg, line \d+, \${key}"):
        read_stock(folder)


def test_a_leading_column_of_years_is_not_read_as_an_age():
    with pytest.raises(InputError, match="line 6: the rows start with their year"):
        parse_table(Path("x"), "title\n1 2\n1990 1991\n1 2\n1\n1990 5 6\n1991 7 8")
