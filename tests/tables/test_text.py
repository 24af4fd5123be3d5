import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ssfbayes import DataWarning, InputError
from ssfbayes.tables import cells, read_table

CLEAN = "id,site,depth,n\n007,Süd,1.5,1\nNA,Nord,,2\n#12,Süd,-1234.25,3\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, name="table.csv", **keywords):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(tmp_path / name, text=["id"], **keywords)

    return read


def assert_clean(table):
    frame = table.frame
    assert list(frame) == ["id", "site", "depth", "n"]
    assert frame["id"].tolist() == ["007", "NA", "#12"]
    assert frame["site"].tolist() == ["Süd", "Nord", "Süd"]
    np.testing.assert_array_equal(frame["depth"], [1.5, np.nan, -1234.25])
    assert frame["n"].tolist() == [1, 2, 3]


SPELLINGS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",,", ",NA,").replace(",", "   "),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": CLEAN.replace("1.5", '"1,5"').replace("-1234.25", '"-1234,25"'),
    "thousands": CLEAN.replace("-1234.25", '"-1,234.25"'),
    "european thousands": EUROPEAN.replace("-1234", "-1.234"),
    "typeset": EUROPEAN.replace("-1234", "−1\u00a0234"),
    "padded": CLEAN.replace(",", " , "),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,,\n"),
    "preamble": "Collar report\nSerial: 5, firmware 2\n\n" + CLEAN,
    "padded preamble": "Made by,Ann,,\nSerial,5,,\n,,,\n" + CLEAN,
    "excel's hint": "sep=;\n" + EUROPEAN,
    "units": CLEAN.replace("n\n", "n\n,,[m],[count]\n", 1),
    "footer": CLEAN + "\n3 records\n",
    "total": CLEAN + "Total,,-1232.75,6\n",
    "comment": CLEAN.replace("NA,", "# battery changed\nNA,"),
    "joined files": CLEAN.replace("NA,", "id,site,depth,n\nNA,"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators below the header": CLEAN.replace("\n", ",\n").replace("n,\n", "n\n", 1),
    "dbase": CLEAN.replace("id,site,depth,n", '"id,C,8","site,C,8","depth,N,9,2","n,N,2,0"'),
    **{f"missing as {na}": CLEAN.replace(",,", f",{na},") for na in ["NA", "n/a", "#N/A", "NULL", ".", "-"]},
    **{name: CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]},
    **{module.__name__: module.compress(CLEAN.encode()) for module in [gzip, bz2, lzma]},
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_table(read, spelling):
    assert_clean(read(SPELLINGS[spelling]))


def test_a_zip_of_one_table_is_read_and_of_two_is_refused(tmp_path):
    path = tmp_path / "a.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("a.csv", CLEAN)
    assert_clean(read_table(path, text=["id"]))
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("b.csv", CLEAN)
    with pytest.raises(InputError, match="2 files"):
        read_table(path)


def test_a_guessed_code_page_is_announced(read):
    with pytest.warns(DataWarning, match="cp1252.*Süd.*encoding="):
        assert_clean(read(CLEAN.encode("cp1252")))
    assert read("id,n\nŁoś,1\n".encode("cp1250"), encoding="cp1250").frame["id"][0] == "Łoś"


def test_a_header_with_few_names(read):
    frame = read(",,depth,,n,,,\n" + "a b,1,2.5,3,4,5,6,7\n" * 3).frame
    assert frame.shape == (3, 8)
    assert frame[["depth", "n"]].iloc[0].tolist() == [2.5, 4]


def test_repeated_names_are_told_apart(read):
    assert list(read("a,a,a_2,a\n1,2,3,4\n").frame) == ["a", "a_2", "a_2_2", "a_3"]


def test_row_names_from_r_do_not_shift_the_columns(read):
    frame = read('"a" "b"\n"1" 5 6\n"2" 7 8\n').frame
    assert frame[["a", "b"]].to_numpy().tolist() == [[5, 6], [7, 8]]


def test_a_comma_before_three_digits_is_asked_about(read):
    content = 'id,depth,n\na,"1,234",1\nb,"2,500",2\n'
    with pytest.raises(InputError, match="decimal="):
        read(content).numbers("depth")
    assert read(content, decimal=",").numbers("depth").tolist() == [1.234, 2.5]
    assert read(content, decimal=".").numbers("depth").tolist() == [1234, 2500]


def test_text_far_down_a_numeric_column_is_named(read):
    table = read("id,a,b\n" + "x,1.5,2\n" * 900 + "x,1.5o,3\n")
    assert table.frame["b"].sum() == 1803
    assert "'a' was kept as text" in table.notes[0]
    with pytest.raises(InputError, match=r"'1.5o' in column 'a', data row 901"):
        table.numbers("a")


def test_a_line_cut_short_is_left_out(read):
    with pytest.warns(DataWarning, match="cut short"):
        assert_clean(read(CLEAN + "9,Nord,12"))


def test_none_is_a_class_among_words_and_missing_among_numbers(read):
    frame = read("cover,depth,wet\nnone,none,TRUE\nshrub,2,FALSE\nNA,3,TRUE\n").frame
    assert frame["cover"].fillna("?").tolist() == ["none", "shrub", "?"]
    assert frame["depth"].fillna(0).tolist() == [0, 2, 3]
    assert frame["wet"].tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no rows"),
        ("1,2\n3,4\n5,6\n", "no header"),
        (CLEAN + "9,Nord,1,5,4\n", "row 4 .* more cells"),
        ("a,b\n" + "1,2\n" * 500 + "1,2,3\n", "line 502"),
        (gzip.compress(CLEAN.encode())[:-12], "damaged"),
        ('{"x":1.5,"y":2.5},' * 100_000, "is JSON"),
        ('[\n  {"x": 1.5, "y": 2.5},\n  {"x": 1.5, "y": 2.5}\n]\n', "is JSON"),
        ("<!DOCTYPE html>\n<p>Log in, please</p>\n", "a web page"),
        ("x,1.5," * 5_000, "no rows|no header"),
        ("x,1.5," * 500_000, "at most 16,384"),
        (bytes(range(256)) * 4, "not text"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_broken_files_name_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("keyword", [{"encoding": "klingon"}, {"decimal": ";"}, {"separator": "ab"}])
def test_bad_options_are_named(read, keyword):
    with pytest.raises(InputError, match=next(iter(keyword))):
        read(CLEAN, **keyword)


@given(st.lists(st.floats(-1e9, 1e9), min_size=1), st.sampled_from([",.", ".,", " ,", "'."]))
def test_grouped_numbers_are_read_back(values, marks):
    text = [f"{value:,.4f}".translate(str.maketrans(",.", marks)) for value in values]
    read, unread = cells.numbers(pd.Series(text), cells.decimal_mark(text, ";"))
    assert not unread.any()
    np.testing.assert_allclose(read, values, atol=1e-4)


def test_windows_text_pasted_into_utf8_does_not_split_a_name(read):
    with pytest.warns(DataWarning, match="from line 4"):
        assert_clean(read(CLEAN.encode().replace("#12,Süd".encode(), "#12,Süd".encode("cp1252"))))


@pytest.mark.parametrize(
    ("old", "new"), [("Nord", "Nord\0\0"), ("1.5", "１．５"), ("Süd", "Su\u0308d"), ("n\n", "n\n-,-,-,-\n")]
)
def test_padding_wide_digits_loose_accents_and_empty_units(read, old, new):
    assert_clean(read(CLEAN.replace(old, new, 1)))
