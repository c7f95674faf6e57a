import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tieline.errors import InputError, TielineWarning
from tieline.formats.sheets.csvfile import csv_text, read_csv, write_csv


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "table.csv").write_bytes(text.encode(encoding))
    return read_csv(tmp_path / "table.csv", ("bus", "pd_mw"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize(
    "text",
    [
        "bus,pd_mw\n1,1234.5\n2,-0.25",
        "bus;pd_mw\r\n1;1234,5\r\n2;-0,25\r\n",
        "sep=;\nbus;pd_mw;\n1;1.234,5;\n;;\n2;\u22120,25;\n",
        "Pd (MW)\tNote\t BUS \n1 234.5\tx\t1\n\n-2.5E-1\t\t2.0\n",
        'Loads, by bus\n\n"bus","pd_mw"\n"1", "1,234.50"\n# a comment\n2,-.25\n',
        "bus;pd_mw\n1;1234,50\n2;(0,25)\n",
        "bus   pd_mw\n1   1234.5\n2   -0.25\n",
    ],
)
def test_spreadsheets_and_people_write_the_same_table_in_many_ways(tmp_path, text, encoding):
    bus, load = read(tmp_path, text, encoding).numbers("bus", "pd_mw")
    assert (bus.tolist(), load.tolist()) == ([1, 2], [1234.5, -0.25])


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("bus;pd_mw\n1;1.234\n", "line 2: pd_mw '1.234' could mean 1.234 or 1234"),
        ('bus,pd_mw\n1,"1,234"\n', "line 2: pd_mw '1,234' could mean 1.234 or 1234"),
        ("bus;pd_mw\n1;0,5\n2;1.234\n", "line 3: pd_mw '1.234' could mean"),
        ("bus;pd_mw\n1;0,5\n2;1,5\n3;2.5\n", "line 4: pd_mw '2.5' has another decimal mark"),
        ("bus,pd_mw\n1,0,5\n", "line 2: this row has more cells than the header"),
        ("bus,pd_mw\n1,nan\n", "line 2: pd_mw 'nan' is not a number"),
        ("bus,pd_mw\n1,1e999\n", "line 2: pd_mw '1e999' is not a number"),
        ("title\nbus,pd_kw\n1,5\n", "line 2: the header has no column pd_mw"),
        ("bus,pd_mw,PD_MW\n", "two columns named pd_mw"),
        ("", "found no header row with the columns bus, pd_mw"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(tmp_path, text, fault):
    with pytest.raises(InputError, match=fault):
        read(tmp_path, text).numbers("bus", "pd_mw")


def test_another_value_settles_the_decimal_mark(tmp_path):
    assert read(tmp_path, "bus;pd_mw\n1;1,234\n2;0,5\n").numbers("pd_mw")[0].tolist() == [1.234, 0.5]
    assert read(tmp_path, "bus;pd_mw\n1;1,234\n2;1,000.5\n").numbers("pd_mw")[0].tolist() == [1234, 1000.5]


def test_a_guessed_code_page_is_warned_of(tmp_path):
    with pytest.warns(TielineWarning, match="line 2: .*Windows-1252, which gives 'Süd,1'"):
        assert read(tmp_path, "bus,pd_mw\nSüd,1\n", "cp1252").texts("bus") == ["Süd"]


def test_no_text_becomes_a_formula():
    text = csv_text({"name": ["=1+1", "+a", "-a", "@a", " =a", "a"], "value": [-1.5, 2, None, np.nan, 0, 0]})
    names, values = zip(*csv.reader(text.splitlines()[1:]), strict=True)
    assert names == ("'=1+1", "'+a", "'-a", "'@a", "' =a", "a")
    assert values == ("-1.5", "2", "", "", "0", "0")


@given(
    name=st.text("'\"=-@#,; aü1", min_size=1, max_size=6).filter(lambda name: name == name.strip()),
    value=st.floats(allow_nan=False, allow_infinity=False),
)
def test_names_and_numbers_read_back_as_written(tmp_path_factory, name, value):
    path = tmp_path_factory.getbasetemp() / "written.csv"
    write_csv(path, {"name": [name], "value": np.array([value])})
    sheet = read_csv(path, ("name", "value"))
    assert (sheet.texts("name"), sheet.numbers("value")[0].tolist()) == ([name], [value])
