import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata
from hypothesis import given
from hypothesis import strategies as st

from calibrate.errors import InputError
from calibrate.names import Names
from shoalfit.tables import limits
from shoalfit.tables.numbers import readings
from shoalfit.tables.table import Column, read_table

COLUMNS = Column("year", "integer"), Column("species", "text"), Column("catch_t", blanks=True)
CLEAN = "year,species,catch_t\n1991,Églefin,1234.5\n1992,Sole,\n1993,Sole,0.25\n"
EXPECTED = {"year": [1991, 1992, 1993], "species": ["Églefin", "Sole", "Sole"], "catch_t": [1234.5, -1, 0.25]}
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")

SAVED_AS = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "separate accents": CLEAN.replace("É", "E\u0301"),
    "decimal commas": SEMICOLONS,
    "thousands points": SEMICOLONS.replace("1234", "1.234"),
    "thousands spaces": SEMICOLONS.replace("1234", "1\u00a0234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "separator line": "sep=;\n" + SEMICOLONS,
    "title": "Catches, by year; all areas\nSpecies,All\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,\n  \n"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "total and source": CLEAN + "Total,,1234.75\nSource: ICES\n",
    "NA": CLEAN.replace("Sole,\n", "Sole,NA\n"),
    "headers": CLEAN.replace("year,species,catch_t", " Year , SPECIES,Catch (t)"),
    "column order": "catch_t,note,species,year\n1234.5,a,Églefin,1991\n,b,Sole ,1992\n.25,c, Sole,1993.0",
    "write.csv": '"","year","species","catch_t"\n"1",1991,"Églefin",1234.5\n"2",1992,"Sole",NA\n'
    '"7",1993,"Sole",2.5e-01\n',
    "write.table": '"year" "species" "catch_t"\n"1" 1991 "Églefin" 1234.5\n"2" 1992 "Sole" NA\n'
    '"3" 1993 "Sole" 0.25\n',
}


def save(folder, content):
    path = folder / "catches.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def values(path):
    return read_table(path, *COLUMNS).fillna(-1).to_dict("list")


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


ROWS = [["year", "species", "catch_t"], [1991, "Églefin", 1234.5], [1992, "Sole"], ["1993", "Sole", 0.25]]


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_form_gives_the_same_values(tmp_path, form):
    assert values(save(tmp_path, SAVED_AS[form])) == EXPECTED


def test_a_workbook_is_read_from_the_sheet_that_has_the_columns(tmp_path):
    content = workbook(about=[["Landings", "2015"]], data=[["A title"], [], *ROWS])
    assert values(save(tmp_path, content)) == EXPECTED


def test_an_r_data_frame_with_factors_and_missing_values(tmp_path):
    frame = pd.read_csv(io.StringIO(CLEAN))
    frame["species"] = pd.Categorical(frame["species"].astype(object))
    frame.columns = pd.Index(list(frame.columns), dtype=object)
    rdata.write_rds(tmp_path / "catches.rds", frame)
    assert values(tmp_path / "catches.rds") == EXPECTED


def test_the_index_is_the_line_in_the_file(tmp_path):
    text = 'Title\n\nyear,species,catch_t\n1991,"Blue\nwhiting",1\n\n1992,Sole,2\n'
    frame = read_table(save(tmp_path, text), *COLUMNS)
    assert frame["species"].to_dict() == {4: "Blue whiting", 7: "Sole"}
    assert frame.attrs["source"] == "catches.csv"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("year,species,catch_t\n", "no rows below the header"),
        (CLEAN.replace("catch_t", "cacth_t"), "line 1: there is no column 'catch_t'.*Rename 'cacth_t'"),
        (CLEAN.replace("0.25", "about 3"), "line 4, column 'catch_t': 'about 3' is not a number"),
        (CLEAN.replace("0.25", "#DIV/0!"), "is not a number"),
        (CLEAN.replace("0.25", "Inf"), "is infinite"),
        (CLEAN.replace("1992", "1992.5"), "not a whole number"),
        (CLEAN.replace("1992", ""), "line 3, column 'year': the value is missing"),
        (CLEAN.replace("0.25", "0,25"), "line 4: there are 4 cells, but the header has 3"),
        ("year,species,catch_t\n1991,Cod,1,5\n1992,Cod,2,5\n", "line 2: there are 4 cells"),
        (CLEAN.replace("Sole,0.25", "0.25"), "line 4: there are 2 cells"),
        ('year,species,catch_t,note\n1991,Cod,1,"a\n1992,Cod,2,b\n', "line 2: a quotation mark"),
        ("year;species;catch_t\n1991;Cod;19.644\n1992;Cod;850\n", "could be 19.644 or 19644"),
        ("year\tspecies\tcatch_t\n1991\tCod\t19.644\n1992\tCod\t850\n", "could be 19.644 or 19644"),
        ('year,species,catch_t\n1991,Cod,"19,644"\n', "could be 19644 or 19.644"),
        ("year,species,catch_t,catch_t\n1991,Cod,1,2\n", "two columns are called 'catch_t'"),
        ("year,species,catch_t,Catch t\n1991,Cod,1,2\n", "both mean catch_t"),
        ("year,species,catch_t\n,,kg\n1991,Cod,1\n", "line 2: .*looks like units"),
        (CLEAN.replace("Églefin", "Треска").encode("cp1251"), "line 2: the text encoding"),
        (bytes(range(32)) * 9, "not a text file"),
        (b"\xd0\xcf\x11\xe0 and more", "old .xls"),
        (b"PK\x03\x04 cut short", "damaged"),
        (gzip.compress(b"RDX3\nX\n"), "written by save"),
        (gzip.compress(b"X\n\x00 cut short"), "cannot be read as an .rds"),
        (workbook(one=ROWS, two=ROWS), "any of the sheets one, two"),
        (workbook(one=[*ROWS, [1994, "Sole", "=1+1"]]), "row 5, column 'catch_t'.*formula"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "bytes",
)
def test_refusals_name_the_file_and_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=f"catches.csv.*{message}"):
        values(save(tmp_path, content))


@pytest.mark.parametrize(
    ("rows", "first"),
    [("1;A;1.234\n2;A;0.5", 1.234), ("1;A;1.234\n2;A;0,5", 1234), ("1;A;1,234\n2;A;0,5", 1.234)],
)
def test_other_numbers_settle_the_decimal_mark(tmp_path, rows, first):
    assert values(save(tmp_path, "year;species;catch_t\n" + rows))["catch_t"][0] == first


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_number_reads_back_exactly_with_either_mark(number):
    for text in (repr(number), f"{number:,}"):
        assert readings(text)["."] == number
        assert readings(text.translate(str.maketrans(".,", ",.")))[","] == number


def test_limits(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 50,000,000 bytes"):
        values(tmp_path / "huge.csv")
    with pytest.raises(InputError, match="limit of 500,000 lines"):
        values(save(tmp_path, CLEAN + "1,A,1\n" * limits.ROWS))


def test_other_columns_follow_under_their_own_headers(tmp_path):
    frame = read_table(save(tmp_path, "X,year,1,2,Total\n1,1991,5,NA,5\n"), COLUMNS[0], others="number")
    assert list(frame) == ["year", "1", "2"]
    np.testing.assert_array_equal(frame, [[1991, 5, np.nan]])


def test_names_match_as_people_and_r_spell_them():
    names = Names(["Sole", "Blue whiting", "0-group", "Cod <40", "Cod >40"])
    spellings = ["Sole ", "SOLE", "Blue.whiting", "blue_whiting", "X0.group", "cod >40"]
    assert list(map(names.find, spellings)) == ["Sole"] * 2 + ["Blue whiting"] * 2 + ["0-group", "Cod >40"]
    with pytest.raises(InputError, match="could be any of Cod <40, Cod >40"):
        names.match("Cod..40", "file", None)
    with pytest.raises(InputError, match=r"'Soel' is not a species of the model\. Write 'Sole'"):
        names.match("Soel", "file", None)
